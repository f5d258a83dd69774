"""A draft is decoded and measured in the data's units, and the cells that break a promise are patched."""

import math
from functools import partial
from typing import Any

import numpy as np

from sketchtt.coding.drafts import Draft
from sketchtt.coding.filling import carried
from sketchtt.coding.marking import with_wild_values_marked
from sketchtt.coding.original import Candidate, Original
from sketchtt.coding.settings import Effort, bias_allowed
from sketchtt.coding.specials import is_gap
from sketchtt.coding.stored_goal import StoredGoal
from sketchtt.coding.tile_encoder import EXACT, encode_tile, exact_tile
from sketchtt.stt.cells import Errors, clipped
from sketchtt.stt.mapping import piecewise
from sketchtt.stt.marks import INHERITED, any_of, inherited
from sketchtt.stt.nested import NO_PATCH, patch_bytes, patched_tile
from sketchtt.stt.tile import Tile, decode_tile


def with_patch(data: bytes, others: Any, cells: np.ndarray, effort: Effort) -> bytes:
    """Add to a tile the `cells` that it has skipped because they are `others`, and no data."""
    return patched_tile(data, others=_patch(others, cells, effort))


def _patch(mask: Any, cells: np.ndarray, effort: Effort) -> bytes:
    if not mask.any():
        return NO_PATCH
    return patch_bytes(mask, cells, partial(exact_tile, effort=effort), effort.workers)


class Repairer:
    """Stored numbers. Drafts are made of its `tile`, which skips the `others`, within its stored `bounds`."""

    def __init__(self, given: Tile, others: Any, goal: StoredGoal, effort: Effort) -> None:
        self.tile = tile = Tile(given.cells, given.marks + inherited(others))
        self._goal, self._effort, self._is_known = goal, effort, ~tile.is_marked
        self._is_held = any_of([mark for mark in given.marks if mark.value is INHERITED])
        self._others, self.share_repaired = _patch(others, tile.cells, effort), 0.0
        values, target = Tile(goal.values(tile.cells), tile.marks), goal.target
        if goal.is_packed and tile.marks and values.cells.dtype.kind == "f":
            # This saves a copy of them.
            values = values._replace(cells=np.where(self._is_known, values.cells, np.nan))
        self.original = Original(values, target._replace(low=-math.inf, high=math.inf), effort.workers)
        moments = self.original.moments
        # The data's own range spares a packed number that libraries unpack to either side of a bound.
        self.bounds = goal.stored_bounds(*(moments[-2:] if goal.is_packed or not moments.known else ()))
        self._wanted = clipped(tile.cells, *self.bounds)
        if self._wanted is not tile.cells:
            self.original = Original(values, goal.with_bounds(*self.bounds), effort.workers)
            self._require_bounds_within_goal()
        if target.measure == "tol":
            self.original.target = with_wild_values_marked(self.original).target

    def exact(self) -> Candidate:
        """Return a tile that loses only what the bounds take."""
        data = encode_tile(Tile(self._wanted, self.tile.marks), EXACT, self._effort).data
        return Candidate(patched_tile(data, others=self._others), self.original.floor)

    def repaired(self, draft: Draft) -> Candidate:
        """Return a whole tile that keeps every promise but an RMSE."""
        goal, cells, wanted, effort = self._goal, self.tile.cells, self._wanted, self._effort
        is_exact = draft.exact.any()
        exact = _patch(draft.exact, carried(wanted, ~self._is_known), effort) if is_exact else NO_PATCH
        decoded, data = np.empty(cells.shape, goal.dtype), patched_tile(draft.data, exact, self._others)
        decode_tile(data, cells.shape, goal.dtype, effort.workers, True, self._is_held).paint(decoded)
        is_wrong = piecewise(self._is_wrong, bool, cells, decoded, wanted, goal.limits)
        is_wrong = is_wrong & self._is_known if self.tile.marks else is_wrong
        errors = self._restore(decoded, is_wrong)
        while goal.keeps_mean and (more := self._unbalancing(decoded, errors)).any():
            is_wrong, errors = is_wrong | more, self._restore(decoded, more)
        self.share_repaired = np.count_nonzero(is_wrong) / cells.size
        return Candidate(
            patched_tile(draft.data, exact, self._others, _patch(is_wrong, wanted, effort)), errors
        )

    def _require_bounds_within_goal(self) -> None:
        """The caller can check only a goal that is one number."""
        goal, target = self._goal, self._goal.target
        if goal.varies:
            is_far = piecewise(goal.is_beyond, bool, self.tile.cells, self._wanted, goal.limits)
            if (is_far & self._is_known).any():
                raise ValueError(
                    f"{target.measure} cannot be met, because the data has values outside "
                    f"bounds=({target.low:g}, {target.high:g})"
                )

    def _is_wrong(
        self, cells: np.ndarray, decoded: np.ndarray, wanted: np.ndarray, limits: np.ndarray
    ) -> Any:
        goal = self._goal
        is_wrong = is_gap(decoded, goal.conventions) != is_gap(wanted, goal.conventions)
        if goal.is_relative or goal.target.is_bound:
            is_wrong |= goal.is_beyond(cells, decoded, limits)
        if goal.is_packed or goal.dtype.kind != "i" or self.original.low >= 0:
            is_wrong |= goal.values(wanted) == 0
        return is_wrong & (decoded != wanted)

    def _restore(self, decoded: np.ndarray, mask: np.ndarray) -> Errors:
        """Set the cells under `mask` right, and return the errors that are left."""
        np.copyto(decoded, self._wanted, where=mask)
        flat, wide = decoded.reshape(-1), self.original.cells.dtype
        return self.original.errors(lambda piece: self._goal.values(flat[piece]).astype(wide, copy=False))

    def _unbalancing(self, decoded: np.ndarray, errors: Errors) -> Any:
        """Return a mask of the cells to restore so that the mean is kept: those that have moved it most."""
        original, values, unit = self.original, self._goal.values, errors.largest
        excess, allowed = errors.bias - original.floor.bias, bias_allowed(original.target, errors.rmse)
        if abs(excess) <= allowed:
            return np.False_
        shifts = np.subtract(values(decoded), values(self._wanted), dtype=float) / math.copysign(unit, excess)
        places = np.flatnonzero((shifts > 0) & self._is_known)
        places = places[np.argsort(-shifts.take(places), kind="stable")]
        total = (abs(excess) - allowed / 2) / unit * original.moments.known
        mask = np.zeros(decoded.shape, bool)
        mask.put(places[: np.searchsorted(shifts.take(places).cumsum(), total) + 1], True)
        return mask
