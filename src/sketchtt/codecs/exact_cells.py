"""The cells of a chunk that are not data, and so must come back exactly.

A codec is not told which number stands for a gap: xarray puts that in before Zarr sees the chunk.
"""

import numpy as np

from sketchtt._support.tiling import Box
from sketchtt.codecs.options import Options
from sketchtt.coding.tile_decoder import Mark

# -1, and the ends of the integer types with their neighbours, which NetCDF takes by default.
_CUSTOMARY_FILLS = {
    -1,
    *(inward - 2**bits for bits in (7, 15, 31) for inward in (0, 1)),
    *(2**bits - inward for bits in (7, 8, 15, 16, 31, 32) for inward in (1, 2)),
}


def exact_marks(cells: np.ndarray, gaps: np.ndarray, options: Options) -> list[Mark]:
    """Mark NaN, infinities, fill values and padding. No mark shares a cell with another or with `gaps`."""
    marks, is_free = [], ~gaps

    def mark(value: np.generic, where: np.ndarray) -> None:
        marks.append(Mark(where & is_free, value))
        is_free[where] = False

    if cells.dtype.kind == "f" and not np.isfinite(cells).all():
        for value in np.array([np.nan, np.inf, -np.inf], cells.dtype):
            mark(value, np.isnan(cells) if np.isnan(value) else cells == value)
    if (fill := options.fill_value(cells.dtype)) is not None:
        mark(fill, cells == fill)
    # The other cells stay within their own range, so none of them can come back as one of these ends.
    free = cells if is_free.all() else cells[is_free]
    for end in (free.min(), free.max()) if free.size else ():
        if _is_customary_fill(end) and options.goal.low <= float(end) <= options.goal.high:
            mark(end, cells == end)
    padding = padding_of(cells)
    for value in set(cells.flat[[0, -1]]):
        mark(value, padding & (cells == value))
    return marks


def _is_customary_fill(value: np.generic) -> bool:
    """Among floats a zero is seldom a gap, and keeping it would make a store of rain several times larger."""
    if not value:
        return value.dtype.kind in "iu"
    return value.item() in _CUSTOMARY_FILLS or set(str(value).removesuffix(".0")) <= set("-9.")


def padding_of(cells: np.ndarray) -> np.ndarray:
    """Return the slices at the ends of each axis that hold nothing but the first or the last cell's value."""
    padding = np.zeros(cells.shape, bool)
    for value in set(cells.flat[[0, -1]]) if cells.size else ():
        differs = cells != value
        if cells.ndim and differs.any():
            outside = np.ones(cells.shape, bool)
            outside[bounding_box(differs)] = False
            padding |= outside
    return padding


def bounding_box(mask: np.ndarray) -> Box:
    """Return the smallest box around the true cells, of which there must be one."""
    along = (np.flatnonzero(mask.any(axis=tuple(set(range(mask.ndim)) - {k}))) for k in range(mask.ndim))
    return tuple(slice(int(indices[0]), int(indices[-1]) + 1) for indices in along)
