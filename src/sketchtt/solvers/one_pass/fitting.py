"""Least squares on one fixed sketch, with a core for each group of modes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from sketchtt import tuning
from sketchtt.sketching.probe import Probe
from sketchtt.sketching.scheme import Sizes
from sketchtt.solvers.als.sketched import SketchedSubproblems
from sketchtt.solvers.als.solve import run_sweeps
from sketchtt.solvers.als.starts import named_start
from sketchtt.solvers.one_pass.start import leading_vectors, spectral_start
from sketchtt.solvers.settings import Outcome, Settings, Steering
from sketchtt.train import TensorTrain
from sketchtt.train.cores import Cores
from sketchtt.train.ranks import feasible_ranks, unknowns
from sketchtt.train.resizing import with_ranks


@dataclass(frozen=True)
class Fitter:
    """Fits at higher ranks than were asked for, so that the result can be rounded.

    The noise of a sketched solution is in proportion to the residual, which higher ranks shrink, and
    rounding drops the noise in the extra directions. `as_train` turns cores into what a callback sees.
    """

    problems: SketchedSubproblems
    probe: Probe
    sizes: Sizes
    settings: Settings
    as_train: Callable[[Cores], TensorTrain]

    def of_part(self, sketches: Sequence[Any], probe: Any) -> "Fitter":
        """Return a fitter, which the user does not steer, for the sketches of a part of the tensor."""
        settings = self.settings._replace(steering=Steering())
        problems = SketchedSubproblems(sketches, self.problems.chains, settings.workers)
        return replace(self, problems=problems, probe=self.probe.of_part(probe), settings=settings)

    def start(self) -> Cores:
        """Return cores read off the sketch, at the ranks that were asked for."""
        return spectral_start(self.problems, self.sizes.bond_ranks(self.settings.ranks), self.settings)

    def fit(self, init: Cores | None = None) -> Outcome:
        """Return the fit of the sketch, from `init` if that is given."""
        wanted = self.sizes.bond_ranks(self.settings.ranks)
        limits = [2 * rank + 4 for rank in wanted]
        if self.settings.target.measure:
            return self._within(self.settings.target.value, limits, init)
        return self._sweep(self._widest(wanted, limits, tuning.OnePass.rows_when_widened), init)

    def _within(self, tol: float, limits: Sequence[int], init: Cores | None) -> Outcome:
        """Raise the ranks, up to `limits`, until the fit is well within the tolerance."""
        lowest, rows = [1] * len(limits), tuning.OnePass.rows_at_most_rank
        widest, quick = self._widest(lowest, limits, rows), tuning.OnePass.quick_unknowns
        if max(unknowns(widest)) > quick and self._least_error(widest) > tuning.OnePass.hopeless * tol:
            return self._sweep(self._widest(lowest, limits, rows, quick), init)

        def capped(rank: int) -> Sequence[int]:
            return self._widest(lowest, [min(rank, limit) for limit in limits], rows)

        rank = tuning.OnePass.first_rank
        best = self._sweep(tried := capped(rank), init)
        while best.error > tol / tuning.OnePass.estimate_margin / 2 and best.stop_reason != "callback":
            rank = rank * 3 // 2
            if (bonds := capped(rank)) == tried:
                break
            best, tried = min(best, self._sweep(bonds, init), key=lambda fit: fit.error), bonds
        return best

    @property
    def _lengths(self) -> list[int]:
        return [sketch.shape[0] for sketch in self.problems.sketches]

    def _widest(
        self, lowest: Sequence[int], highest: Sequence[int], rows: int, most: int = 0
    ) -> Sequence[int]:
        """Return the highest ranks between groups, within the limits, that keep `rows` for each unknown."""
        bonds = tuple(lowest)
        for step in range(1, max(highest)):
            wider = feasible_ranks(
                self._lengths, [min(a + step, b) for a, b in zip(lowest[1:-1], highest[1:-1], strict=True)]
            )
            is_large = max(unknowns(wider)) > (most or tuning.OnePass.most_unknowns)
            if is_large or self.sizes.rows_per_unknown(wider) < rows:
                break
            bonds = wider
        return bonds

    def _least_error(self, bonds: Sequence[int]) -> float:
        """Return what truncating either end's sketch loses. No train of these ranks loses much less."""
        sketches = self.problems.sketches
        ends = (sketches[0], bonds[1]), (sketches[-1], bonds[-2])
        return max(leading_vectors(sketch, rank, self.settings)[1] for sketch, rank in ends)

    def _sweep(self, bonds: Sequence[int], init: Cores | None) -> Outcome:
        settings = self.settings
        if init is not None:
            start = with_ranks(self.sizes.grouping.merge(init), bonds, settings.rng)
        elif isinstance(name := settings.steering.init, str):
            start = named_start(name, self._lengths, bonds, self.problems.sketches[0].dtype, settings.rng)
        else:
            start = spectral_start(self.problems, bonds, settings)
        error = self.probe.error(start)
        if self._is_start_enough(bonds):
            return Outcome(start, error, True, None)
        return run_sweeps(start, self.problems, self.probe.error, self.as_train, settings, error)

    def _is_start_enough(self, bonds: Sequence[int]) -> bool:
        if self.settings.steering.given or len(self._lengths) != 3:
            return False
        count = bonds[1] * bonds[2]
        flops = self.sizes.inner * count * (count + 2 * self._lengths[1])
        return flops > tuning.OnePass.most_sweep_flops
