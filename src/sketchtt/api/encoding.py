"""One pass of `compress`: every tile is encoded, and the errors are added up."""

import itertools
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sketchtt._support.progress import Progress
from sketchtt._support.threads import map_parallel, serial_blas
from sketchtt.coding.settings import Effort, TileGoal
from sketchtt.coding.tile_encoder import EncodedTile, encode_tile
from sketchtt.engine.tiles import Tiling
from sketchtt.stt.container import Container, Header, stored
from sketchtt.stt.store import Store
from sketchtt.stt.tile_decoder import Mark

# Whoever checks an RMSE adds in another order, and perhaps in single precision.
_RMSE_MARGIN = 1 - 2e-6
# Threads that each have this many tiles in a batch seldom wait for one another.
_TILES_A_THREAD = 4


class Marked(NamedTuple):
    """A tile's place in the grid, its cells, and those of them that are not approximated."""

    place: tuple[int, ...]
    cells: np.ndarray
    marks: list[Mark]


class Totals:
    """Root mean squares over the known cells of the tiles so far, kept so that no square overflows."""

    def __init__(self) -> None:
        self.cells = self.known = 0
        self.size = self.rmse = self.largest = 0.0

    def add(self, cells: int, known: int, size: float, rmse: float = 0.0, largest: float = 0.0) -> None:
        if known:
            old, new = (math.sqrt(count / (self.known + known)) for count in (self.known, known))
            self.size, self.rmse = (
                math.hypot(old * self.size, new * size),
                math.hypot(old * self.rmse, new * rmse),
            )
        self.cells, self.known, self.largest = (
            self.cells + cells,
            self.known + known,
            max(self.largest, largest),
        )

    def allowance(self, rmse: float, cells_left: int) -> float:
        """Return the RMSE for the next tiles: they share what earlier ones have left, or have overdrawn."""
        left = self.known * (1 - min(self.rmse / rmse, 1e6) ** 2) if rmse else 0
        return rmse * math.sqrt(max(1 + left / cells_left, 0.25))


def encode_tiles(
    tiles: Iterable[Marked],
    blank: Header,
    cells: int | None,
    tiling: Tiling,
    goal: TileGoal,
    effort: Effort,
    progress: Progress,
) -> Container:
    """Encode all the `tiles`, and fill in the `blank` header. The number of `cells` may be unknown."""
    store, entries, totals, has_gaps = Store(), {}, Totals(), False
    shape, threads, waiting = blank.shape, min(effort.workers, tiling.at_once), iter(tiles)
    progress.stage("compressing", cells)
    with serial_blas():
        while batch := list(
            itertools.islice(waiting, threads * (_TILES_A_THREAD if tiling.has_views else 1))
        ):
            error = goal.error if goal.is_bound else goal.error * _RMSE_MARGIN
            if not goal.is_bound and not goal.is_relative and cells is not None:
                error = totals.allowance(error, cells - totals.cells)
            each = effort._replace(workers=max(1, effort.workers // min(threads, len(batch))))
            for tile, coded in zip(
                batch, _encode(batch, goal._replace(error=error), each, threads), strict=True
            ):
                entries[tile.place] = stored(store, coded.data)
                totals.add(tile.cells.size, coded.known, coded.size, coded.errors.rmse, coded.errors.largest)
                has_gaps |= any(mark.value is None for mark in tile.marks)
                # Only now is the length of a stream known.
                ends = (
                    i * side + n
                    for i, side, n in zip(tile.place, tiling.tile, tile.cells.shape, strict=False)
                )
                shape = tuple(map(max, shape, ends))
                progress.advance(tile.cells.size)
            del batch, tile
    relative = totals.rmse / totals.size if totals.size else math.inf if totals.rmse else 0.0
    sides = tuple(min(side, max(length, 1)) for side, length in zip(tiling.tile, shape, strict=False))
    return Container(
        Header(shape, blank.dtype, sides, has_gaps, relative, totals.rmse, totals.largest, blank.labels),
        entries,
        store,
    )


def _encode(batch: list[Marked], goal: TileGoal, effort: Effort, threads: int) -> list[EncodedTile]:
    return map_parallel(lambda tile: encode_tile(tile.cells, tile.marks, goal, effort), batch, threads)
