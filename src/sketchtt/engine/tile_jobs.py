"""What is done with one tile of a grid, in whichever process holds it."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sketchtt import tuning
from sketchtt._support.threads import map_parallel
from sketchtt._support.tiling import grid_overlaps, storage_order
from sketchtt.arrays import Conventions
from sketchtt.coding.cell_encoder import encode_cells, real_parts
from sketchtt.coding.curves import Curve, curves_of
from sketchtt.coding.marking import with_wild_values_marked
from sketchtt.coding.original import Original
from sketchtt.coding.settings import Effort, Level
from sketchtt.coding.tile_encoder import EncodedTile
from sketchtt.engine.passes import Placed
from sketchtt.stt.cells import Moments
from sketchtt.target import Target


class Seen(NamedTuple):
    """The number of known cells in real parts, and the moments and perhaps the curves of the usual ones."""

    known: int
    moments: Moments
    curves: list[Curve]


def surveyed(
    conventions: Conventions | None, with_curves: bool, placed: Placed, workers: int
) -> tuple[int, list[Seen]]:
    """Return a tile's size and measures. Wild values are kept exactly, and must not loosen the target."""
    seen = []
    for part in real_parts(placed[1], conventions):
        original = Original(part.transposed(storage_order(part.cells)), Target(), workers)
        usual = with_wild_values_marked(original)
        seen.append(Seen(original.moments.known, usual.moments, curves_of(usual) if with_curves else []))
    return placed[1].cells.size, seen


class Done(NamedTuple):
    """An encoded tile, with its place, its shape, and whether a mark of gaps lies on it."""

    place: tuple[int, ...]
    sides: tuple[int, ...]
    has_marked_gaps: bool
    tile: EncodedTile


class Encoder(NamedTuple):
    """Takes tiles of a grid with the sides `read`, and encodes their parts in one with the sides `stored`."""

    read: tuple[int, ...]
    stored: tuple[int, ...]
    target: Target
    level: Level
    conventions: Conventions | None

    def encoded(self, placed: Placed, workers: int) -> list[Done]:
        """Encode each part of a tile."""
        parts = [placed] if self.read == self.stored else list(self._parts(placed))
        threads = min(workers, len(parts))
        return map_parallel(lambda part: self._done(part, workers // threads), parts, threads)

    def tried(
        self, shapes: Sequence[tuple[int, ...]], all_cells: int, placed: Placed, workers: int
    ) -> tuple[tuple[int, ...], list[Done]]:
        """Encode a tile in parts of the first of these `shapes` that costs little, or whole. Return both."""
        whole, rules = self._done(placed, workers), tuning.Tiles
        nbytes, cells = len(whole.tile.data), placed[1].cells.size
        # A stream may have ended early.
        shapes = shapes if cells > math.prod(shapes[-1]) else ()
        if whole.tile.is_train:
            shapes = shapes if 8 * nbytes >= rules.least_train_bits * cells else ()
            shapes = [sides for sides in shapes if all_cells <= rules.most_train_parts * math.prod(sides)]
        for sides in shapes:
            parts = self._replace(stored=sides).encoded(placed, workers)
            if (cost := sum(len(part.tile.data) for part in parts) / nbytes) <= rules.dearest_parts:
                return sides, parts
            if cost > rules.nearly_cheap:
                break
        return self.stored, [whole]

    def _parts(self, placed: Placed) -> Iterator[Placed]:
        place, tile = placed
        corner = np.multiply(place, self.read).tolist()
        for own, box, _ in grid_overlaps(corner, tile.cells.shape, self.stored):
            yield own, tile.part(box)

    def _done(self, placed: Placed, workers: int) -> Done:
        place, tile = placed
        corner = [i * side for i, side in zip(place, self.stored, strict=False)]
        target, effort = self.target.within(corner, tile.cells.shape), Effort(workers, self.level)
        has_marked_gaps = any(mark.value is None for mark in tile.marks)
        return Done(
            place, tile.cells.shape, has_marked_gaps, encode_cells(tile, target, effort, self.conventions)
        )
