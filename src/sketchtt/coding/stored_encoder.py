"""Real numbers as a file stores them become bytes: directly, or through drafts and their repairs."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from sketchtt import tuning
from sketchtt.arrays import Conventions
from sketchtt.coding.drafts import Draft, Drafter
from sketchtt.coding.lossless import may_gain
from sketchtt.coding.original import Candidate
from sketchtt.coding.repairs import Repairer, with_patch
from sketchtt.coding.settings import Effort
from sketchtt.coding.stored_goal import StoredGoal
from sketchtt.coding.tile_encoder import EncodedTile, encode_tile
from sketchtt.stt.cells import Moments
from sketchtt.stt.marks import inherited
from sketchtt.stt.tile import Tile
from sketchtt.target import Target


def encode_stored(
    tile: Tile, others: Any, target: Target, effort: Effort, conventions: Conventions | None
) -> EncodedTile:
    """Encode a tile in line order, whose cells are data but for its marks and the `others`."""
    goal, direct = StoredGoal(tile.cells.dtype, target, conventions), None
    if not (goal.is_packed or goal.varies):
        low, high = goal.stored_bounds()
        own = Tile(tile.cells, tile.marks + inherited(others))
        direct = encode_tile(own, target._replace(low=low, high=high), effort)
        if not (
            direct.errors.peak and goal.has_fill_within(*np.clip(direct.values[-2:], low, high).tolist())
        ):
            return direct._replace(data=with_patch(direct.data, others, tile.cells, effort))
    repairer = Repairer(tile, others, goal, effort)
    moments, found = repairer.original.moments, []
    if target.value and moments.known and goal.is_smooth:
        found = list(
            _candidates(direct, Drafter(repairer.tile, goal, *repairer.bounds, effort), repairer, goal)
        )
    fewest = min((len(each.data) for each in found), default=math.inf)
    # Under bounds that vary, most integers may have to stay as they are.
    may_be_exact = (
        found and goal.varies and (goal.dtype.kind != "f" or may_gain(repairer.original, 0, fewest))
    )
    if not found or may_be_exact or repairer.share_repaired > tuning.Patches.many:
        found.append(repairer.exact())
    data, errors = min(found, key=lambda each: len(each.data))
    return EncodedTile(data, moments, Moments(moments.known, spread=errors.rmse, most=errors.largest))


def _candidates(
    direct: EncodedTile | None, drafter: Drafter, repairer: Repairer, goal: StoredGoal
) -> Iterator[Candidate]:
    """Propose tiles that meet the goal."""
    rules, is_whole = tuning.Patches, goal.dtype.kind != "f"
    # Doubles must hold the cells and their differences.
    if drafter.peak + abs(goal.zero) >= (2**51 if is_whole else 1e300):
        return
    if direct:
        # A repair only lessens an error.
        yield repairer.repaired(Draft(direct.data))
    elif goal.is_relative or goal.target.is_bound:
        yield from map(repairer.repaired, drafter.within_bounds())
    else:
        stored = float(goal.stored_error(repairer.original.limit, drafter.peak))
        limit, aim = stored * abs(goal.scale), rules.aim * stored
        if is_whole:
            # Rounding to integers takes its part of the error.
            aim = aim * math.sqrt(1 - (12**-0.5 / aim) ** 2) if aim > rules.least_rmse else 0
        for _ in range(rules.tries if aim else 0):
            if (new := repairer.repaired(drafter.within_rmse(aim))).errors.rmse <= limit:
                yield new
                return
            aim *= rules.aim * limit / new.errors.rmse
