"""The solver behind one pass, and behind sweeps that keep their sketch."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from sketchtt import tuning
from sketchtt._support.magnitude import squared_norm
from sketchtt._support.tiling import LARGEST_BLOCK_BYTES
from sketchtt.linalg.truncation import Budget
from sketchtt.sketching.footprint import Footprint
from sketchtt.sketching.scheme import Sizes
from sketchtt.solvers.als.outcomes import is_final, no_worse_than_zeros, with_sweeps_of
from sketchtt.solvers.settings import Outcome, Settings
from sketchtt.solvers.sketched.fitting import Fitter
from sketchtt.solvers.sketched.heavy_cells import peak_energy, peel
from sketchtt.solvers.sketched.reads import OneRead, Rereading, written_out
from sketchtt.solvers.sketched.start import leading_vectors
from sketchtt.solvers.svd.tt_svd import sparse_tt_svd
from sketchtt.sources.source import Sketchable
from sketchtt.sources.sparse.source import SparseSource
from sketchtt.sparse_tensor import SparseTensor
from sketchtt.train import TensorTrain
from sketchtt.train.arithmetic import add
from sketchtt.train.cores import Cores, as_double, merge_cores, ranks_of
from sketchtt.train.ranks import feasible_ranks
from sketchtt.train.resizing import with_ranks
from sketchtt.train.rounding import truncated
from sketchtt.train.scaling import scale_by_power_of_two


class SketchedSolver:
    """Reads `source` into a sketch, fits that with and without its heavy cells, and rounds the better fit.

    If it `may_reread`, a new sketch follows whenever the sweeps have stalled on the last one.
    """

    def __init__(self, source: Any, sizes: Sizes, settings: Settings, may_reread: bool = False) -> None:
        footprint = footprint_of(source, sizes, settings)
        make_room = _room_for_fit(source, footprint, settings)
        draw = partial(sizes.draw, settings.rng, settings.hashes)
        if may_reread:
            # If the rounding of single precision comes to matter, the next read is in double.
            scheme, is_large = draw(), math.prod(source.shape) >= tuning.Subspace.single_from_cells
            *sketches, probe = source.sketch(scheme.grouping, scheme.hashings, is_large)
            probe = probe.astype(source.double)
        else:
            scheme, (*sketches, probe) = source.sketch_once(draw, make_room)
        grouping, shape = scheme.grouping, source.shape
        self._source, self._grouping = source, grouping
        # Only now are the length and the norm of a stream known.
        tol = settings.tol_for(source)
        self._settings = settings = settings.aiming_at(tol, feasible_ranks(shape, settings.ranks))
        self._aim = (tol or 0) / tuning.OnePass.estimate_margin
        if None in grouping.shape:
            sketches = list(map(_used_rows, sketches, grouping.indices(shape)))
        *hashings, probe_hashing = written_out(scheme, shape)
        self._whole = probe, probe_hashing
        self.probe = source.as_probe(grouping, scheme.hashings[-1], probe)
        problems = OneRead(sketches, hashings, _open_length(source, sizes), settings.workers)
        problems = Rereading(problems, probe, scheme, source, settings) if may_reread else problems

        # Bound methods would make a cycle, which holds the sketches and the input until it is collected.
        def rounded(merged: Cores) -> Cores:
            cores = truncated(grouping.split(as_double(merged), shape), settings.ranks, settings.workers)
            return cores if tol else with_ranks(cores, settings.ranks, np.random.default_rng(0))

        self._fitter = Fitter(
            problems, self.probe, footprint, settings, rounded, lambda m: source.units.restore(rounded(m))
        )

    def start(self) -> Outcome:
        """Return a train read off the sketch, for other methods to improve."""
        return self._or_with_heavy_cells(self._outcome(self._fitter.start()), Fitter.start)

    def solve(self, start: Cores | None = None) -> Outcome:
        """Fit as the settings ask, from the user's `init`, or else from a `start` that has seen the data."""
        init = self._settings.steering.init
        swept = self._fitter.fit(self._source.units.adopt(init) if isinstance(init, TensorTrain) else start)
        outcome = self._outcome(swept.cores)
        if not is_final(swept, self._settings):
            if start is None:
                outcome = self._or_with_heavy_cells(outcome, lambda rest: rest.fit().cores)
            outcome = no_worse_than_zeros(outcome, self.probe)
        return with_sweeps_of(swept, outcome)

    def _or_with_heavy_cells(self, plain: Outcome, fit: Callable[[Fitter], Cores]) -> Outcome:
        """Return the heavy cells plus a `fit` of the rest, if there are any and that beats `plain`."""
        settings = self._settings
        bonds = self._fitter.sizes.bond_ranks(ranks_of(plain.cores))
        least_energy = tuning.HeavyCells.least_share * min(plain.error, 1) ** 2 * self.probe.energy
        if not self._is_worth_peeling(plain, bonds, least_energy):
            return plain
        problems, (whole, hashing) = self._fitter.problems, self._whole
        problems.in_double()
        given = [*problems.sketches, whole.copy()]
        cells, (*sketches, probe) = peel(given, [*problems.hashings, hashing], max(bonds), settings)
        if squared_norm(cells.values) <= least_energy:
            return plain
        rest = fit(self._fitter.of_part(sketches, probe))
        rank = max(bonds)
        if settings.target.measure:
            # The ranks of the plain fit are then only a guess.
            rank *= 2
        else:
            # The ranks of a sum add up, and its memory grows with their square.
            rest = truncated(rest, bonds, settings.workers)
        both = self._outcome(add(rest, _train_of(cells, rank, settings)))
        remark = "a few heavy cells, far larger than the rest, were fitted separately"
        return min(plain, replace(both, remark=remark), key=self._cost)

    def _is_worth_peeling(self, plain: Outcome, bonds: Sequence[int], least_energy: float) -> bool:
        """Say whether both ends have peaks, and `plain` is well above what truncating either loses."""
        settings = self._settings
        first, *_, last = self._fitter.problems.sketches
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
        cores = self._fitter.rounded(merged) if tol is None else self._rounded_to_tolerance(merged, tol)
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


