"""Real numbers as a file stores them become bytes: directly, or through a draft and its repairs."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from sketchtt import tuning
from sketchtt.arrays import Conventions
from sketchtt.coding.drafts import Draft, Drafter
from sketchtt.coding.marking import with_wild_values_marked
from sketchtt.coding.original import Candidate, Original
from sketchtt.coding.repairs import Repairer
from sketchtt.coding.settings import Effort
from sketchtt.coding.stored_goal import StoredGoal
from sketchtt.coding.tile_encoder import EXACT, EncodedTile, encode_tile
from sketchtt.stt.cells import Moments, range_of
from sketchtt.stt.mapping import piecewise
from sketchtt.stt.marks import INHERITED, any_of, inherited
from sketchtt.stt.tile import Tile
from sketchtt.target import Target


def encode_stored(
    tile: Tile, others: Any, target: Target, effort: Effort, conventions: Conventions | None
) -> EncodedTile:
    """Encode a tile in line order, whose cells are data but for its marks and the `others`."""
    goal, is_held = (
        StoredGoal(tile.cells.dtype, target, conventions),
        any_of([m for m in tile.marks if m.value is INHERITED]),
    )
    tile = Tile(tile.cells, tile.marks + inherited(others))
    repairer, direct = Repairer(tile, is_held, others, goal, effort), None
    if not (goal.is_packed or goal.varies):
        low, high = goal.stored_bounds()
        direct = encode_tile(tile, target._replace(low=low, high=high), effort)
        if not (direct.errors.peak and _has_fill_amid(goal, direct.values, low, high)):
            return direct._replace(data=repairer.with_others(direct.data))
    values = Tile(goal.values(tile.cells), tile.marks)
    original = Original(values, target._replace(low=-math.inf, high=math.inf), effort.workers)
    moments, low, high = original.moments, -math.inf, math.inf
    # The data's own range spares a packed number that libraries unpack to either side of a bound.
    if moments.known and math.inf > min(abs(target.low), abs(target.high)):
        low, high = goal.stored_bounds(*((moments.least, moments.most) if goal.is_packed else ()))
        repairer.wanted = _clipped(tile, goal, low, high)
        ends = np.sort(goal.values(np.clip([low, high], *range_of(goal.dtype)).astype(goal.dtype))).tolist()
        original = Original(values, target._replace(low=ends[0], high=ends[1]), effort.workers)
    if target.measure == "tol":
        original.target = with_wild_values_marked(original).target
    found = []
    # Doubles must hold the cells and their differences, and a value must follow its stored number.
    if target.value and moments.known and goal.is_smooth:
        drafter = Drafter(tile, goal, low, high, effort)
        if drafter.peak + abs(goal.zero) < (1e300 if goal.dtype.kind == "f" else 2**51):
            found = list(_candidates(direct, drafter, repairer, original, goal))
    if not found or repairer.share_repaired > tuning.Patches.many or _is_tight(goal, found, tile):
        data = encode_tile(Tile(repairer.wanted, tile.marks), EXACT, effort).data
        found.append(Candidate(repairer.with_others(data), original.floor))
    data, errors = min(found, key=lambda each: len(each.data))
    return EncodedTile(data, moments, Moments(moments.known, spread=errors.rmse, most=errors.largest))


def _has_fill_amid(goal: StoredGoal, values: Moments, low: float, high: float) -> bool:
    """Say whether a fill value lies in the range that decoded cells keep to."""
    least, most = (min(max(end, low), high) for end in (values.least, values.most))
    gaps = goal.conventions.gaps if goal.conventions else ()
    return any(test is np.equal and least <= float(value) <= most for test, value, _ in gaps)


def _is_tight(goal: StoredGoal, found: list[Candidate], tile: Tile) -> bool:
    """Say whether integers have gained so little that they may take fewer bytes exactly."""
    return goal.dtype.kind != "f" and goal.varies


def _clipped(tile: Tile, goal: StoredGoal, low: float, high: float) -> np.ndarray:
    """Return the cells within their stored bounds. No later check knows a bound that varies."""
    cells, target = tile.cells, goal.target
    wanted = np.clip(cells, *(goal.dtype.type(end) if math.isfinite(end) else None for end in (low, high)))

    def is_far(cells: np.ndarray, wanted: np.ndarray, limits: np.ndarray) -> np.ndarray:
        return np.abs(np.subtract(wanted, cells, dtype=float)) > goal.allowed(cells, limits)

    if goal.varies and (piecewise(is_far, bool, cells, wanted, goal.limits) & ~tile.is_marked).any():
        raise ValueError(
            f"{target.measure} cannot be met, because the data has values outside "
            f"bounds=({target.low:g}, {target.high:g})"
        )
    return wanted


def _candidates(
    direct: EncodedTile | None, drafter: Drafter, repairer: Repairer, original: Original, goal: StoredGoal
) -> Iterator[Candidate]:
    """Propose tiles that meet the goal."""
    rules = tuning.Patches
    if direct:
        # A repair only lessens an error.
        yield repairer.repaired(Draft(direct.data), original)
    elif goal.is_relative or goal.target.is_bound:
        yield from (repairer.repaired(draft, original) for draft in drafter.within_bounds())
    else:
        stored = float(goal.stored_error(original.limit, drafter.peak))
        limit, aim = stored * abs(goal.scale), rules.aim * stored
        if goal.dtype.kind != "f":
            # Rounding to integers takes its part of the error.
            aim = aim * math.sqrt(1 - (12**-0.5 / aim) ** 2) if aim > rules.least_rmse else 0
        for _ in range(rules.tries if aim else 0):
            new = repairer.repaired(drafter.within_rmse(aim), original)
            if new.errors.rmse <= limit:
                yield new
                return
            aim *= rules.aim * limit / new.errors.rmse
