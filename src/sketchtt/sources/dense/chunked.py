"""Arrays that are read by slicing: HDF5, Zarr, netCDF and lazy wrappers."""

import itertools
import math
from collections.abc import Iterator
from numbers import Integral
from typing import Any

from sketchtt._support.memory import require_memory
from sketchtt._support.prefetch import prefetch
from sketchtt._support.tiling import LARGEST_BLOCK_BYTES, Box, box_offset, box_shape, overlap, tile
from sketchtt.arrays import Missing, array_with_gaps, known_shape, numeric_dtype
from sketchtt.sources.dense.array import StoredSource
from sketchtt.sources.dense.blockwise import Block
from sketchtt.sources.source import Reading


class ChunkedSource(StoredSource):
    """Anything with ``shape``, ``dtype`` and slicing, read in boxes of whole storage chunks.

    `memory` covers the block in use, the one being read, and the library's decoding buffers. A chunk too
    large for that is still read whole, but then nothing is read ahead.
    """

    def __init__(
        self, array: Any, memory: int, reading: Reading | None = None, missing: Missing | None = None
    ) -> None:
        super().__init__(known_shape(array.shape), numeric_dtype(array.dtype, "the array"), reading, missing)
        self._array = array
        self._chunks = _storage_chunks(array, self.shape)
        order = getattr(array, "order", None)
        self._order = range(len(self.shape))[:: -1 if isinstance(order, str) and order == "F" else 1]
        self._max_cells = max(1, min(memory // 3, LARGEST_BLOCK_BYTES) // self.dtype.itemsize)
        chunk_bytes = math.prod(self._chunks or ()) * self.dtype.itemsize
        require_memory(chunk_bytes, "one storage chunk", "store the array in smaller chunks")
        self._reads_ahead = 2 * chunk_bytes <= memory

    @property
    def block_order(self) -> tuple[int, ...]:
        return tuple(self._order)

    def blocks(self, start: int = 0) -> Iterator[Block]:
        """Yield boxes in storage order, reading nothing before number `start`."""
        boxes = tile(self.shape, self._max_cells, self._order, self._chunks)
        return self._ahead(itertools.islice(boxes, start, None))

    def _blocks_near(self, box: Box) -> Iterator[Block]:
        chunks = self._chunks or (1,) * len(box)
        corner = [side.start // chunk * chunk for side, chunk in zip(box, chunks, strict=True)]
        shape = [side.stop - start for side, start in zip(box, corner, strict=True)]
        sides = box_shape(shape, self._max_cells, self._order, chunks)
        starts = itertools.product(*map(range, corner, (side.stop for side in box), sides))
        return self._ahead(filter(None, (overlap(box, start, sides) for start in starts)))

    def _ahead(self, boxes: Iterator[Box]) -> Iterator[Block]:
        return prefetch(self._read(boxes)) if self._reads_ahead else self._read(boxes)

    def _read(self, boxes: Iterator[Box]) -> Iterator[Block]:
        for box in boxes:
            offset = box_offset(box)
            shape = tuple(side.stop - side.start for side in box)
            yield offset, array_with_gaps(self._array[box], f"the block at {offset}", shape)


def _storage_chunks(array: Any, shape: tuple[int, ...]) -> tuple[int, ...] | None:
    """Return the shape of a storage chunk, or ``None`` if `array` names none."""
    chunks = getattr(array, "chunks", None)
    if chunks is None and callable(getattr(array, "chunking", None)):
        chunks = array.chunking()  # netCDF4: a list, or the word "contiguous"
    if not isinstance(chunks, tuple | list) or len(chunks) != len(shape):
        return None
    # Some wrappers list the length of every chunk along each axis.
    sides = (side if isinstance(side, Integral) else max(side, default=1) for side in chunks)
    return tuple(max(1, min(int(side), length)) for side, length in zip(sides, shape, strict=True))
