"""Data as tiles, which can be gone through once or again."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from sketchtt import tuning
from sketchtt._support.memory import available_memory, format_bytes
from sketchtt._support.tiling import box_offset, grid_overlaps, tile
from sketchtt.arrays import Conventions, Missing, is_mapped
from sketchtt.engine.passes import Cluster, LocalPass, Placed, RemotePass
from sketchtt.engine.tiling import Arrival, Tiling, plan_tiles, region_of
from sketchtt.io.datasets.model import StoredVariable
from sketchtt.io.opening import as_dense
from sketchtt.io.small_files.coded_cells import coded_cells
from sketchtt.io.variable import Variable
from sketchtt.sources.dask.source import DaskSource
from sketchtt.sources.dense.blockwise import Block
from sketchtt.sources.dense.tiles import cut_tiles
from sketchtt.sources.opening import default_budget, open_source
from sketchtt.sources.source import Reading
from sketchtt.stt.header import FILE_DTYPES, checked_dtype
from sketchtt.stt.marks import Mark
from sketchtt.stt.tile import Tile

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
    cluster: Cluster | None = None

    def begin(self, workers: int) -> LocalPass | RemotePass:
        """Begin a pass over the tiles, where they are."""
        return RemotePass(self.cluster, self.tiling.tile) if self.cluster else LocalPass(self.read(), workers)

    @property
    def cells(self) -> int | None:
        return None if None in self.shape else math.prod(self.shape)

    @property
    def value_dtype(self) -> np.dtype:
        """The type of what the cells stand for."""
        return self.conventions.unpacked_dtype(self.dtype) if self.conventions else self.dtype


def tiles_of_array(whole: Tile, memory: int) -> Tiles:
    """Cut up an array in memory, whose marks have its shape."""
    cells = whole.cells
    tiling = plan_tiles(cells.shape, cells.itemsize, memory, None)

    def read() -> Iterator[Placed]:
        for place, box, _ in grid_overlaps((0,) * cells.ndim, cells.shape, tiling.tile) if cells.size else ():
            yield place, whole.part(box)

    return Tiles(cells.shape, checked_dtype(cells.dtype, FILE_DTYPES), tiling._replace(parts=()), read)


def tiles_of_stored(variable: StoredVariable, missing: Missing, chunks: Chunks, reading: Reading) -> Tiles:
    """Cut up a variable of a data set. Its cells keep their bits, in a type that can be coded."""
    cells, shape = coded_cells(variable), variable.shape
    conventions = (variable.conventions or Conventions(cells.dtype)) if cells.dtype.kind in "biufc" else None
    if conventions and math.prod(shape) > tuning.Tiles.smallest_tile_cells:
        return tiles_of_variable(
            Variable(cells, missing=missing),
            chunks,
            reading,
            conventions,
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

    return Tiles(shape, cells.dtype, tiling, read, conventions)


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
    shape, begun, regions = source.shape, [], None
    if chunks and len(chunks) != len(shape) and not is_scalar:
        raise ValueError(f"chunks has {len(chunks)} lengths, but the shape is {shape}")
    if isinstance(source, DaskSource) and (client := source.client) is not None:
        from sketchtt.sources.dask.regions import Regions

        block, dtype = (regions := Regions(client, data)).first_chunk()
    else:
        first = next(blocks := source.blocks())
        # The block that shows the type is put back, and dropped once the first pass has gone beyond it.
        block, dtype, begun = first[1].shape, first[1].dtype, [itertools.chain(iter([first]), blocks)]
    dtype = checked_dtype(np.promote_types(source.dtype, dtype), FILE_DTYPES)
    arrival = None if is_array else Arrival(block, source.block_order)
    tiling = plan_tiles(shape, dtype.itemsize, budget, arrival, chunks)
    cut = partial(_cut, shape, tiling.tile, dtype, missing, stored is not None)
    if tiling.region and None in shape:
        layer = math.prod(n or side for n, side in zip(shape, tiling.tile, strict=True)) * dtype.itemsize
        raise ValueError(
            f"an iterator is read only once, so tiles of shape {tiling.tile} need memory of "
            f"{format_bytes(2 * layer)}; give that, or chunks that are shorter along axis {shape.index(None)}"
        )

    def read() -> Iterator[Placed]:
        if tiling.region:
            begun.clear()
            boxes = tile(shape, 1, source.block_order, tiling.region)
            return cut(False, itertools.chain.from_iterable(map(source.blocks_in, boxes)))
        placed = cut(tiling.has_views, begun.pop() if begun else source.blocks())
        return (((), each) for _, each in placed) if is_scalar else placed

    cluster = None
    if regions and arrival:
        share = math.prod(shape) // (tuning.Tiles.tiles_a_thread * regions.threads)
        cells = min(tuning.Tiles.task_cells, budget // (4 * dtype.itemsize), share)
        cluster = Cluster(regions, region_of(shape, tiling.tile, arrival, cells), dtype, partial(cut, True))
    once = cache(lambda: list(read())) if tiling.tile == tuple(shape) else read
    return Tiles(() if is_scalar else shape, dtype, tiling, once, stored, cluster)


def _cut(
    shape: tuple[Any, ...],
    sides: tuple[int, ...],
    dtype: np.dtype,
    missing: Missing,
    is_stored: bool,
    may_keep: bool,
    blocks: Iterable[Block],
) -> Iterator[Placed]:
    for place, cells, gaps in cut_tiles(blocks, shape, sides, dtype, missing, may_keep, is_stored):
        yield place, Tile(cells, [] if gaps is None else [Mark(np.broadcast_to(gaps, cells.shape))])


def _free_memory(cells: int) -> int:
    # Asking the system would show in the time of a small array.
    return 1 << 30 if cells < 1 << 22 else available_memory() // 2
