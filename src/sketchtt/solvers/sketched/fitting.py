"""Least squares on a sketch, with a core for each group of modes."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from sketchtt import tuning
from sketchtt.sketching.footprint import Footprint
from sketchtt.sketching.probe import Probe
from sketchtt.sketching.scheme import Sizes
from sketchtt.sketching.sizes import widened
from sketchtt.solvers.als.solve import run_sweeps
from sketchtt.solvers.settings import Outcome, Settings, Steering
from sketchtt.solvers.sketched.reads import OneRead
from sketchtt.solvers.sketched.start import leading_vectors, spectral_start, uninformed_start
from sketchtt.train import TensorTrain
from sketchtt.train.cores import Cores, ranks_of
from sketchtt.train.ranks import feasible_ranks, unknowns
from sketchtt.train.resizing import with_ranks

_SINGLE_ROUNDING = 1e-6


@dataclass(frozen=True)
class Fitter:
    """Fits at higher ranks than were asked for, as far as the sketch and the `footprint` allow.

    `rounded` turns cores for the groups into those that the user would get, and `as_train` into what a
    callback sees.
    """

    problems: OneRead
    probe: Probe
    footprint: Footprint
    settings: Settings
    rounded: Callable[[Cores], Cores]
    as_train: Callable[[Cores], TensorTrain]

    @property
    def sizes(self) -> Sizes:
        return self.footprint.sizes

    def of_part(self, sketches: Sequence[Any], probe: Any) -> "Fitter":
        """Return a fitter, which the user does not steer, for the sketches of a part of the tensor."""
        settings, problems = self.settings._replace(steering=Steering()), self.problems.of_part(sketches)
        return replace(self, problems=problems, probe=self.probe.of_part(probe), settings=settings)

    def start(self) -> Cores:
        """Return cores read off the sketch, at the ranks that were asked for."""
        wanted = self.sizes.bond_ranks(self.settings.ranks)
        return spectral_start(self.problems, wanted, wanted, self.settings)

    def fit(self, init: Cores | None = None) -> Outcome:
        """Return the fit of the sketch, from `init` if that is given."""
        wanted = self.sizes.bond_ranks(self.settings.ranks)
        if self.settings.target.measure:
            return self._within(self.settings.target.value, [2 * rank + 4 for rank in wanted], init)
        widest = self._widest(wanted, widened(wanted), tuning.OnePass.rows_when_widened)
        return self._sweep(widest, init, wanted)

    def _within(self, tol: float, limits: Sequence[int], init: Cores | None) -> Outcome:
        """Raise the ranks, up to `limits`, until the fit is well within the tolerance."""
        lowest, rows = [1] * len(limits), tuning.OnePass.rows_at_most_rank
        most, quick = tuning.OnePass.most_unknowns, tuning.OnePass.quick_unknowns
        widest = self._widest(lowest, limits, rows, most)
        if max(unknowns(widest)) > quick and self._least_error(widest) > tuning.OnePass.hopeless * tol:
            return self._sweep(self._widest(lowest, limits, rows, quick), init)

        def capped(rank: int) -> Sequence[int]:
            return self._widest(lowest, [min(rank, limit) for limit in limits], rows, most)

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
        self, lowest: Sequence[int], highest: Sequence[int], rows: int, most: float = math.inf
    ) -> Sequence[int]:
        """Return the highest ranks between groups, within the limits, that keep `rows` for each unknown."""
        bonds = tuple(lowest)
        for step in range(1, max(highest)):
            wider = feasible_ranks(
                self._lengths, [min(a + step, b) for a, b in zip(lowest[1:-1], highest[1:-1], strict=True)]
            )
            is_large = max(unknowns(wider)) > most
            if is_large or self.sizes.rows_per_unknown(wider) < rows:
                break
            if not self.footprint.has_room(wider, self.problems.open_length):
                break
            bonds = wider
        return bonds

    def _least_error(self, bonds: Sequence[int]) -> float:
        """Return what truncating either end's sketch loses. No train of these ranks loses much less."""
        sketches = self.problems.sketches
        ends = (sketches[0], bonds[1]), (sketches[-1], bonds[-2])
        return max(leading_vectors(sketch, rank, self.settings)[1] for sketch, rank in ends)

    def _sweep(self, bonds: Sequence[int], init: Cores | None, lowest: Sequence[int] = ()) -> Outcome:
        settings, problems = self.settings, self.problems
        is_solved = False
        if init is not None:
            start = with_ranks(self.sizes.grouping.merge(init), bonds, settings.rng)
        elif isinstance(name := settings.steering.init, str) and self.probe.energy:
            start = uninformed_start(problems, name, bonds, settings)
            return run_sweeps(start, problems, self._error, self.as_train, settings, 1.0)
        else:
            start = spectral_start(problems, lowest or bonds, bonds, settings)
            is_solved = self._is_start_enough(ranks_of(start))
        if is_solved and problems.skip_sweeps() and not settings.steering.given:
            # Only the search for a tolerance looks at this error.
            error = self._error(start) if settings.target.measure else math.nan
            return Outcome(start, error, True, None)
        return run_sweeps(start, problems, self._error, self.as_train, settings, self._error(start))

    def _error(self, merged: Cores) -> float:
        """Estimate the error that counts. At given ranks, that is the error after rounding."""
        error = self.probe.error(merged if self.settings.target.measure else self.rounded(merged))
        # A probe in single precision shares the rounding of the sketch, and so cannot see it.
        return max(error, _SINGLE_ROUNDING) if self.problems.is_single else error

    def _is_start_enough(self, bonds: Sequence[int]) -> bool:
        if len(self._lengths) != 3:
            return False
        count = bonds[1] * bonds[2]
        flops = self.sizes.inner * count * (count + 2 * self._lengths[1])
        return flops > tuning.OnePass.most_sweep_flops
