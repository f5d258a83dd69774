"""A train's middle core as it is stored: a corner of it, in lines of indices that follow a trellis."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from sketchtt._kernels.dispatch import codec_kernels
from sketchtt.stt.integers import INDICES, NumberReader
from sketchtt.stt.lines import inverse_order, line_order, with_lines

# The paths of a trellis run down the lines. Fewer lines than this are cut into pieces of this length.
_FEW = 32


def as_lines(corner: np.ndarray) -> np.ndarray:
    """Return the cells of a `corner` in the shape in which they are coded."""
    joined, shape = _shapes(corner.shape)
    lines = np.ascontiguousarray(corner.transpose(line_order(corner.shape))).reshape(-1, joined[-1])
    padding = math.prod(shape) // len(lines) - joined[-1]
    return (np.pad(lines, [(0, 0), (0, padding)]) if padding else lines).reshape(shape)


def corner_of(indices: np.ndarray, extents: Sequence[int], out: np.ndarray) -> np.ndarray:
    """Return the steps that the `indices` of a corner stand for, in `out`, which is like them or is them."""
    length, order, joined = indices.shape[-1], line_order(extents), _shapes(extents)[0]
    lines = indices.reshape(-1, length)
    codec_kernels().trellis_values(lines, out.reshape(lines.shape), np.empty(2 * length, np.int32))
    cells = out.reshape(math.prod(joined[:-1]), -1)[:, : joined[-1]]
    return cells.reshape([extents[axis] for axis in order]).transpose(inverse_order(order))


def read_middle(reader: NumberReader, shape: Sequence[int], dtype: Any) -> np.ndarray:
    """Decode the leading corner of a middle core of this `shape`, beyond which it is zero."""
    extents = [reader.count(length, 1) for length in shape]
    indices = reader.array(_shapes(extents)[1], dtype, INDICES)
    return corner_of(indices, extents, indices)


def _shapes(extents: Sequence[int]) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """Return the shape of the whole lines, and that of their pieces."""
    *leading, length = joined = with_lines([extents[axis] for axis in line_order(extents)])
    is_cut = math.prod(leading) < _FEW < length
    return joined, with_lines((*leading, -(-length // _FEW), _FEW)) if is_cut else joined
