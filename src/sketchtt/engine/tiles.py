"""Data as tiles, which can be gone through once or again."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from sketchtt import tuning
from sketchtt._support.memory import available_memory
from sketchtt._support.tiling import box_offset, grid_overlaps
from sketchtt.arrays import Conventions, Missing, is_mapped
from sketchtt.engine.tiling import Arrival, Tiling, plan_tiles
from sketchtt.io.coded_cells import coded_cells
from sketchtt.io.dataset import StoredVariable
from sketchtt.io.opening import as_dense
from sketchtt.io.variable import Variable
from sketchtt.sources.dense.tiles import cut_tiles
from sketchtt.sources.opening import default_budget, open_source
from sketchtt.sources.source import Reading
from sketchtt.stt.header import FILE_DTYPES, checked_dtype
from sketchtt.stt.marks import Mark
from sketchtt.stt.tile import Tile

# A tile, after its place in the grid.
Placed = tuple[tuple[int, ...], Tile]
# The sides that the user gave a tile, with ``None`` for those that are free.
Chunks = tuple[int | None, ...] | None


class Tiles(NamedTuple):
    """Data of some `shape`, which has ``None`` for a stream. Each call of `read` goes through its tiles."""

    shape: tuple[Any, ...]
    dtype: np.dtype
    tiling: Tiling
    read: Callable[[], Iterable[Placed]]
    # If the cells are numbers as a file stored them, what they stand for.
    conventions: Conventions | None = None

    @property
    def cells(self) -> int | None:
        return None if None in self.shape else math.prod(self.shape)

    @property
    def value_dtype(self) -> np.dtype:
        """The type of what the cells stand for."""
        unpack = self.conventions and self.conventions.unpack
        return unpack(np.zeros(1, self.dtype)).dtype if unpack else self.dtype


def tiles_of_array(whole: Tile, memory: int) -> Tiles:
    """Cut up an array in memory, whose marks have its shape."""
    cells, marks = whole
    tiling = plan_tiles(cells.shape, cells.itemsize, memory, None)

    def read() -> Iterator[Placed]:
        for place, box, _ in grid_overlaps((0,) * cells.ndim, cells.shape, tiling.tile) if cells.size else ():
            within = [Mark(mask[box], value) for mask, value in marks if mask[box].any()]
            yield place, Tile(cells[box], within)

    return Tiles(cells.shape, checked_dtype(cells.dtype, FILE_DTYPES), tiling, read)


def tiles_of_stored(variable: StoredVariable, missing: Missing, chunks: Chunks, reading: Reading) -> Tiles:
    """Cut up a variable of a data set. Its cells keep their bits, in a type that can be coded."""
    cells, shape = coded_cells(variable), variable.shape
    if cells.dtype.kind in "biufc" and math.prod(shape) > tuning.Tiles.smallest_tile_cells:
        return tiles_of_variable(
            Variable(cells, missing=missing),
            chunks,
            reading,
            variable.conventions or Conventions(cells.dtype),
        )
    # Only numbers have sources, and few numbers need none.
    cell_bytes = tuning.Tiles.object_bytes if cells.dtype.hasobject else cells.dtype.itemsize
    budget = (reading.memory or 1 << 29) // max(cell_bytes // 4, 1)
    tiling = plan_tiles(shape or (1,), cell_bytes, budget, None, chunks)

    def read() -> Iterator[Placed]:
        boxes = grid_overlaps((0,) * len(shape), shape, tiling.tile) if shape and all(shape) else ()
        for place, box, _ in boxes if shape else [((), (), ())]:
            block = np.asanyarray(cells[box] if box else cells[...])
            gaps = missing.gaps_of(block, box_offset(box))
            yield (
                place,
                Tile(np.atleast_1d(np.asarray(block)), [] if gaps is None else [Mark(np.atleast_1d(gaps))]),
            )

    return Tiles(
        shape, cells.dtype, tiling, read, variable.conventions if cells.dtype.kind in "biufc" else None
    )


def tiles_of_variable(
    variable: Variable, chunks: Chunks, reading: Reading, stored: Conventions | None = None
) -> Tiles:
    """Cut up any input as its blocks arrive. A single tile is read only once.

    If the values are `stored` numbers with those conventions, they need not be finite.
    """
    variable = as_dense(variable)
    data, missing = variable.values, variable.missing or Missing()
    is_array = isinstance(data, np.ndarray) and not is_mapped(data)
    if is_array and not data.size:
        return tiles_of_array(Tile(data, []), 1)
    is_scalar = is_array and not data.ndim
    variable = variable._replace(values=data.reshape(1)) if is_scalar else variable
    budget = reading.memory or (_free_memory(data.size) if is_array else default_budget())
    # Small blocks leave the budget to the tiles.
    source: Any = open_source(
        variable, None if is_array else max(budget // 4, 1), reading.workers, reading.progress
    )
    shape, blocks = source.shape, source.blocks()
    first = next(blocks)
    # The block that shows the type is put back, and dropped once the first pass has gone beyond it.
    passes = itertools.chain([itertools.chain(iter([first]), blocks)], iter(source.blocks, None))
    dtype = checked_dtype(np.promote_types(source.dtype, first[1].dtype), FILE_DTYPES)
    arrival = None if is_array else Arrival(first[1].shape, source.block_order)
    if chunks and len(chunks) != len(shape) and not is_scalar:
        raise ValueError(f"chunks has {len(chunks)} lengths, but the shape is {shape}")
    tiling = plan_tiles(shape, dtype.itemsize, budget, arrival, chunks)

    def read() -> Iterator[Placed]:
        for place, cells, gaps in cut_tiles(
            next(passes), shape, tiling.tile, dtype, missing, tiling.has_views, stored is not None
        ):
            marks = [] if gaps is None else [Mark(np.broadcast_to(gaps, cells.shape))]
            yield () if is_scalar else place, Tile(cells, marks)

    is_single = tiling.tile == tuple(shape)
    return Tiles(
        () if is_scalar else shape, dtype, tiling, cache(lambda: list(read())) if is_single else read, stored
    )


def _free_memory(cells: int) -> int:
    # Asking the system would show in the time of a small array.
    return 1 << 30 if cells < 1 << 22 else available_memory() // 2
