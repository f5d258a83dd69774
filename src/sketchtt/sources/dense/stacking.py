"""Gathering slices into C-contiguous blocks."""

import math
from numbers import Integral

import numpy as np

from sketchtt._support.memory import require_memory
from sketchtt._support.tiling import LARGEST_BLOCK_BYTES

# The kernels vectorise along the last axis, and gain nothing past this length.
_USUAL_SLICES = 32
_SMALLEST_BLOCK_BYTES = 16 << 20
_MOST_SLICES = 1 << 14
_CACHE_LINE_BYTES = 64
# The transposing copy keeps one cache line of each of this many slices in use.
_SLICES_AT_ONCE = 128


def slices_per_block(slice_bytes: int, axis: int, block_bytes: int) -> int:
    """Return how many slices to gather along `axis`: a power of two, within `block_bytes` unless it is 1."""
    slice_bytes = max(1, slice_bytes)
    if axis == 0:
        block_bytes = min(block_bytes, LARGEST_BLOCK_BYTES)
    wanted = min(max(_USUAL_SLICES, 2 * _SMALLEST_BLOCK_BYTES // slice_bytes), _MOST_SLICES)
    return 1 << (max(1, min(wanted, block_bytes // slice_bytes)).bit_length() - 1)


class SliceStack:
    """A reusable buffer for up to `capacity` slices, which `block` joins along `axis`.

    Slices are first copied whole, one to a row. Writing each straight into the block would sweep the
    whole block through the cache once for every slice.
    """

    def __init__(self, slice_shape: tuple[int, ...], dtype: np.dtype, axis: int, capacity: int) -> None:
        self.dtype = dtype
        self.capacity = capacity
        self.count = 0
        self._slice_shape = slice_shape
        self._axis = axis
        self._outer, self._inner = math.prod(slice_shape[:axis]), math.prod(slice_shape[axis:])
        self._cells = row = self._outer * self._inner
        self._transposes = self._outer > 1 and capacity > 1
        if self._transposes and row * dtype.itemsize % (2 * _CACHE_LINE_BYTES) == 0:
            # Rows an even number of cache lines apart compete for the same sets of the cache.
            row += _CACHE_LINE_BYTES // dtype.itemsize
        require_memory(capacity * row * dtype.itemsize, f"a block of {capacity} slices")
        self._rows = np.empty((capacity, row), dtype)[:, : self._cells]

    def append(self, values: np.ndarray) -> None:
        """Copy in one slice, whose producer may then reuse its memory."""
        self._rows[self.count].reshape(self._slice_shape)[...] = values
        self.count += 1

    def new_scratch(self) -> np.ndarray:
        """Return the working memory that `block` needs. Stacks of one size may share it."""
        return np.empty(self.capacity * self._cells if self._transposes else 0, self.dtype)

    def block(self, scratch: np.ndarray) -> np.ndarray:
        """Return the slices as one C-contiguous array, valid until this stack or `scratch` is reused."""
        shape = (*self._slice_shape[: self._axis], self.count, *self._slice_shape[self._axis :])
        rows = self._rows[: self.count]
        if not self._transposes:
            return rows.reshape(shape)
        source = rows.reshape(self.count, self._outer, self._inner).swapaxes(0, 1)
        target = scratch[: rows.size].reshape(source.shape)
        for first in range(0, self.count, _SLICES_AT_ONCE):
            group = slice(first, first + _SLICES_AT_ONCE)
            target[:, group] = source[:, group]
        return target.reshape(shape)


def resolve_axis(axis: int, order: int) -> int:
    """Return a user's `axis` as a mode from 0."""
    if isinstance(axis, bool) or not isinstance(axis, Integral):
        raise TypeError(f"axis must be an integer, not {axis!r}")
    if not -order <= axis < order:
        raise ValueError(f"axis {axis} is out of range: the slices form a tensor of order {order}")
    return int(axis) % order


def slice_offset(position: int, axis: int, order: int) -> tuple[int, ...]:
    """Return the index of the first cell of slice `position`."""
    return tuple(position if other == axis else 0 for other in range(order))
