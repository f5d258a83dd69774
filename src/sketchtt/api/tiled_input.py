"""Any input of `compress`, as tiles that can be gone through once or again."""

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from sketchtt._support.memory import available_memory, parse_bytes
from sketchtt._support.progress import Progress
from sketchtt.api.encoding import Marked, Totals
from sketchtt.api.goals import checked_dtype
from sketchtt.arrays import Missing
from sketchtt.coding.wild_values import wild_values
from sketchtt.engine.tiles import Arrival, plan_tiles
from sketchtt.io.opening import as_dense
from sketchtt.io.variable import Variable
from sketchtt.sources.dense.blockwise import Block, BlockSource
from sketchtt.sources.dense.tiles import cut_tiles
from sketchtt.sources.opening import default_budget, open_source
from sketchtt.stt.cells import mean_and_spread, wide_type
from sketchtt.stt.tile_decoder import Mark


class Survey(NamedTuple):
    """The root mean square, the standard deviation and the largest magnitude of the known cells.

    Wild values add nothing to any of them. They are kept exactly, and must not loosen the goal of the others.
    """

    size: float
    spread: float
    peak: float


class TiledInput:
    """A stream has ``None`` in its `shape`, and no number of `cells`."""

    def __init__(
        self,
        given: Variable,
        memory: int | str | None,
        workers: int,
        progress: Progress,
    ) -> None:
        given = as_dense(given)
        data = given.values
        self._progress, self._workers = progress, workers
        is_array = isinstance(data, np.ndarray) and not isinstance(data, np.memmap)
        self.is_scalar = is_array and not data.ndim
        self._kept: list[Marked] | None = None
        if is_array and not data.size:
            self.shape, self.dtype, self._kept = data.shape, checked_dtype(data.dtype), []
            self.tiling = plan_tiles([1] * data.ndim, 1, 1, None)
            return
        data = data.reshape(1) if self.is_scalar else data
        budget = parse_bytes(memory) if memory is not None else None if is_array else default_budget()
        # Small blocks leave the budget to the tiles.
        for_blocks = budget and max(budget // 4, 1)
        source: Any = open_source(given._replace(values=data), for_blocks, workers, progress)
        self._source, self.shape, blocks = source, source.shape, source.blocks()
        first = next(blocks)
        self.dtype = checked_dtype(np.promote_types(self._source.dtype, first[1].dtype))
        self._blocks: Iterator[Block] | None = itertools.chain(iter([first]), blocks)
        is_blockwise = isinstance(self._source, BlockSource)
        self._missing = (is_blockwise and self._source.missing) or Missing()
        order = self._source.block_order if is_blockwise else tuple(range(len(self.shape)))
        arrival = None if self._source.kind == "array" else Arrival(first[1].shape, order)
        budget = budget if memory is not None or source.memory else None
        self.tiling = plan_tiles(self.shape, self.dtype.itemsize, budget or _free_memory(self.shape), arrival)

    @property
    def cells(self) -> int | None:
        return None if None in self.shape else math.prod(self.shape)

    def tiles(self) -> Iterator[Marked]:
        """Read the data. A single tile is read only once."""
        if self._kept is not None:
            yield from self._kept
            return
        blocks, self._blocks = self._blocks or self._source.blocks(), None
        cuts = cut_tiles(
            blocks, self.shape, self.tiling.tile, self.dtype, self._missing, self.tiling.has_views
        )
        for place, cells, gaps in cuts:
            tile = Marked(
                () if self.is_scalar else place,
                cells,
                [] if gaps is None else [Mark(np.broadcast_to(gaps, cells.shape))],
            )
            self._kept = [tile] if cells.size == self.cells else None
            yield tile

    def survey(self) -> Survey:
        """Read the data once, to measure it."""
        totals, means, counts, wild = Totals(), [], [], 0
        self._progress.stage("measuring", self.cells)
        for _, cells, marks in self.tiles():
            known = np.ascontiguousarray(
                cells[~marks[0].mask] if marks else cells.ravel("K"), wide_type(self.dtype)
            )
            if known.size:
                low, high = float(known.min()), float(known.max())
                if values := wild_values(known, (low, high)):
                    usual = known[~np.isin(known, values)]
                    known, wild = usual, wild + known.size - usual.size
                    low, high = float(known.min()), float(known.max())
                mean, spread = mean_and_spread(known, known.size, low, high, self._workers)
                totals.add(cells.size, known.size, math.hypot(mean, spread), spread, max(-low, high))
                means.append(mean)
                counts.append(known.size)
            self._progress.advance(cells.size)
        shares = np.array(counts) / max(totals.known, 1)
        between = math.hypot(*np.sqrt(shares) * (np.array(means) - shares @ np.array(means)))
        size = totals.size * math.sqrt(totals.known / max(totals.known + wild, 1))
        return Survey(size, math.hypot(totals.rmse, between), totals.largest)


def _free_memory(shape: tuple[int, ...]) -> int:
    # Asking the system would show in the time of a small array.
    return 1 << 30 if math.prod(shape) < 1 << 22 else available_memory() // 2
