"""The blocks of a source, cut and joined into the tiles of a regular grid."""

import math
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sketchtt._support.tiling import grid_overlaps
from sketchtt.arrays import Missing
from sketchtt.sources.dense.blockwise import Block


class Cut(NamedTuple):
    """A tile's place in the grid, its cells, and its gaps if it has any."""

    place: tuple[int, ...]
    cells: np.ndarray
    gaps: np.ndarray | None


class _Pending:
    """A tile of which some cells have come. Many may wait, so finite floats hold NaN in their gaps."""

    def __init__(self, shape: tuple[int, ...], dtype: np.dtype, is_finite: bool) -> None:
        self._may_blank = is_finite and dtype.kind == "f"
        self.cells, self.count, self._has_nan = np.empty(shape, dtype), 0, False
        self._gaps: np.ndarray | None = None

    @property
    def gaps(self) -> np.ndarray | None:
        return np.isnan(self.cells) if self._has_nan else self._gaps

    def take(self, box: tuple[slice, ...], cells: np.ndarray, gaps: np.ndarray | None) -> None:
        self.cells[box] = cells
        self.count += cells.size
        if gaps is not None and self._may_blank:
            np.copyto(self.cells[box], np.nan, where=gaps)
            self._has_nan = True
        elif gaps is not None:
            self._gaps = np.zeros(self.cells.shape, bool) if self._gaps is None else self._gaps
            self._gaps[box] = gaps


def cut_tiles(
    blocks: Iterable[Block],
    shape: tuple[Any, ...],
    tile: tuple[int, ...],
    dtype: np.dtype,
    missing: Missing,
    may_keep: bool,
    is_stored: bool = False,
) -> Iterator[Cut]:
    """Yield each tile when its last cell has come. A stream has ``None`` in `shape`.

    If the caller `may_keep` the blocks, a tile that lies within one is a view of it. Cells that are not
    finite are refused outside the gaps, unless the numbers are to be kept as they were stored.
    """
    find_gaps = missing.gaps_of if is_stored else partial(_checked_gaps, missing)
    pending: dict[tuple[int, ...], _Pending] = {}
    for offset, block in blocks:
        require_castable((offset, block), dtype)
        # A whole block is the quickest to search, but one that may be kept can be all of the data.
        all_gaps = None if may_keep else find_gaps(block, offset)
        for place, in_block, in_tile in grid_overlaps(offset, block.shape, tile):
            cells, gaps = np.asarray(block)[in_block], None
            if may_keep:
                corner = tuple(start + side.start for start, side in zip(offset, in_block, strict=True))
                gaps = find_gaps(block[in_block], corner)
            elif all_gaps is not None and all_gaps[in_block].any():
                gaps = all_gaps[in_block]
            sides = tuple(
                side if length is None else min(side, length - i * side)
                for i, side, length in zip(place, tile, shape, strict=True)
            )
            if may_keep and cells.shape == sides:
                yield Cut(place, cells.astype(dtype, copy=False), gaps)
                continue
            if place not in pending:
                pending[place] = _Pending(sides, dtype, not is_stored)
            pending[place].take(in_tile, cells, gaps)
            if pending[place].count == math.prod(sides):
                yield Cut(place, pending[place].cells, pending.pop(place).gaps)
        # The reader begins another block as soon as the next is taken, so this one must be gone by then.
        del block, all_gaps, cells, gaps
    # A stream has ended within these.
    for place, last in pending.items():
        axis = shape.index(None)
        box = (*[slice(None)] * axis, slice(last.count * tile[axis] // last.cells.size))
        yield Cut(place, last.cells[box], None if (gaps := last.gaps) is None else gaps[box])


def require_castable(block: Block, dtype: np.dtype) -> None:
    """Refuse a block whose cells the type of the first one cannot hold."""
    offset, cells = block
    if not np.can_cast(cells.dtype, dtype):
        raise TypeError(f"the block at {offset} has dtype {cells.dtype}, but the first one has {dtype}")


def _checked_gaps(missing: Missing, part: np.ndarray, corner: tuple[int, ...]) -> np.ndarray | None:
    """Return the gaps of a block or of a part of one, once all other cells are known to be finite."""
    cells, gaps = np.asarray(part), missing.gaps_of(part, corner, with_nan=False)
    if cells.dtype.kind not in "fc":
        return gaps
    # Two reductions are quicker than a mask.
    is_plain = gaps is None and not missing.has_nan and cells.dtype.kind == "f"
    if is_plain and np.isfinite([cells.min(), cells.max()]).all():
        return None
    is_fine = np.isfinite(cells)
    if gaps is not None:
        is_fine |= gaps
    # Usually no NaN lies outside the other gaps, which saves a pass.
    if is_fine.all():
        return gaps
    if missing.has_nan:
        is_nan = np.isnan(cells)
        is_fine |= is_nan
        if is_fine.all():
            return is_nan if gaps is None else is_nan | gaps
    local = np.unravel_index(is_fine.argmin(), is_fine.shape)
    position = tuple(start + int(i) for start, i in zip(corner, local, strict=True))
    raise ValueError(
        f"the data holds {cells[local]} at position {position}; every value must be finite; "
        "if such cells are gaps, say so with missing=, as in missing=np.nan"
    )
