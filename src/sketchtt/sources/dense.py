"""An array in memory."""

import math
from collections.abc import Iterator

import numpy as np

from .._support.products import row_gram
from .._support.tiling import box_offset, storage_order, tile
from .blockwise import Block, BlockSource

# The progress bar moves once a block.
_BLOCK_CELLS = 1 << 27


class DenseSource(BlockSource):
    """An array of any numeric type and layout, which is neither copied nor changed."""

    in_memory = True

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

    def load(self) -> np.ndarray:
        return self._array

    def gram(self, split: int, of_rows: bool, dtype: np.dtype) -> np.ndarray:
        """Return ``M @ Mᴴ`` or ``Mᴴ @ M`` for the unfolding M whose rows are the modes before `split`."""
        self.energy()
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
