"""Arrays in memory, and the loading of stored data into one."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from sketchtt._support.magnitude import Energy, squared_norm, summarize
from sketchtt._support.tiling import box_offset, storage_order, tile
from sketchtt.linalg.matrices import ArrayMatrix, Matrix
from sketchtt.linalg.products import row_gram
from sketchtt.sources.dense.blockwise import Block, BlockSource
from sketchtt.sources.dense.summaries import Whole
from sketchtt.sources.dense.unfolding import Unfolding
from sketchtt.sources.source import Kind, Source
from sketchtt.train import TensorTrain
from sketchtt.train.cores import Cores

# The progress bar moves once a block.
_BLOCK_CELLS = 1 << 27
# Below this size, threads do not speed up a sum of squares.
_SERIAL_CELLS = 1 << 18


class DenseSource(BlockSource):
    """An array of any numeric type and layout, which is neither copied nor changed."""

    kind = "array"

    def __init__(self, array: np.ndarray, workers: int = 1) -> None:
        super().__init__(array.shape, array.dtype)
        self._array = array
        self.workers = workers

    def blocks(self, start: int = 0) -> Iterator[Block]:
        if self._array.size <= _BLOCK_CELLS:
            blocks = [((0,) * len(self.shape), self._array)]
        else:
            boxes = tile(self.shape, _BLOCK_CELLS, storage_order(self._array))
            blocks = [(box_offset(box), self._array[box]) for box in boxes]
        return iter(blocks[start:])

    def sample(self, indices: np.ndarray) -> list[np.ndarray]:
        # Only the sampled cells are touched, which is no pass.
        return self._reduce(self._samples(indices)).by_mode()

    def load(self) -> Source:
        return _copy_of(self)

    def unfolding(self, split: int) -> Matrix:
        return Unfolding(self, split, self._gram)

    def _gram(self, split: int, of_rows: bool, dtype: np.dtype) -> np.ndarray:
        """Return ``M @ Mᴴ`` or ``Mᴴ @ M`` for the unfolding M whose rows are the modes before `split`."""
        self.passes += 1
        array = self._array
        kept = range(split) if of_rows else range(split, array.ndim)
        size = math.prod(array.shape[k] for k in kept)
        if array.flags.c_contiguous:
            matrix = array.reshape(size, -1) if of_rows else array.reshape(-1, size).T
            total = row_gram(matrix, 2.0**-self.exponent, dtype, self.workers)
        else:
            # Boxes that hold whole fibres of the kept modes, copied one at a time.
            moved = np.moveaxis(array, kept, range(-len(kept), 0))
            boxes = tile(moved.shape[: -len(kept)], max(1, (1 << 21) // size))
            total = np.zeros((size, size), self.double)
            for box in boxes:
                total += row_gram(moved[box].reshape(-1, size).T, 2.0**-self.exponent, dtype, self.workers)
        return total if of_rows else total.conj()


class Intermediate(DenseSource):
    """An array that a solver has made, and that is therefore finite, in range and of a floating type."""

    def __init__(self, array: np.ndarray, workers: int) -> None:
        super().__init__(np.ascontiguousarray(array), workers)
        if array.dtype == self.double and array.size < _SERIAL_CELLS:
            self._energy = squared_norm(array)
        else:
            self._energy = summarize(Energy(), self._array, (0,) * array.ndim, workers).energy

    def unfolding(self, split: int) -> Matrix:
        matrix = self._array.reshape(math.prod(self.shape[:split]), -1)
        return ArrayMatrix(matrix, self.energy, self.workers)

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
