"""A train from one fixed sketch."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sketchtt.linalg.truncation import Goal
from sketchtt.sketching.chains import Chains
from sketchtt.sketching.hashes import TableHash
from sketchtt.sketching.scheme import Sizes
from sketchtt.sketching.target import Target
from sketchtt.solvers.als.sketched import SketchedSubproblems
from sketchtt.solvers.als.solve import no_worse_than_zeros
from sketchtt.solvers.als.sparse_start import best_of_rank
from sketchtt.solvers.one_pass.fitting import Fitter
from sketchtt.solvers.one_pass.heavy_cells import Cells, peak_energy, peel
from sketchtt.solvers.settings import Outcome, Settings, Steering
from sketchtt.solvers.svd.tt_svd import sparse_tt_svd
from sketchtt.sources.source import Source
from sketchtt.sources.sparse.source import SparseSource
from sketchtt.sparse_tensor import SparseTensor
from sketchtt.train import TensorTrain
from sketchtt.train.arithmetic import add
from sketchtt.train.cores import Cores, ranks_of, shape_of
from sketchtt.train.ranks import feasible_ranks
from sketchtt.train.resizing import with_ranks
from sketchtt.train.scaling import scale_by_power_of_two


class OnePass:
    """Reads `source` once, fits the sketch with and without its heavy cells, and rounds the better fit."""

    def __init__(self, source: Source, sizes: Sizes, settings: Settings) -> None:
        scheme, (*sketches, probe) = source.sketch_once(sizes, settings.rng, settings.hashes)
        grouping, shape = scheme.grouping, source.shape
        self._source, self._grouping = source, grouping
        # Only now is the length of a stream known.
        self._settings = settings = replace(settings, ranks=feasible_ranks(shape, settings.ranks))
        if None in grouping.shape:
            sketches = list(map(_used_rows, sketches, grouping.indices(shape)))
        self._sketches = [*sketches, probe]
        self.probe = source.as_probe(grouping, scheme.targets[-1], probe)

        tables = {hashes: grouping.tables(hashes, shape) for hashes in (scheme.inner, scheme.ends)}
        chains = {h: Chains(tables[h], h[0].size, source.is_complex, settings.workers) for h in tables}
        own = [chains[target.hashes] for target in scheme.targets[:-1]]
        problems = SketchedSubproblems(sketches, own, settings.tuning.sweeps, settings.workers)
        self._fitter = Fitter(problems, self.probe, sizes, settings, self._as_train)
        self._scheme = scheme

    def start(self) -> Outcome:
        """Return a train read off the sketch, for other methods to improve."""
        merged = self._fitter.start()
        peeled = self._with_heavy_cells(merged, Fitter.start)
        return Outcome(self._rounded(peeled or merged, bool(peeled)), np.nan, True, None)

    def solve(self, init: Cores | None) -> Outcome:
        """Fit the sketch as the settings ask, from the user's start, or else from `init` if given."""
        settings, peeled = self._settings, None
        if isinstance(settings.steering.init, TensorTrain):
            init = self._source.adopt(settings.steering.init)
        merged, control = self._fitter.fit(init)
        if not control.is_final:
            peeled = self._with_heavy_cells(merged, lambda fitter: fitter.fit()[0])
        if settings.tol is None:
            cores = self._rounded(peeled or merged, bool(peeled))
        else:
            cores = self._rounded_to_tolerance(peeled or merged, settings.tol)
        error = self.probe.error(self._source.as_stored(cores))
        remark = "heavy cells were found in the sketch and fitted apart" if peeled else ""
        outcome = Outcome(cores, error, True, "one-pass", str(control.stop_reason), control.history, remark)
        return outcome if control.is_final else no_worse_than_zeros(outcome, self.probe)

    def _with_heavy_cells(self, plain: Cores, fit: Callable[[Fitter], Cores]) -> Cores | None:
        """Return the heavy cells plus a `fit` of the rest, if there are any and that is better than `plain`."""
        settings, tuning = self._settings, self._settings.tuning.heavy_cells
        shorter_end = min(self._sketches[0], self._sketches[-2], key=lambda sketch: sketch.shape[0])
        if not (most := peak_energy(shorter_end, tuning)):
            return None
        lost = self.probe.lost(plain)
        if not tuning.exact_below < lost < most / tuning.least_share:
            return None
        cells, (*sketches, probe) = peel(self._sketches, self._written_targets(), tuning, settings.workers)
        if np.linalg.norm(cells.values) ** 2 < tuning.least_share * min(lost, self.probe.energy):
            return None
        problems = SketchedSubproblems(
            sketches, self._fitter.problems.chains, settings.tuning.sweeps, settings.workers
        )
        unsteered = replace(settings, steering=Steering())
        rest = fit(
            replace(self._fitter, problems=problems, probe=self.probe.of_part(probe), settings=unsteered)
        )
        width = 2 * max(*ranks_of(plain), *ranks_of(rest))
        peeled = add(rest, _train_of(cells, shape_of(rest), width, settings))
        return peeled if self.probe.lost(peeled) < lost else None

    def _written_targets(self) -> list[Target]:
        """Return the targets with hashes for the rows that are in use."""
        hashes = {
            own: tuple(
                TableHash(own[0].size, *pair) for pair in self._grouping.tables(own, self._source.shape)
            )
            for own in {target.hashes for target in self._scheme.targets}
        }
        return [Target(hashes[target.hashes], target.keep) for target in self._scheme.targets]

    def _rounded(self, merged: Cores, may_tie: bool = False) -> Cores:
        cores, settings = self._grouping.split(merged, self._source.shape), self._settings
        rounded = best_of_rank(cores, settings.ranks, settings) if may_tie else cores
        return with_ranks(rounded, settings.ranks, settings.rng)

    def _rounded_to_tolerance(self, merged: Cores, tol: float) -> Cores:
        """Round as far as the estimate allows. The fit's noise is part of what is dropped, so this bisects."""
        caps, aim = self._settings.ranks, tol / self._settings.tuning.one_pass.estimate_margin
        train = TensorTrain(self._grouping.split(merged, self._source.shape))
        cores = train.round(caps).cores
        low, high = 0.0, min(1.2 * tol, 0.999)
        for _ in range(7):
            middle = (low + high) / 2
            candidate = train.round(caps, tol=middle).cores
            if self.probe.error(candidate) <= aim:
                low, cores = middle, candidate
            else:
                high = middle
        return cores

    def _as_train(self, merged: Cores) -> TensorTrain:
        return self._source.restore(self._rounded(merged))


def _used_rows(sketch: Any, indices: np.ndarray) -> Any:
    return sketch if np.array_equal(indices, np.arange(len(sketch))) else sketch[indices]


def _train_of(cells: Cells, shape: Sequence[int], rank: int, settings: Settings) -> Cores:
    source = SparseSource(SparseTensor(cells.indices, cells.values, shape))
    goal = Goal(feasible_ranks(shape, rank)[1:-1], source.energy)
    cores = sparse_tt_svd(source, goal, settings.rng, settings.tuning.subspace, mirrored=True).cores
    return scale_by_power_of_two(cores, source.exponent)
