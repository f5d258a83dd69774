"""The blocks of a source, cut and joined into the tiles of a regular grid."""

import math
from collections.abc import Iterable, Iterator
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
    """A tile of which some cells have come."""

    def __init__(self, shape: tuple[int, ...], dtype: np.dtype) -> None:
        self.cells, self.count = np.empty(shape, dtype), 0
        self.gaps: np.ndarray | None = None

    def take(self, box: tuple[slice, ...], cells: np.ndarray, gaps: np.ndarray | None) -> None:
        self.cells[box] = cells
        self.count += cells.size
        if gaps is not None:
            self.gaps = np.zeros(self.cells.shape, bool) if self.gaps is None else self.gaps
            self.gaps[box] = gaps


def cut_tiles(
    blocks: Iterable[Block],
    shape: tuple[Any, ...],
    tile: tuple[int, ...],
    dtype: np.dtype,
    missing: Missing,
    may_keep: bool,
) -> Iterator[Cut]:
    """Yield each tile when its last cell has come. A stream has ``None`` in `shape`.

    If the caller `may_keep` the blocks, a tile that lies within one is a view of it.
    """
    pending: dict[tuple[int, ...], _Pending] = {}
    for offset, block in blocks:
        if not np.can_cast(block.dtype, dtype):
            raise TypeError(f"the block at {offset} has dtype {block.dtype}, but the first one has {dtype}")
        for place, in_block, in_tile in grid_overlaps(offset, block.shape, tile):
            corner = tuple(start + side.start for start, side in zip(offset, in_block, strict=True))
            gaps, cells = missing.gaps_of(block[in_block], corner), np.asarray(block)[in_block]
            _require_finite(cells, gaps, corner)
            sides = tuple(
                side if length is None else min(side, length - i * side)
                for i, side, length in zip(place, tile, shape, strict=True)
            )
            if may_keep and cells.shape == sides:
                yield Cut(place, cells.astype(dtype, copy=False), gaps)
                continue
            if place not in pending:
                pending[place] = _Pending(sides, dtype)
            pending[place].take(in_tile, cells, gaps)
            if pending[place].count == math.prod(sides):
                yield Cut(place, pending[place].cells, pending.pop(place).gaps)
    # A stream has ended within these.
    for place, last in pending.items():
        axis = shape.index(None)
        box = (*[slice(None)] * axis, slice(last.count * tile[axis] // last.cells.size))
        yield Cut(place, last.cells[box], None if last.gaps is None else last.gaps[box])


def _require_finite(cells: np.ndarray, gaps: np.ndarray | None, corner: tuple[int, ...]) -> None:
    if cells.dtype.kind != "f":
        return
    is_fine = np.isfinite(cells) if gaps is None else np.isfinite(cells) | gaps
    if not is_fine.all():
        local = np.unravel_index(is_fine.argmin(), is_fine.shape)
        position = tuple(start + int(i) for start, i in zip(corner, local, strict=True))
        raise ValueError(
            f"the data holds {cells[local]} at position {position}; every value must be finite; "
            "if such cells are gaps, say so with missing=, as in missing=np.nan"
        )
