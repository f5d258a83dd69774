"""How data is cut into the tiles that are coded alone. Like `choose`, this reads no data."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from sketchtt import tuning


class Arrival(NamedTuple):
    """The shape of the blocks in which data is read, and its axes from the slowest to the fastest."""

    block: tuple[int, ...]
    order: tuple[int, ...]


class Tiling(NamedTuple):
    """The shape of a whole tile, and how many may be encoded at once."""

    tile: tuple[int, ...]
    at_once: int
    # Whether tiles are views of the data, and so need no copy.
    has_views: bool


def plan_tiles(
    shape: Sequence[int | None],
    itemsize: int,
    memory: int,
    arrival: Arrival | None,
    chunks: Sequence[int | None] | None = None,
) -> Tiling:
    """Cut data into tiles that are as near to cubes as `memory` allows. A stream has ``None`` in its shape.

    Data with an `arrival` is read once, so a tile waits in memory until its last block has come. Half of
    the budget is for those tiles, and two thirds for the tiles being encoded.
    """
    lengths = [tuning.Tiles.tile_cells if length is None else max(length, 1) for length in shape]
    given = {axis: min(side, lengths[axis]) for axis, side in enumerate(chunks or ()) if side}
    if not given and math.prod(lengths) <= max(
        min(tuning.Tiles.whole_cells, memory // tuning.Tiles.working_bytes), tuning.Tiles.smallest_tile_cells
    ):
        return Tiling(tuple(lengths), 1, arrival is None)
    in_work = 2 * memory // (3 * tuning.Tiles.working_bytes)
    cells = max(min(tuning.Tiles.tile_cells, in_work // 2), tuning.Tiles.smallest_tile_cells)
    fixed = {} if arrival is None else _sides_that_fit(lengths, cells, memory // (2 * itemsize), arrival)
    tile = _balanced(lengths, max(cells, math.prod(given.values())), fixed | given)
    count = math.prod(-(-length // side) for length, side in zip(lengths, tile, strict=True))
    at_once = min(in_work // math.prod(tile), count if None not in shape else in_work)
    return Tiling(tile, max(1, at_once), arrival is None)


def _balanced(lengths: list[int], cells: int, fixed: dict[int, int]) -> tuple[int, ...]:
    """Cut the longest side that is not `fixed` into more equal parts, until a tile is small enough."""
    sides = [fixed.get(axis, length) for axis, length in enumerate(lengths)]
    while math.prod(sides) > cells:
        free = [axis for axis, side in enumerate(sides) if side > 1]
        axis = max([axis for axis in free if axis not in fixed] or free, key=sides.__getitem__)
        parts = -(-lengths[axis] // (sides[axis] - 1 - sides[axis] // 20))
        sides[axis] = -(-lengths[axis] // parts)
    return tuple(sides)


def _sides_that_fit(lengths: list[int], cells: int, room: int, arrival: Arrival) -> dict[int, int]:
    """Return the sides that keep the tiles which have begun, but not ended, within `room` cells."""
    fixed: dict[int, int] = {}
    extent = list(lengths)
    for axis in arrival.order:
        block, wanted = arrival.block[axis], _balanced(lengths, cells, fixed)[axis]
        thickest = room // (math.prod(extent) // extent[axis])
        # A block that crosses from one layer of tiles to the next opens both.
        if min(2 * max(wanted, block), lengths[axis]) <= thickest:
            break
        if block < lengths[axis] and block <= min(wanted, thickest):
            fixed[axis] = min(wanted, thickest) // block * block
            break
        if block < lengths[axis]:
            fixed[axis] = next(side for side in range(min(block, 2 * wanted), 0, -1) if block % side == 0)
        extent[axis] = block
    return fixed
