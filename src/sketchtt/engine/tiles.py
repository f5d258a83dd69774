"""Data as tiles, which can be gone through once or again."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from sketchtt._support.memory import available_memory
from sketchtt._support.progress import Progress
from sketchtt._support.tiling import grid_overlaps
from sketchtt.arrays import Missing, is_mapped
from sketchtt.engine.tiling import Arrival, Tiling, plan_tiles
from sketchtt.io.opening import as_dense
from sketchtt.io.variable import Variable
from sketchtt.sources.dense.tiles import cut_tiles
from sketchtt.sources.opening import default_budget, open_source
from sketchtt.stt.container import checked_dtype
from sketchtt.stt.marks import Mark
from sketchtt.stt.tile import Tile

# A tile, after its place in the grid.
Placed = tuple[tuple[int, ...], Tile]


class Tiles(NamedTuple):
    """Data of some `shape`, which has ``None`` for a stream. Each call of `read` goes through its tiles."""

    shape: tuple[Any, ...]
    dtype: np.dtype
    tiling: Tiling
    read: Callable[[], Iterable[Placed]]
    labels: bytes = b""

    @property
    def cells(self) -> int | None:
        return None if None in self.shape else math.prod(self.shape)


def tiles_of_array(whole: Tile, memory: int) -> Tiles:
    """Cut up an array in memory, whose marks have its shape."""
    cells, marks = whole
    tiling = plan_tiles(cells.shape, cells.itemsize, memory, None)

    def read() -> Iterator[Placed]:
        for place, box, _ in grid_overlaps((0,) * cells.ndim, cells.shape, tiling.tile) if cells.size else ():
            within = [Mark(mask[box], value) for mask, value in marks if mask[box].any()]
            yield place, Tile(cells[box], within)

    return Tiles(cells.shape, checked_dtype(cells.dtype), tiling, read)


def tiles_of_variable(variable: Variable, memory: int | None, workers: int, progress: Progress) -> Tiles:
    """Cut up any input as its blocks arrive. A single tile is read only once."""
    variable = as_dense(variable)
    data, missing = variable.values, variable.missing or Missing()
    is_array = isinstance(data, np.ndarray) and not is_mapped(data)
    if is_array and not data.size:
        return tiles_of_array(Tile(data, []), 1)
    is_scalar = is_array and not data.ndim
    variable = variable._replace(values=data.reshape(1)) if is_scalar else variable
    budget = memory or (_free_memory(data.size) if is_array else default_budget())
    # Small blocks leave the budget to the tiles.
    source: Any = open_source(variable, None if is_array else max(budget // 4, 1), workers, progress)
    shape, blocks = source.shape, source.blocks()
    first = next(blocks)
    # The block that shows the type is put back, and dropped once the first pass has gone beyond it.
    passes = itertools.chain([itertools.chain(iter([first]), blocks)], iter(source.blocks, None))
    dtype = checked_dtype(np.promote_types(source.dtype, first[1].dtype))
    arrival = None if is_array else Arrival(first[1].shape, source.block_order)
    tiling = plan_tiles(shape, dtype.itemsize, budget, arrival)

    def read() -> Iterator[Placed]:
        for place, cells, gaps in cut_tiles(
            next(passes), shape, tiling.tile, dtype, missing, tiling.has_views
        ):
            marks = [] if gaps is None else [Mark(np.broadcast_to(gaps, cells.shape))]
            yield () if is_scalar else place, Tile(cells, marks)

    is_single = tiling.tile == tuple(shape)
    return Tiles(
        () if is_scalar else shape, dtype, tiling, cache(lambda: list(read())) if is_single else read
    )


def _free_memory(cells: int) -> int:
    # Asking the system would show in the time of a small array.
    return 1 << 30 if cells < 1 << 22 else available_memory() // 2
