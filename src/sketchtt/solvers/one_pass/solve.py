"""A train from one fixed sketch."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sketchtt._support.magnitude import squared_norm
from sketchtt.linalg.truncation import Goal
from sketchtt.sketching.chains import Chains
from sketchtt.sketching.hashes import TableHash
from sketchtt.sketching.scheme import Sizes
from sketchtt.sketching.target import Target
from sketchtt.solvers.als.sketched import SketchedSubproblems
from sketchtt.solvers.als.solve import no_worse_than_zeros
from sketchtt.solvers.one_pass.fitting import Fitter
from sketchtt.solvers.one_pass.heavy_cells import Cells, peak_energy, peel
from sketchtt.solvers.one_pass.start import leading_vectors
from sketchtt.solvers.settings import Outcome, Settings, Steering
from sketchtt.solvers.svd.tt_svd import sparse_tt_svd
from sketchtt.sources.source import Source
from sketchtt.sources.sparse.source import SparseSource
from sketchtt.sparse_tensor import SparseTensor
from sketchtt.train import TensorTrain
from sketchtt.train.arithmetic import add
from sketchtt.train.cores import Cores, merge_cores, ranks_of, shape_of
from sketchtt.train.ranks import count_parameters, feasible_ranks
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

        tables = {own: grouping.tables(own, shape) for own in {target.hashes for target in scheme.targets}}
        written = {own: tuple(TableHash(own[0].size, *pair) for pair in tables[own]) for own in tables}
        self._targets = [Target(written[target.hashes], target.keep) for target in scheme.targets]
        chains = {
            own: Chains(tables[own], own[0].size, source.is_complex, settings.workers) for own in tables
        }
        by_group = [chains[target.hashes] for target in scheme.targets[:-1]]
        problems = SketchedSubproblems(sketches, by_group, settings.tuning.sweeps, settings.workers)
        self._fitter = Fitter(problems, self.probe, sizes, settings, self._as_train)

    def start(self) -> Outcome:
        """Return a train read off the sketch, for other methods to improve."""
        cores = self._rounded(self._fitter.start())
        return self._or_with_heavy_cells(Outcome(cores, math.nan, True, None), Fitter.start)

    def solve(self, init: Cores | None) -> Outcome:
        """Fit the sketch as the settings ask, from the user's start, or else from `init` if given."""
        if isinstance(self._settings.steering.init, TensorTrain):
            init = self._source.adopt(self._settings.steering.init)
        merged, control = self._fitter.fit(init)
        cores = self._finished(merged)
        plain = Outcome(
            cores, self._error(cores), True, "one-pass", str(control.stop_reason), control.history
        )
        if control.is_final:
            return plain
        return no_worse_than_zeros(self._or_with_heavy_cells(plain, lambda rest: rest.fit()[0]), self.probe)

    def _or_with_heavy_cells(self, plain: Outcome, fit: Callable[[Fitter], Cores]) -> Outcome:
        """Return the heavy cells plus a `fit` of the rest, if there are any and that beats `plain`."""
        settings, tuning = self._settings, self._settings.tuning.heavy_cells
        ends = self._sketches[0], self._sketches[-2]
        peaks = peak_energy(ends[0], merge_cores(plain.cores[: self._grouping.edges[1]])[0], settings)
        if not peaks:
            return plain
        error = self._error(plain.cores) if math.isnan(plain.error) else plain.error
        worthwhile = tuning.least_share * min(error, 1) ** 2 * self.probe.energy
        bonds = self._fitter.sizes.bond_ranks(ranks_of(plain.cores))
        if peaks < worthwhile or error < tuning.exact_below * np.finfo(self._source.result_type).eps:
            return plain
        # No train of these ranks can lose less than truncating either end does.
        least = max(
            leading_vectors(end, r, settings)[1] for end, r in zip(ends, (bonds[1], bonds[-2]), strict=True)
        )
        if error < tuning.near_best * least:
            return plain

        cells, (*sketches, probe) = peel(self._sketches, self._targets, max(bonds), settings)
        if squared_norm(cells.values) < worthwhile:
            return plain
        chains, unsteered = self._fitter.problems.chains, replace(settings, steering=Steering())
        problems = SketchedSubproblems(sketches, chains, settings.tuning.sweeps, settings.workers)
        rest = fit(
            replace(self._fitter, problems=problems, probe=self.probe.of_part(probe), settings=unsteered)
        )
        heavy = _train_of(cells, shape_of(rest), 2 * max(bonds), settings)
        cores = self._finished(add(rest, heavy))
        remark = "heavy cells were found in the sketch and fitted apart"
        peeled = replace(plain, cores=cores, error=self._error(cores), remark=remark)
        return min(replace(plain, error=error), peeled, key=self._cost)

    def _error(self, cores: Cores) -> float:
        return self.probe.error(self._source.as_stored(cores))

    def _cost(self, outcome: Outcome) -> tuple[float, int]:
        """Order trains by their error, and those within a tolerance by their size."""
        return max(outcome.error, self._aim), count_parameters(
            shape_of(outcome.cores), ranks_of(outcome.cores)
        )

    @property
    def _aim(self) -> float:
        return (self._settings.tol or 0) / self._settings.tuning.one_pass.estimate_margin

    def _rounded(self, merged: Cores) -> Cores:
        return with_ranks(
            self._grouping.split(merged, self._source.shape), self._settings.ranks, self._settings.rng
        )

    def _finished(self, merged: Cores) -> Cores:
        """Round to the ranks, or as far as the estimate stays within the tolerance."""
        caps, tol = self._settings.ranks, self._settings.tol
        if tol is None:
            return self._rounded(merged)
        # The fit's noise is part of what rounding drops, so the best tolerance is found by bisection.
        train = TensorTrain(self._grouping.split(merged, self._source.shape))
        cores = train.round(caps).cores
        low, high = 0.0, min(1.2 * tol, 0.999)
        for _ in range(7):
            middle = (low + high) / 2
            candidate = train.round(caps, tol=middle).cores
            if self.probe.error(candidate) <= self._aim:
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
