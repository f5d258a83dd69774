"""The sketched design matrix D of one core, which is never held whole.

D has a row for each pair of the core's ranks and a column for each bucket. A slice g of the core should have
``g @ D`` near its row of the data's sketch.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from sketchtt import tuning
from sketchtt._kernels.dispatch import kernels
from sketchtt._support.magnitude import squared_norm
from sketchtt._support.threads import run_parallel, split_range, threads_for
from sketchtt.linalg.least_squares import NormalEquations, normal_equations, times_adjoint
from sketchtt.linalg.products import row_gram
from sketchtt.sketching.chains import BLOCK, Chains, as_coordinates
from sketchtt.sketching.data.entries import from_planes, real_planes
from sketchtt.sketching.hashes import Tables, combine
from sketchtt.sketching.sizes import FEWEST_ROWS
from sketchtt.train.cores import merge_cores

# The slices that are transformed at a time, and the fewest frequencies in a block.
SLICES = 128
# So many numbers stay in the second-level cache.
_CACHED = 1 << 17


class Design(ABC):
    """Products with D, in the precision of `dtype`."""

    def __init__(self, size: int, ranks: tuple[int, int], dtype: np.dtype, workers: int) -> None:
        self.size, self.dtype, self.workers = size, dtype, workers
        self._ranks, self.unknowns = ranks, math.prod(ranks)

    @abstractmethod
    def descent(self, slices: np.ndarray | None, observed: Any) -> tuple[np.ndarray, float]:
        """Return ``misfit @ Dᴴ`` and the energy of ``misfit = observed - slices @ D``. ``None`` is zero."""

    def _count(self, slices: np.ndarray | None, observed: Any) -> int:
        return (observed if slices is None else slices).shape[0]


class FourierDesign(Design):
    """D from its `left` and `right` chains, a block of frequencies at a time."""

    def __init__(
        self, chains: Chains, left: np.ndarray, right: np.ndarray, dtype: np.dtype, workers: int
    ) -> None:
        super().__init__(chains.size, (len(left), len(right)), dtype, workers)
        self._chains, self._left, self._right = chains, left, right

    def descent(self, slices: np.ndarray | None, observed: Any) -> tuple[np.ndarray, float]:
        count, energy = self._count(slices, observed), 0.0
        out = np.empty((count, self.unknowns), self.dtype)
        for batch in split_range(count, -(-count // SLICES)):
            own = None if slices is None else slices[batch].astype(self.dtype, copy=False)
            seen = None if observed is None else self._chains.spectral(_dense(observed[batch]), self.dtype)
            out[batch], more = self._descent(own, seen)
            energy += more
        return out, energy

    def target(self, observed: Any) -> np.ndarray:
        """Return ``observed @ Dᴴ``."""
        if self._has_few_slices(observed):
            return self.descent(None, observed)[0]
        blocks = self._chains.design_rows(self._left, self._right, self.dtype)
        return np.hstack([times_adjoint(observed, block, self.workers) for _, block in blocks])

    def normal_equations(self, observed: Any) -> NormalEquations:
        """Return ``D @ Dᴴ`` and `target`."""
        seen = self._chains.spectral(observed, self.dtype) if self._has_few_slices(observed) else None
        if seen is None and self.unknowns * self.size <= BLOCK:
            whole = self._chains.product(self._left, self._right, self.dtype)
            return normal_equations(whole, observed, self.workers)
        gram: Any = 0
        target: Any = self.target(observed) if seen is None else 0
        for columns, block in self._blocks(slice(0, self._left.shape[1]), BLOCK):
            gram += row_gram(block, 1.0, self.dtype, self.workers)
            if seen is not None:
                target += times_adjoint(seen[:, columns], block, self.workers)
        return NormalEquations(gram, target)

    def _has_few_slices(self, observed: Any) -> bool:
        """Say whether it is cheaper to transform the data than to transform the design back."""
        return isinstance(observed, np.ndarray) and len(observed) <= min(self.unknowns, SLICES)

    def _descent(self, slices: np.ndarray | None, seen: np.ndarray | None) -> tuple[np.ndarray, float]:
        count, frequencies = self._count(slices, seen), self._left.shape[1]

        def total(share: slice) -> tuple[np.ndarray, float]:
            out, energy = np.zeros((count, self.unknowns), self.dtype), 0.0
            for columns, block in self._blocks(share, _CACHED):
                misfit = 0 if seen is None else seen[:, columns]
                misfit = np.asarray(misfit if slices is None else misfit - slices @ block)
                out += misfit @ block.conj().T
                energy += squared_norm(misfit)
            return out, energy

        threads = threads_for(count * self.unknowns * self.size // 16, self.workers)
        outs, energies = zip(*run_parallel(total, split_range(frequencies, threads)), strict=True)
        return sum(outs[1:], outs[0]), sum(energies)

    def _blocks(self, share: slice, numbers: int) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield the columns of D at a `share` of the frequencies, in the coordinates of `Chains.spectral`."""
        spectral, per_frequency = np.promote_types(self.dtype, np.complex64), 1 + (self.dtype.kind == "f")
        step = min(max(SLICES, numbers // (per_frequency * self.unknowns)), share.stop - share.start)
        room = np.empty(self.unknowns * step, spectral)
        for start in range(share.start, share.stop, step):
            own = slice(start, min(start + step, share.stop))
            left = (self._left[:, own] * self._chains.parseval_weights[own]).astype(spectral, copy=False)
            block = room[: self.unknowns * left.shape[1]].reshape(*self._ranks, -1)
            kernels().face_split(left, np.ascontiguousarray(self._right[:, own], spectral), block)
            columns = slice(per_frequency * own.start, per_frequency * own.stop)
            yield columns, as_coordinates(block.reshape(self.unknowns, -1), self.dtype)


class CellDesign(Design):
    """D for core `k`, applied by expanding each slice into its cells.

    A slice then costs r flops for each cell in place of r² for each bucket, which is less at high ranks.
    """

    def __init__(
        self, chains: Chains, cores: Sequence[np.ndarray], k: int, dtype: np.dtype, workers: int
    ) -> None:
        super().__init__(chains.size, (len(cores[k]), cores[k].shape[2]), dtype, workers)
        left = merge_cores(cores[:k])[0] if k else np.ones((1, 1))
        right = merge_cores(cores[k + 1 :])[..., 0].T if k + 1 < len(cores) else np.ones((1, 1))
        rows, left = self._signed(chains.tables[:k], left)
        columns, self._right = self._signed(chains.tables[k + 1 :], right)
        runs = np.empty(len(columns), np.int64)
        kernels().measure_runs(columns, runs)
        # In the order of their buckets, neighbouring rows find a sketch in the cache.
        order = np.argsort(rows, kind="stable")
        # The kernels are real, so the imaginary parts of the basis are further vectors.
        vectors = np.hstack(real_planes(left[order]))
        self._grid = rows[order], columns, runs, np.pad(vectors, [(0, -side % 4) for side in vectors.shape])

    def descent(self, slices: np.ndarray | None, observed: Any) -> tuple[np.ndarray, float]:
        count, (rows, columns, _, _) = self._count(slices, observed), self._grid
        out = np.empty((count, self.unknowns), self.dtype)
        step = max(1, _CACHED // max(self._ranks[0] * len(columns), self.size))

        def total(share: slice) -> float:
            energy = 0.0
            for start in range(share.start, share.stop, step):
                batch = slice(start, min(start + step, share.stop))
                misfit = np.zeros((len(real_planes(out)), batch.stop - start, self.size), out.real.dtype)
                if observed is not None:
                    for plane, values in zip(misfit, real_planes(_dense(observed[batch])), strict=True):
                        plane[...] = values
                if slices is not None:
                    self._add_expanded(misfit, -slices[batch].astype(self.dtype, copy=False))
                out[batch] = self._projected(misfit)
                energy += squared_norm(misfit)
            return energy

        threads = threads_for(count * len(rows) * len(columns), self.workers)
        return out, sum(run_parallel(total, split_range(count, threads)))

    def _add_expanded(self, planes: np.ndarray, slices: np.ndarray) -> None:
        """Add ``slices @ D`` to the real and imaginary `planes` of sketches."""
        half = (slices.reshape(-1, self._ranks[1]) @ self._right.T).reshape(len(slices), self._ranks[0], -1)
        halves = [half] if len(planes) == 1 else real_planes(np.concatenate([half, 1j * half], axis=1))
        for plane, factors in zip(planes, halves, strict=True):
            kernels().hash_product(plane, *self._grid, np.ascontiguousarray(factors))

    def _projected(self, planes: np.ndarray) -> np.ndarray:
        """Return the sketches in `planes` times ``Dᴴ``."""
        rank, columns = self._ranks[0], len(self._right)
        halves = np.empty((*planes.shape[:2], len(planes) * rank, columns), planes.dtype)
        for plane, half in zip(planes, halves, strict=True):
            kernels().project_hashed(plane, *self._grid, half)
        half = from_planes(list(halves))
        half = half if len(planes) == 1 else half[:, :rank] - 1j * half[:, rank:]
        return (half.reshape(-1, columns) @ self._right.conj()).reshape(len(half), -1)

    def _signed(self, tables: Sequence[Tables], frame: np.ndarray) -> Tables:
        buckets, signs = combine(tables, self.size)
        return buckets, np.ascontiguousarray(signs[:, None] * frame, self.dtype)


def cheapest_design(
    lengths: Sequence[int], ranks: Sequence[int], k: int, size: int, stored: int
) -> type[Design] | None:
    """Return the design with which to iterate on core `k`, or ``None`` to solve its normal equations.

    Its sketch has `size` buckets, and so many numbers are `stored`.
    """
    length, count, costs = lengths[k], ranks[k] * ranks[k + 1], tuning.Updates
    # The Gram matrix of so small a sketch is far from the identity.
    if size < FEWEST_ROWS * count:
        return None
    # A chain through an inner core takes a transform for each of its unknowns.
    chains = costs.transform_flops * count * size * (len(lengths) > 3)
    rows, columns = math.prod(lengths[:k]), math.prod(lengths[k + 1 :])
    by_cells = min(columns * (rows * (2 * ranks[k] + costs.cell_flops) + 2 * count), 1 << 100)
    flops: dict[type[Design] | None, float] = {
        CellDesign: costs.products * length * by_cells + costs.fixed_flops,
        FourierDesign: costs.products * length * 2 * count * size + costs.fixed_flops + chains,
    }
    if count <= max(length, costs.most_unknowns):
        flops[None] = count * (count * (size + count + 4 * length) + 2 * stored) + chains
    return min(flops, key=flops.__getitem__)


def _dense(rows: Any) -> np.ndarray:
    return rows if isinstance(rows, np.ndarray) else rows.toarray()
