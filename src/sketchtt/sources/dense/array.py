"""Arrays in memory, and the loading of stored data into one."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from sketchtt._support.axes import cells_key
from sketchtt._support.magnitude import AnyMeasured, Energy, squared_norm
from sketchtt._support.pieces import is_ready, readable, runs_as_fortran
from sketchtt._support.tiling import box_offset, storage_order, tile
from sketchtt.linalg.matrices import ArrayMatrix, Matrix
from sketchtt.linalg.short_side import ShortSide
from sketchtt.sources.dense.blockwise import Block, BlockSource, Reader
from sketchtt.sources.dense.summaries import ShortSideSum, Whole
from sketchtt.sources.dense.unfolding import Unfolding
from sketchtt.sources.source import Kind, Source
from sketchtt.train import TensorTrain
from sketchtt.train.cores import Cores

# The progress bar moves once a block.
_BLOCK_CELLS = 1 << 27
# Below this size, threads do not speed up a sum of squares.
_SERIAL_CELLS = 1 << 18
# Data that the kernels cannot read as it stands is copied in blocks of this size.
_COPIED_CELLS = 1 << 21


class DenseSource(BlockSource):
    """An array of any numeric type and layout, which is neither copied nor changed."""

    kind = "array"

    def __init__(self, array: np.ndarray, workers: int = 1) -> None:
        super().__init__(array.shape, array.dtype)
        self._array = array
        self._layout = "F" if runs_as_fortran(array) else "C"
        self.workers = workers

    def blocks(self, start: int = 0) -> Iterator[Block]:
        if self._array.size <= _BLOCK_CELLS:
            blocks = [((0,) * len(self.shape), self._array)]
        else:
            boxes = tile(self.shape, _BLOCK_CELLS, storage_order(self._array))
            blocks = [(box_offset(box), self._array[box]) for box in boxes]
        return iter(blocks[start:])

    def shows_gaps(self) -> bool:
        # NaN is left to the first read, which finds it at no cost.
        if self.missing is None:
            return False
        return any(self.missing.gaps_of(block, at, with_nan=False) is not None for at, block in self.blocks())

    def sample(self, indices: np.ndarray) -> list[np.ndarray]:
        # Only the sampled cells are touched, which is no pass.
        return self._reduce(self._samples(indices)).by_mode()

    def load(self) -> Source:
        return _copy_of(self)

    def cells(self) -> np.ndarray:
        return self._array if is_ready(self._array) else readable(self._array, self._layout == "F")

    def unfolding(self, split: int) -> Matrix:
        return Unfolding(self, split, has_gram=True)

    def short_side(self, modes: range, dtype: np.dtype | None) -> ShortSide:
        whole = [length if k in modes else 1 for k, length in enumerate(self.shape)]
        cells = _BLOCK_CELLS if is_ready(self._array) else _COPIED_CELLS

        def read(make: Callable[[], Any]) -> Any:
            boxes = tile(self.shape, cells, storage_order(self._array), whole)
            return self.reduce(make, ((box_offset(box), self._array[box]) for box in boxes))

        summary = self._measure(partial(ShortSideSum, modes, dtype), read, in_single=dtype == self.single)
        return summary.in_units(self.exponent)

    def sampled_energies(self, split: int, side: int) -> np.ndarray | None:
        # The same cells every time, since they only guide the choice of a method.
        rng, halves = np.random.default_rng(0), (self.shape[:split], self.shape[split:])
        counts = [math.prod(half) for half in halves]
        rows, columns = (
            np.unravel_index(rng.choice(count, min(count, side * (1 + (count > other))), replace=False), half)
            for half, count, other in zip(halves, counts, counts[::-1], strict=True)
        )
        key = cells_key([*(index[:, None] for index in rows), *columns], self.shape)
        sample = self._array[key].astype(self.double)
        peak = float(np.abs(sample).max())
        if not 0 < peak < math.inf:
            return None
        energies = np.linalg.svd(sample / peak, compute_uv=False) ** 2
        return energies / energies.sum()


class Intermediate(DenseSource):
    """An array that a solver has made, and that is therefore finite, in range and of a floating type."""

    def __init__(self, array: np.ndarray, workers: int) -> None:
        super().__init__(array if array.flags.f_contiguous else np.ascontiguousarray(array), workers)

    @property
    def exponent(self) -> int:
        return 0

    @property
    def energy(self) -> float:
        if self._energy is None:
            is_small = self.dtype == self.double and self._array.size < _SERIAL_CELLS
            self._energy = squared_norm(self._array) if is_small else self.reduce(Energy).energy
        return self._energy

    def unfolding(self, split: int) -> Matrix:
        if not self._array.flags.c_contiguous and len(self.shape) > 2:
            return super().unfolding(split)
        matrix = self._array.reshape(math.prod(self.shape[:split]), -1)
        return ArrayMatrix(matrix, self.energy, self.workers)

    def _measure(
        self, make: Callable[[int], AnyMeasured], read: Reader | None = None, in_single: bool = False
    ) -> AnyMeasured:
        return (read or self.reduce)(partial(make, 0))

    def to_array(self) -> np.ndarray:
        return self._array.astype(self.double)


class Copy(Intermediate):
    """The dense form of `origin`, in its units. Results go back through it."""

    def __init__(self, array: np.ndarray, origin: Source) -> None:
        super().__init__(array, origin.workers)
        self._origin = origin

    @property
    def result_type(self) -> np.dtype:
        return self._origin.result_type

    def root_mean_square(self, energy: float) -> float:
        return self._origin.root_mean_square(energy)

    def restore(self, cores: Cores) -> TensorTrain:
        return self._origin.restore(cores)


class StoredSource(BlockSource):
    """Dense data that lies outside memory and can be read again."""

    kind: Kind = "stored"

    def load(self) -> Source:
        return _copy_of(self)


def _copy_of(source: BlockSource) -> Source:
    copy = DenseSource(source.reduce(partial(Whole, source.shape, source.dtype)).values, source.workers)
    copy.progress = source.progress
    return copy
