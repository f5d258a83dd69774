"""A train from one fixed sketch."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sketchtt import tuning
from sketchtt._support.magnitude import squared_norm
from sketchtt.linalg.truncation import Budget
from sketchtt.sketching.chains import Chains
from sketchtt.sketching.hashes import TableHash
from sketchtt.sketching.hashing import Hashing
from sketchtt.sketching.scheme import Sizes
from sketchtt.solvers.als.outcomes import is_final, no_worse_than_zeros, with_sweeps_of
from sketchtt.solvers.als.sketched import SketchedSubproblems
from sketchtt.solvers.one_pass.fitting import Fitter
from sketchtt.solvers.one_pass.heavy_cells import peak_energy, peel
from sketchtt.solvers.one_pass.start import leading_vectors
from sketchtt.solvers.settings import Outcome, Settings
from sketchtt.solvers.svd.tt_svd import sparse_tt_svd
from sketchtt.sources.source import Sketchable
from sketchtt.sources.sparse.source import SparseSource
from sketchtt.sparse_tensor import SparseTensor
from sketchtt.train import TensorTrain
from sketchtt.train.arithmetic import add
from sketchtt.train.cores import Cores, merge_cores, ranks_of
from sketchtt.train.ranks import feasible_ranks
from sketchtt.train.resizing import with_ranks
from sketchtt.train.scaling import scale_by_power_of_two


class OnePassSolver:
    """Reads `source` once, fits the sketch with and without its heavy cells, and rounds the better fit."""

    def __init__(self, source: Sketchable, sizes: Sizes, settings: Settings) -> None:
        scheme, (*sketches, probe) = source.sketch_once(sizes, settings.rng, settings.hashes)
        grouping, shape = scheme.grouping, source.shape
        self._source, self._grouping = source, grouping
        # Only now are the length and the norm of a stream known.
        tol = settings.tol_for(source)
        self._settings = settings = settings.aiming_at(tol, feasible_ranks(shape, settings.ranks))
        if None in grouping.shape:
            sketches = list(map(_used_rows, sketches, grouping.indices(shape)))
        self._aim = (tol or 0) / tuning.OnePass.estimate_margin
        self._sketches = [*sketches, probe]
        self.probe = source.as_probe(grouping, scheme.hashings[-1], probe)

        tables = {own: grouping.tables(own, shape) for own in {hashing.hashes for hashing in scheme.hashings}}
        written = {own: tuple(TableHash(own[0].size, *pair) for pair in tables[own]) for own in tables}
        self._hashings = [Hashing(written[hashing.hashes], hashing.keep) for hashing in scheme.hashings]
        chains = {own: Chains(tables[own], own[0].size, source.double, settings.workers) for own in tables}
        by_group = [chains[hashing.hashes] for hashing in scheme.hashings[:-1]]
        problems = SketchedSubproblems(sketches, by_group, settings.workers)

        # A bound method would make a cycle, which holds the sketches and the input until it is collected.
        def rounded(merged: Cores) -> Cores:
            return with_ranks(grouping.split(merged, shape), settings.ranks, settings.rng)

        self._rounded = rounded
        self._fitter = Fitter(
            problems, self.probe, sizes, settings, lambda m: source.units.restore(rounded(m))
        )

    def start(self) -> Outcome:
        """Return a train read off the sketch, for other methods to improve."""
        return self._or_with_heavy_cells(self._outcome(self._fitter.start()), Fitter.start)

    def solve(self, init: Cores | None) -> Outcome:
        """Fit the sketch as the settings ask, from the user's start, or else from `init` if given."""
        if isinstance(self._settings.steering.init, TensorTrain):
            init = self._source.units.adopt(self._settings.steering.init)
        swept = self._fitter.fit(init)
        outcome = self._outcome(swept.cores)
        if not is_final(swept, self._settings):
            outcome = self._or_with_heavy_cells(outcome, lambda rest: rest.fit().cores)
            outcome = no_worse_than_zeros(outcome, self.probe)
        return replace(with_sweeps_of(swept, outcome), method="one-pass")

    def _or_with_heavy_cells(self, plain: Outcome, fit: Callable[[Fitter], Cores]) -> Outcome:
        """Return the heavy cells plus a `fit` of the rest, if there are any and that beats `plain`."""
        settings = self._settings
        bonds = self._fitter.sizes.bond_ranks(ranks_of(plain.cores))
        least_energy = tuning.HeavyCells.least_share * min(plain.error, 1) ** 2 * self.probe.energy
        if not self._is_worth_peeling(plain, bonds, least_energy):
            return plain
        cells, (*sketches, probe) = peel(self._sketches, self._hashings, max(bonds), settings)
        if squared_norm(cells.values) <= least_energy:
            return plain
        rest = fit(self._fitter.of_part(sketches, probe))
        both = self._outcome(add(rest, _train_of(cells, 2 * max(bonds), settings)))
        remark = "a few heavy cells, far larger than the rest, were fitted separately"
        return min(plain, replace(both, remark=remark), key=self._cost)

    def _is_worth_peeling(self, plain: Outcome, bonds: Sequence[int], least_energy: float) -> bool:
        """Say whether both ends have peaks, and `plain` is well above what truncating either loses."""
        settings = self._settings
        first, last = self._sketches[0], self._sketches[-2]
        # The train's own first basis is at hand, and rules out most data.
        basis = merge_cores(plain.cores[: self._grouping.edges[1]])[0]
        is_exact = plain.error < tuning.HeavyCells.exact_below * np.finfo(self._source.result_type).eps
        if is_exact or peak_energy(first, basis, settings) <= least_energy:
            return False
        basis, least = leading_vectors(last, bonds[-2], settings)
        if (
            plain.error < tuning.HeavyCells.near_best * least
            or peak_energy(last, basis, settings) <= least_energy
        ):
            return False
        return plain.error >= tuning.HeavyCells.near_best * leading_vectors(first, bonds[1], settings)[1]

    def _cost(self, outcome: Outcome) -> tuple[float, int]:
        """Order trains by their error, and those within a tolerance by their size."""
        return max(outcome.error, self._aim), outcome.n_parameters

    def _outcome(self, merged: Cores) -> Outcome:
        tol = self._settings.tol_for(self._source)
        cores = self._rounded(merged) if tol is None else self._rounded_to_tolerance(merged, tol)
        return Outcome(cores, self.probe.error(self._source.units.as_stored(cores)), True, None)

    def _rounded_to_tolerance(self, merged: Cores, tol: float) -> Cores:
        """Bisect for the deepest rounding that the estimate allows, since rounding also drops noise."""
        train, caps = TensorTrain(self._grouping.split(merged, self._source.shape)), self._settings.ranks
        cores = train.round(caps).cores
        if self.probe.error(cores) > tuning.OnePass.hopeless * tol:
            return cores
        low, high = 0.0, min(1.2 * tol, 0.999)
        for _ in range(7):
            middle = (low + high) / 2
            candidate = train.round(caps, tol=middle).cores
            if self.probe.error(candidate) <= self._aim:
                low, cores = middle, candidate
            else:
                high = middle
        return cores


def _used_rows(sketch: Any, indices: np.ndarray) -> Any:
    return sketch if np.array_equal(indices, np.arange(len(sketch))) else sketch[indices]


def _train_of(cells: SparseTensor, rank: int, settings: Settings) -> Cores:
    source = SparseSource.of(cells)
    budget = Budget(feasible_ranks(cells.shape, rank)[1:-1], source.energy)
    cores = sparse_tt_svd(source, budget, settings.rng, mirrored=True).cores
    return scale_by_power_of_two(cores, source.units.exponent)
