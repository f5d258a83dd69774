"""The sketched design matrix D of one core, which is never held whole.

D has a row for each pair of the core's ranks and a column for each bucket. A slice g of the core should have
``g @ D`` near its row of the data's sketch.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from sketchtt._kernels.dispatch import kernels
from sketchtt._support.magnitude import squared_norm
from sketchtt._support.threads import run_parallel, split_range, threads_for
from sketchtt.linalg.least_squares import NormalEquations, times_adjoint
from sketchtt.linalg.products import row_gram
from sketchtt.sketching.chains import BLOCK, Chains, as_coordinates
from sketchtt.sketching.hashes import Tables, combine
from sketchtt.train.cores import merge_cores

# The slices that are transformed at a time.
SLICES = 64
# The cells that are expanded at a time. They stay in the second-level cache.
_CELLS = 1 << 17
_FEWEST_ROWS = 32
# Moving a cell to or from its bucket takes the time of so many flops.
_CELL_FLOPS = 24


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
        for batch in split_range(count, -(-count // (2 * SLICES))):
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
        gram: Any = 0
        target: Any = self.target(observed) if seen is None else 0
        for columns, block in self._blocks(slice(0, self._left.shape[1]), BLOCK):
            gram += row_gram(block, 1.0, self.dtype, self.workers)
            if seen is not None:
                target += times_adjoint(seen[:, columns], block, self.workers)
        return NormalEquations(gram, target)

    def _has_few_slices(self, observed: Any) -> bool:
        """Say whether it is cheaper to transform the data than to transform the design back."""
        return isinstance(observed, np.ndarray) and len(observed) <= min(self.unknowns, 2 * SLICES)

    def _descent(self, slices: np.ndarray | None, seen: np.ndarray | None) -> tuple[np.ndarray, float]:
        count, frequencies = self._count(slices, seen), self._left.shape[1]

        def total(share: slice) -> tuple[np.ndarray, float]:
            out, energy = np.zeros((count, self.unknowns), self.dtype), 0.0
            for columns, block in self._blocks(share, _CELLS):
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
        step = min(max(2 * SLICES, numbers // (per_frequency * self.unknowns)), share.stop - share.start)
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
        self._rows, self._left = self._signed(chains.tables[:k], left)
        self._columns, self._right = self._signed(chains.tables[k + 1 :], right)
        self._runs = np.empty(len(right), np.int64)
        kernels().measure_runs(self._columns, self._runs)

    @staticmethod
    def flops(cores: Sequence[np.ndarray], k: int) -> int:
        """Return the cost of one product with one slice."""
        rows, columns = (math.prod(core.shape[1] for core in side) for side in (cores[:k], cores[k + 1 :]))
        left, _, right = cores[k].shape
        return columns * (rows * (2 * left + _CELL_FLOPS) + 2 * left * right)

    def descent(self, slices: np.ndarray | None, observed: Any) -> tuple[np.ndarray, float]:
        count, rows, columns = self._count(slices, observed), len(self._left), len(self._right)
        out = np.empty((count, self.unknowns), self.dtype)
        step = max(1, _CELLS // max(rows * columns, self.size))
        bands = split_range(rows, -(-rows // max(_FEWEST_ROWS, _CELLS // columns)))
        build, negated, adjoint = kernels(), -self._left, self._left.conj().T

        def total(share: slice) -> float:
            room, energy = np.empty(step * -(-rows // len(bands)) * columns, self.dtype), 0.0
            for start in range(share.start, share.stop, step):
                batch = slice(start, min(start + step, share.stop))
                misfit = np.zeros((batch.stop - start, self.size), self.dtype)
                if observed is not None:
                    misfit[...] = _dense(observed[batch])
                shapes = [(len(misfit), band.stop - band.start, columns) for band in bands]
                views = [room[: math.prod(shape)].reshape(shape) for shape in shapes]
                if slices is not None:
                    half = slices[batch].astype(self.dtype).reshape(-1, *self._ranks) @ self._right.T
                    for band, cells in zip(bands, views, strict=True):
                        np.matmul(negated[band], half, cells)
                        build.scatter_cells(misfit, self._rows[band], self._columns, self._runs, cells)
                half = 0
                for band, cells in zip(bands, views, strict=True):
                    build.gather_cells(misfit, self._rows[band], self._columns, self._runs, cells)
                    half += adjoint[:, band] @ cells
                out[batch] = (half @ self._right.conj()).reshape(len(misfit), -1)
                energy += squared_norm(misfit)
            return energy

        threads = threads_for(count * rows * columns, self.workers)
        return out, sum(run_parallel(total, split_range(count, threads)))

    def _signed(self, tables: Sequence[Tables], frame: np.ndarray) -> Tables:
        buckets, signs = combine(tables, self.size)
        return buckets, np.ascontiguousarray(signs[:, None] * frame, self.dtype)


def _dense(rows: Any) -> np.ndarray:
    return rows if isinstance(rows, np.ndarray) else rows.toarray()