def footprint_of(source: Sketchable, sizes: Sizes, settings: Settings) -> Footprint:
    """Return what a sketch of `source` and its fit take, and the user's limit on that."""
    traits = source.traits
    limit = settings.memory and max(settings.memory, tuning.Memory.small_bytes)
    blocks = min((traits.memory or 0) // 2, 2 * LARGEST_BLOCK_BYTES)
    # The sums of a stream or of a user's sketch are scaled in a copy.
    copies = 1 if traits.can_reread else 2
    return Footprint(sizes, settings.workers, copies, source.dtype.kind == "c", traits.entries, blocks, limit)


def _room_for_fit(source: Sketchable, footprint: Footprint, settings: Settings) -> Callable[[int], None]:
    """Refuse a fit that has no room. Return the same check for a stream that has grown to some length."""
    sizes = footprint.sizes
    bonds = sizes.bond_ranks(settings.ranks)
    # For a tolerance the ranks may stay below their caps, so only those that the sketch suits must fit.
    bonds = list(map(min, bonds, sizes.suited_bonds())) if settings.target.measure else bonds
    footprint.require(bonds, _open_length(source, sizes), footprint.copies if source.traits.sizes else 0)
    return partial(footprint.require, bonds, held=1)


def _open_length(source: Sketchable, sizes: Sizes) -> int:
    shape = sizes.grouping.shape
    return (source.shape[shape.index(None)] or 1) if None in shape else 0


def _used_rows(sketch: Any, indices: np.ndarray) -> Any:
    return sketch if np.array_equal(indices, np.arange(len(sketch))) else sketch[indices]


def _train_of(cells: SparseTensor, rank: int, settings: Settings) -> Cores:
    source = SparseSource.of(cells)
    budget = Budget(feasible_ranks(cells.shape, rank)[1:-1], source.energy)
    cores = sparse_tt_svd(source, budget, settings.rng).cores
    return scale_by_power_of_two(cores, source.units.exponent)
