"""A draft is decoded and measured in the data's units, and the cells that break a promise are patched."""

import math
from functools import partial
from typing import Any

import numpy as np

from sketchtt.coding.drafts import Draft
from sketchtt.coding.original import Candidate, Original
from sketchtt.coding.settings import Effort, bias_allowed
from sketchtt.coding.specials import is_gap
from sketchtt.coding.stored_goal import StoredGoal
from sketchtt.coding.tile_encoder import exact_tile
from sketchtt.stt.cells import Errors
from sketchtt.stt.mapping import piecewise
from sketchtt.stt.nested import patch_bytes, patched_tile
from sketchtt.stt.tile import Tile, decode_tile


class Repairer:
    """The stored numbers of a `tile`, which has inherited the cells to skip. Its `others` need a patch."""

    def __init__(self, tile: Tile, is_held: Any, others: Any, goal: StoredGoal, effort: Effort) -> None:
        """The tile that holds this one, if any, has marked the cells where it `is_held`."""
        self._tile, self._goal, self._effort, self._is_held = tile, goal, effort, is_held
        self._others, self._is_known = self._patch(others, tile.cells), ~tile.is_marked
        self.wanted, self.share_repaired = tile.cells, 0.0

    def with_others(self, data: bytes) -> bytes:
        """Return the bytes of a tile that needs no repair."""
        return patched_tile([self._others, b"\0", b"\0"], data) if len(self._others) > 1 else data

    def repaired(self, draft: Draft, original: Original) -> Candidate:
        """Return the bytes of a whole tile, and their errors against the `original` values."""
        goal, cells, wanted = self._goal, self._tile.cells, self.wanted
        patches = [self._others, self._patch(draft.exact, wanted)]
        decoded, data = np.empty(cells.shape, goal.dtype), patched_tile([*patches, b"\0"], draft.data)
        decode_tile(data, cells.shape, goal.dtype, self._effort.workers, True, self._is_held).paint(decoded)
        is_wrong = piecewise(self._is_wrong, bool, cells, decoded, wanted, goal.limits) & self._is_known
        np.copyto(decoded, wanted, where=is_wrong)
        errors = self._errors(decoded, original)
        while goal.keeps_mean and (is_restored := self._balanced(decoded, original, errors)).any():
            np.copyto(decoded, wanted, where=is_restored)
            is_wrong, errors = is_wrong | is_restored, self._errors(decoded, original)
        self.share_repaired = np.count_nonzero(is_wrong) / cells.size
        patches.append(self._patch(is_wrong, wanted))
        return Candidate(
            patched_tile(patches, draft.data) if max(map(len, patches)) > 1 else draft.data, errors
        )

    def _errors(self, decoded: np.ndarray, original: Original) -> Errors:
        flat, wide = decoded.reshape(-1), original.cells.dtype
        return original.errors(lambda piece: self._goal.values(flat[piece]).astype(wide, copy=False))

    def _is_wrong(
        self, cells: np.ndarray, decoded: np.ndarray, wanted: np.ndarray, limits: np.ndarray
    ) -> Any:
        goal = self._goal
        is_wrong = is_gap(decoded, goal.conventions) != is_gap(wanted, goal.conventions)
        if goal.is_relative or goal.target.is_bound:
            is_wrong |= ~(np.abs(np.subtract(decoded, cells, dtype=float)) <= goal.allowed(cells, limits))
        if goal.is_packed or goal.dtype.kind != "i":
            is_wrong |= (wanted == goal.stored_zero) | (goal.values(wanted) == 0)
        return is_wrong & (decoded != wanted)

    def _balanced(self, decoded: np.ndarray, original: Original, errors: Errors) -> Any:
        """Return a mask of the cells to restore so that the mean is kept: those that have moved it most."""
        excess, allowed = errors.bias - original.floor.bias, bias_allowed(original.target, errors.rmse)
        if abs(excess) <= allowed:
            return np.False_
        values, unit = self._goal.values, errors.largest
        shifts = np.subtract(values(decoded), values(self.wanted), dtype=float) / math.copysign(unit, excess)
        places = np.flatnonzero((shifts > 0) & self._is_known)
        places = places[np.argsort(-shifts.take(places), kind="stable")]
        total = (abs(excess) - allowed / 2) / unit * original.moments.known
        is_restored = np.zeros(decoded.shape, bool)
        is_restored.put(places[: np.searchsorted(shifts.take(places).cumsum(), total) + 1], True)
        return is_restored

    def _patch(self, mask: Any, cells: np.ndarray) -> bytes:
        return patch_bytes(mask, cells, partial(exact_tile, effort=self._effort), self._effort.workers)
