"""A variable as tiles, which can be gone through once or again."""

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from sketchtt._support.memory import available_memory
from sketchtt._support.progress import Progress
from sketchtt.arrays import Missing, is_mapped
from sketchtt.coding.wild_values import wild_values
from sketchtt.engine.tiling import Arrival, plan_tiles
from sketchtt.io.opening import as_dense
from sketchtt.io.variable import Variable
from sketchtt.sources.dense.blockwise import Block
from sketchtt.sources.dense.tiles import cut_tiles
from sketchtt.sources.opening import default_budget, open_source
from sketchtt.stt.cells import Moments, moments_of, wide_type
from sketchtt.stt.container import checked_dtype
from sketchtt.stt.tile_decoder import Mark


class Marked(NamedTuple):
    """A tile's place in the grid, its cells, and those of them that are not approximated."""

    place: tuple[int, ...]
    cells: np.ndarray
    marks: list[Mark]


class Tiles:
    """The tiles that the planner cuts a variable into. A stream has ``None`` in its `shape`."""

    def __init__(self, variable: Variable, memory: int | None, workers: int, progress: Progress) -> None:
        variable = as_dense(variable)
        data, self._missing = variable.values, variable.missing or Missing()
        self._progress, self._workers = progress, workers
        self._kept: list[Marked] | None = None
        is_array = isinstance(data, np.ndarray) and not is_mapped(data)
        self._is_scalar = is_array and not data.ndim
        if is_array and not data.size:
            self.shape, self.dtype, self._kept = data.shape, checked_dtype(data.dtype), []
            self.tiling = plan_tiles([1] * data.ndim, 1, 1, None)
            return
        variable = variable._replace(values=data.reshape(1)) if self._is_scalar else variable
        budget = memory or (_free_memory(data.size) if is_array else default_budget())
        # Small blocks leave the budget to the tiles.
        source: Any = open_source(variable, None if is_array else max(budget // 4, 1), workers, progress)
        self._source, self._grid, blocks = source, source.shape, source.blocks()
        first = next(blocks)
        self._blocks: Iterator[Block] | None = itertools.chain(iter([first]), blocks)
        self.shape = () if self._is_scalar else self._grid
        self.dtype = checked_dtype(np.promote_types(source.dtype, first[1].dtype))
        arrival = None if is_array else Arrival(first[1].shape, source.block_order)
        self.tiling = plan_tiles(self._grid, self.dtype.itemsize, budget, arrival)

    @property
    def cells(self) -> int | None:
        return None if None in self.shape else math.prod(self.shape)

    def __iter__(self) -> Iterator[Marked]:
        """Read the data. A single tile is read only once."""
        if self._kept is not None:
            yield from self._kept
            return
        blocks, self._blocks, tiling = self._blocks or self._source.blocks(), None, self.tiling
        cuts = cut_tiles(blocks, self._grid, tiling.tile, self.dtype, self._missing, tiling.has_views)
        for place, cells, gaps in cuts:
            marks = [] if gaps is None else [Mark(np.broadcast_to(gaps, cells.shape))]
            tile = Marked(() if self._is_scalar else place, cells, marks)
            self._kept = [tile] if cells.size == self.cells else None
            yield tile

    def moments(self) -> tuple[Moments, int]:
        """Read the data once, and return the moments of its known cells and the number of wild ones.

        Wild values are left out. They are kept exactly, and must not loosen the target of the others.
        """
        total, wild = Moments(), 0
        self._progress.stage("measuring", self.cells)
        for _, cells, marks in self:
            known = cells[~marks[0].mask] if marks else cells.ravel("K")
            known = np.ascontiguousarray(known, wide_type(self.dtype))
            moments = moments_of(known, known.size, self._workers)
            if known.size and (values := wild_values(known, (moments.least, moments.most))):
                usual = known[~np.isin(known, values)]
                moments, wild = moments_of(usual, usual.size, self._workers), wild + known.size - usual.size
            total = total.joined(moments)
            self._progress.advance(cells.size)
        return total, wild


def _free_memory(cells: int) -> int:
    # Asking the system would show in the time of a small array.
    return 1 << 30 if cells < 1 << 22 else available_memory() // 2
