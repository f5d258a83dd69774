"""Stored numbers as other cells, for which the goal is one bound or an RMSE. `repairs` judges the result."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from sketchtt import tuning
from sketchtt.coding.filling import carried
from sketchtt.coding.settings import Effort, held_in
from sketchtt.coding.stored_goal import StoredGoal
from sketchtt.coding.tile_encoder import encode_tile, exact_tile
from sketchtt.stt.mapping import Mapping, piecewise
from sketchtt.stt.marks import compact_mask, inherited, marks_as_bytes
from sketchtt.stt.nested import mapped_tile
from sketchtt.stt.tile import Tile
from sketchtt.target import Target

# The share of a bound that is left for the roundings of a mapping in double precision.
_SHARE = 1 - 2.0**-20


class Draft(NamedTuple):
    """The bytes of a tile that has skipped some more cells, since these must be `exact`."""

    data: bytes
    exact: Any = np.False_


class Drafter:
    """Drafts for a `tile` whose cells lie from `least` to `most`, and must come back from `low` to `high`."""

    def __init__(self, tile: Tile, goal: StoredGoal, low: float, high: float, effort: Effort) -> None:
        self._cells, self._goal, self._effort, self._is_marked = tile.cells, goal, effort, tile.is_marked
        self._marks, self._is_whole = marks_as_bytes(tile.marks, effort.workers), goal.dtype.kind != "f"
        self._is_known = ~self._is_marked
        known = tile.cells[np.broadcast_to(self._is_known, tile.cells.shape)] if tile.marks else tile.cells
        self.least, self.most = float(known.min()), float(known.max())
        self.low, self.high = (min(max(end, low), high) for end in (self.least, self.most))
        self.peak = max(-self.least, self.most)
        # Rounding to a floating type moves a cell by up to so much.
        self._rounding = 0.0 if self._is_whole else _spacing(self.peak, goal.dtype) / 2

    def within_bounds(self) -> Iterator[Draft]:
        """Propose drafts for a goal that holds in every cell."""
        goal, limits = self._goal, self._goal.limits
        if goal.is_relative:
            yield from self._logarithms()
            if self._is_whole:
                # Where the cells are of one size, the rounding of a power wastes more than one bound does.
                nearest = np.float64(min(max(goal.zero, self.least), self.most))
                yield from self._scaled(np.asarray(goal.allowed(nearest, limits)))
            return
        bounds = np.asarray(goal.stored_error(compact_mask(limits), self.peak))
        yield from self._scaled(bounds)
        if sum(length > 1 for length in bounds.shape) > 1 and (bounds > 0).any():
            yield from self._scaled(np.where(bounds > 0, bounds[bounds > 0].min(), 0))

    def within_rmse(self, rmse: float) -> Draft:
        """Return a draft whose inner cells have this `rmse`, in stored units."""
        return self._linear(np.ones(()), Target("rmse", rmse), np.False_)

    def _scaled(self, bounds: np.ndarray) -> Iterator[Draft]:
        """Divide the cells by their bounds. What lies within half of an integer is rounded to it."""
        bounds = np.minimum(bounds, 2 * (max(self.most, self.high) - min(self.least, self.low)))
        is_exact = bounds < 1 if self._is_whole else bounds <= 2 * self._rounding
        if is_exact.all():
            return
        unit = (
            np.floor(bounds) + 0.5 if self._is_whole else bounds - 2 * self._rounding * (self._goal.zero != 0)
        )
        unit = np.where(is_exact, unit[~is_exact].min(), unit)
        least = float(unit.min())
        bound = max(least - self._rounding, least / 2)
        if (unit == least).all():
            yield self._linear(np.ones(()), Target("max_error", bound), is_exact)
        else:
            yield self._linear(unit, Target("max_error", bound / least), is_exact)

    def _linear(self, unit: np.ndarray, target: Target, is_exact: Any) -> Draft:
        is_uniform, origin = not unit.ndim, self._goal.stored_zero
        if not self.low <= origin <= self.high:
            # An inner cell of 0 would be kept, at a cost. Where the unit varies, a far origin makes steps.
            origin = self.least - (self.most - self.least) if is_uniform else self.least / 2 + self.most / 2
            origin = math.floor(origin) + 0.5 if self._is_whole and not is_uniform else origin
        if is_uniform and (self.low, self.high) != (self.least, self.most):
            target = target._replace(low=self.low - origin, high=self.high - origin)
        peak = max(self.most - origin, origin - self.least, abs(self.low - origin)) / float(unit.min())
        precision, target = self._precision(peak, target)
        unit = unit if unit.ndim else unit.reshape((1,) * self._cells.ndim)
        inner = piecewise(
            lambda cells, unit: (cells - np.float64(origin)) / unit, precision, self._cells, unit
        )
        return self._draft(Mapping(self.low, self.high, origin, 0.0, unit), inner, target, is_exact)

    def _logarithms(self) -> Iterator[Draft]:
        """Code the logarithm of each cell's distance from zero. Cells too near to it to move are exact."""
        goal, cells, share = self._goal, self._cells, self._goal.target.value
        zero, dtype = np.float64(goal.zero), goal.dtype
        is_exact = piecewise(lambda each: goal.allowed(each, goal.limits) == 0, bool, cells) & self._is_known
        logarithms = piecewise(lambda each: np.log2(np.abs(each - zero)), float, cells)
        np.copyto(logarithms, np.nan, where=is_exact | self._is_marked)
        least, most = (float(end.reduce(logarithms, axis=None)) for end in (np.fmin, np.fmax))
        if self._is_whole:
            # Rounding adds up to half of 1, but never doubles an error.
            share = max(share - 0.5 / 2**least, share / 2) if least == least else 0
        else:
            share -= 4 * float(np.finfo(dtype).eps)
        if not (share > 0 and math.isfinite(most)):
            return
        shift = math.floor(least) - 1.0
        precision, target = self._precision(most - shift, Target("max_error", math.log2(1 + share)))
        signs = carried(cells < zero, is_exact | self._is_marked)
        mapping = Mapping(
            self.low, self.high, goal.zero, shift, np.ones((1,) * cells.ndim), compact_mask(signs)
        )
        inner, logarithms = (
            np.subtract(logarithms, shift, out=logarithms).astype(precision, copy=False),
            cells,
        )
        yield self._draft(mapping, inner, target, is_exact)

    def _precision(self, peak: float, target: Target) -> tuple[np.dtype, Target]:
        """Return the type for inner cells up to `peak`, and their `target` less what rounding to it takes."""
        is_single = 1e-30 < peak < min(tuning.Patches.single_up_to * target.value, 1e30)
        precision = np.dtype(np.float32 if is_single else float)
        value = max(min(target.value, 4 * peak) * _SHARE - _spacing(peak, precision), 0)
        return precision, held_in(precision, target._replace(value=value))

    def _draft(self, mapping: Mapping, inner: np.ndarray, target: Target, is_exact: Any) -> Draft:
        effort, marks = self._effort, inherited(self._is_marked | is_exact)
        data = encode_tile(Tile(inner, marks), target, effort).data
        unit = exact_tile(mapping.unit, effort)
        return Draft(mapped_tile(self._marks, mapping, unit, inner.dtype, data, effort.workers), is_exact)


def _spacing(size: float, dtype: np.dtype) -> float:
    """Return the distance between floats of this `size`."""
    limits = np.finfo(dtype)
    return max(math.ulp(size) * 2.0 ** (52 - limits.nmant), float(limits.smallest_subnormal))
