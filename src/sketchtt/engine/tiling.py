"""How data is cut into the tiles that are coded alone. Like `choose`, this reads no data."""

import math
import operator
from collections.abc import Sequence
from typing import NamedTuple

from sketchtt import tuning
from sketchtt._support.tiling import box_shape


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
    # Shapes that divide a tile, in which it may be stored instead. The smaller comes first.
    parts: tuple[tuple[int, ...], ...] = ()
    # If the tiles that have begun would not fit in memory, the sides of the boxes that are read in turn.
    region: tuple[int, ...] | None = None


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
    room = memory // (2 * itemsize)
    fixed = {} if arrival is None else _sides_that_fit(lengths, cells, room, arrival)
    tile = _balanced(lengths, max(cells, math.prod(given.values())), fixed | given)
    parts: tuple[tuple[int, ...], ...] = ()
    region = None
    if not given and math.prod(tile) > 4 * tuning.Tiles.part_cells:
        tile, parts = _divided(lengths, tile, fixed)
    if given and arrival and _waiting_cells(lengths, tile, arrival) > room:
        region = region_of(lengths, tile, arrival, room)
    count = math.prod(-(-length // side) for length, side in zip(lengths, tile, strict=True))
    at_once = min(in_work // math.prod(tile), count if None not in shape else in_work)
    at_once = at_once if math.prod(tile) >= tuning.Tiles.threaded_cells else 1
    return Tiling(tile, max(1, at_once), arrival is None, parts, region)


def region_of(lengths: Sequence[int], tile: Sequence[int], arrival: Arrival, cells: int) -> tuple[int, ...]:
    """Return a box of whole tiles and at most so many `cells`, or one tile, that cuts through few blocks."""
    order = sorted(arrival.order, key=lambda axis: arrival.block[axis] / tile[axis])
    return tuple(box_shape(lengths, cells, order, tile))


def _waiting_cells(lengths: list[int], tile: tuple[int, ...], arrival: Arrival) -> int:
    """Return at least the cells of the tiles that have begun, but not ended, at any time."""
    slowest, *others = [axis for axis in arrival.order if arrival.block[axis] < lengths[axis]] or [0]
    if not others and tile[slowest] <= arrival.block[slowest]:
        return 0
    # A block that crosses from one layer of tiles to the next opens both.
    thickness = min(tile[slowest] * (2 if others else 1), lengths[slowest])
    return math.prod(lengths) // lengths[slowest] * thickness


def _divided(
    lengths: list[int], tile: tuple[int, ...], fixed: dict[int, int]
) -> tuple[tuple[int, ...], tuple[tuple[int, ...], ...]]:
    """Return the tile, rounded up to whole parts, and the parts to try. `fixed` sides are only halved."""
    counts, part, cuts = [1] * len(tile), list(tile), list[list[int]]()
    while math.prod(part) > tuning.Tiles.part_cells:
        free = [axis for axis, side in enumerate(part) if side > 1 and (axis not in fixed or side % 2 == 0)]
        if not free:
            break
        axis = max(free, key=lambda k: part[k] / (1 if k else tuning.Tiles.first_side))
        counts[axis] += counts[axis] if axis in fixed else 1
        part[axis] = -(-tile[axis] // counts[axis])
        cuts = [counts.copy(), *cuts[:2]]
    # Smooth data loses least if the first axis stays whole, and a series still gains.
    cuts[2:] = [[1, *each[1:]] for each in cuts[2:] if math.prod(each[1:]) > 1]
    units = [math.lcm(*(each[axis] for each in cuts)) for axis in range(len(tile))]
    sides = [-(-side // unit) * unit for side, unit in zip(tile, units, strict=True)]
    return tuple(map(min, sides, lengths)), tuple(tuple(map(operator.floordiv, sides, each)) for each in cuts)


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
