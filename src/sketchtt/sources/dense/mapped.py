"""Memory-mapped arrays, read in place with few pages resident."""

import itertools
import mmap
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.array_utils import byte_bounds

from sketchtt._support.tiling import LARGEST_BLOCK_BYTES, box_offset, storage_order, tile
from sketchtt.arrays import Missing, array_with_gaps
from sketchtt.sources.dense.array import StoredSource
from sketchtt.sources.dense.blockwise import Block
from sketchtt.sources.source import Reading

# One fault may map a whole huge page, and so bring back pages of the neighbouring block.
_HUGE_PAGE_BYTES = 2 << 20


class MappedSource(StoredSource):
    """A memory map, or any view of one, handed out as views that span at most a third of `memory` each.

    Finished pages go back to the system's file cache. Pages of a copy-on-write map are left to the system,
    since they may hold changes that exist nowhere else.
    """

    def __init__(
        self, array: np.ndarray, memory: int, reading: Reading | None = None, missing: Missing | None = None
    ) -> None:
        self._array = array_with_gaps(array, "the mapped array")
        super().__init__(self._array.shape, self._array.dtype, reading, missing)
        owners = _owners(array)
        self._mapping = owners[-1]
        whole = np.frombuffer(self._mapping, np.uint8)
        self._address = whole.ctypes.data
        self._can_release = hasattr(mmap, "MADV_DONTNEED") and (
            not whole.flags.writeable or _writes_through(owners[-2], self._address)
        )
        self._span = min(memory // 3, LARGEST_BLOCK_BYTES)

    @property
    def block_order(self) -> tuple[int, ...]:
        return storage_order(self._array)

    def blocks(self, start: int = 0) -> Iterator[Block]:
        """Yield views of the map in storage order, from number `start` on."""
        boxes = tile(self.shape, _cells_within(self._array, self._span), self.block_order)
        try:
            for box in itertools.islice(boxes, start, None):
                block = self._array[box] if box else self._array
                yield box_offset(box), block
                self._release(block)
        finally:
            self._release(self._array)

    def _release(self, view: np.ndarray) -> None:
        """Drop the pages under `view` from this process."""
        if not self._can_release or not view.size:
            return
        low, high = byte_bounds(view)
        first = max(0, low - self._address - _HUGE_PAGE_BYTES) // mmap.PAGESIZE * mmap.PAGESIZE
        # Locked pages cannot be dropped, which costs only memory.
        with suppress(OSError):
            self._mapping.madvise(mmap.MADV_DONTNEED, first, high - self._address - first)


def _owners(array: np.ndarray) -> list[Any]:
    """Return `array`, what it is a view of, and so on to the owner of the memory."""
    owners: list[Any] = [array]
    while True:
        last = owners[-1]
        owner = last.obj if isinstance(last, memoryview) else getattr(last, "base", None)
        if owner is None:
            return owners
        owners.append(owner)


def _writes_through(wrapper: object, address: int) -> bool:
    """Say whether the writable map at `address` is known to be shared, and not copy-on-write."""
    if isinstance(wrapper, np.memmap):
        return wrapper.mode in ("r+", "w+")
    # A bare mmap object does not tell how it was opened.
    with suppress(OSError):
        for line in Path("/proc/self/maps").read_bytes().splitlines():
            extent, permissions = line.split()[:2]
            low, high = (int(bound, 16) for bound in extent.split(b"-"))
            if low <= address < high:
                return permissions.endswith(b"s")
    return False


def _cells_within(array: np.ndarray, span: int) -> int:
    """Count the cells of the largest tile within `span` bytes of the file, the gaps of a view included."""
    cells, room = 1, max(0, span - array.itemsize)
    for axis in reversed(storage_order(array)):
        length, stride = array.shape[axis], max(1, abs(array.strides[axis]))
        count = min(length, room // stride + 1)
        cells *= count
        room -= (count - 1) * stride
        if count < length:
            break
    return max(1, min(cells, span // array.itemsize))
