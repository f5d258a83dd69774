"""Stored numbers as other cells, for which the goal is one bound or an RMSE. `repairs` judges the result."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from sketchtt import tuning
from sketchtt.coding.filling import carried
from sketchtt.coding.settings import Effort
from sketchtt.coding.stored_goal import StoredGoal
from sketchtt.coding.tile_encoder import encode_tile, exact_tile
from sketchtt.stt.mapping import Mapping, piecewise
from sketchtt.stt.marks import compact_mask, inherited, marks_as_bytes
from sketchtt.stt.nested import mapped_tile
from sketchtt.stt.tile import Tile
from sketchtt.target import Target

# The share of a bound that is not needed for the roundings of a mapping in double precision.
_SHARE = 1 - 2.0**-20


class Draft(NamedTuple):
    """The bytes of a tile that has skipped some more cells, since these must be `exact`."""

    data: bytes
    exact: Any = np.False_


class Drafter:
    """Drafts for a `tile` whose cells must come back from `low` to `high`."""

    def __init__(self, tile: Tile, goal: StoredGoal, low: float, high: float, effort: Effort) -> None:
        self._goal, self._effort, self._is_marked = goal, effort, tile.is_marked
        self._cells, self._marks = (
            carried(tile.cells, self._is_marked),
            marks_as_bytes(tile.marks, effort.workers),
        )
        self._least, self._most = float(self._cells.min()), float(self._cells.max())
        self._low, self._high = (min(max(end, low), high) for end in (self._least, self._most))
        self.peak, self._is_whole = max(-self._least, self._most), goal.dtype.kind != "f"
        self._one = np.ones((1,) * tile.cells.ndim)

    def within_bounds(self) -> Iterator[Draft]:
        """Propose drafts for a goal that holds in every cell."""
        goal = self._goal
        if goal.is_relative:
            yield from self._logarithms()
            if self._is_whole:
                # Where the cells are of one size, the rounding of a power wastes more than one bound does.
                nearest = self._one * min(max(goal.zero, self._least), self._most)
                yield from self._scaled(goal.allowed(nearest, goal.limits))
            return
        bounds = goal.stored_error(compact_mask(self._one * goal.limits), self.peak)
        yield from self._scaled(bounds)
        if sum(length > 1 for length in bounds.shape) > 1 and bounds.any():
            yield from self._scaled(np.where(bounds > 0, bounds[bounds > 0].min(), 0))

    def within_rmse(self, rmse: float) -> Draft:
        """Return a draft whose inner cells have this `rmse`, in stored units."""
        return self._linear(self._one, Target("rmse", rmse), np.False_)

    def _scaled(self, bounds: np.ndarray) -> Iterator[Draft]:
        """Divide the cells by their bounds, less what rounding to the data's type may add."""
        bounds = np.minimum(bounds, 2 * (max(self._most, self._high) - min(self._least, self._low)))
        if self._is_whole:
            # What lies within a half of an integer is rounded to it.
            unit, is_exact = np.floor(bounds) + 0.5, bounds < 1
        else:
            least, most = self._ranges(bounds.shape)
            rounding = _spacing(np.maximum(-least, most) + bounds, self._goal.dtype) / 2
            unit, is_exact = np.maximum(bounds - rounding, bounds / 2), bounds <= rounding / 2**10
            # Many units must keep their few digits, which make them cheap to store.
            unit = unit if self._are_few(bounds.shape) else bounds
        if not is_exact.all():
            unit = compact_mask(np.where(is_exact, unit[~is_exact].min(), unit))
            bound = unit.item() if unit.size == 1 else 1.0
            yield self._linear(unit / bound, Target("max_error", bound), is_exact)

    def _are_few(self, shape: tuple[int, ...]) -> bool:
        """Say whether an array of this `shape` costs little beside the tile."""
        return math.prod(shape) * tuning.Patches.cells_for_each_origin <= self._cells.size

    def _ranges(self, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
        """Return the least and the greatest cell that each entry of an array of this `shape` applies to."""
        if math.prod(shape) == 1 or not self._are_few(shape):
            return self._one * self._least, self._one * self._most
        axes = tuple(axis for axis, length in enumerate(shape) if length == 1)
        return self._cells.min(axes, keepdims=True).astype(float), self._cells.max(
            axes, keepdims=True
        ).astype(float)

    def _linear(self, unit: np.ndarray, target: Target, is_exact: Any) -> Draft:
        """An inner cell of 0 is kept, at a cost. So it stands for the number that must stay, or for none."""
        least, most = self._ranges(unit.shape)
        origin = np.floor(least / 2 + most / 2) + 0.5 if self._is_whole else least / 2 + most / 2
        if (zero := self._goal.zero_to_keep(self._low, self._high)) is not None:
            origin = np.where((least <= zero) & (zero <= most), zero, origin)
        if unit.size == 1 and (self._low, self._high) != (self._least, self._most):
            target = target._replace(low=self._low - origin.item(), high=self._high - origin.item())
        peak = float((np.maximum(most - origin, origin - least) / unit).max())
        precision, target = self._precision(peak, target)
        inner = piecewise(lambda x, origin, unit: (x - origin) / unit, precision, self._cells, origin, unit)
        return self._draft(Mapping(self._low, self._high, unit, origin), inner, target, is_exact)

    def _logarithms(self) -> Iterator[Draft]:
        """Code the logarithm of each cell's distance from zero. Cells too near to it to move are exact."""
        goal, cells, share, zero = (
            self._goal,
            self._cells,
            self._goal.target.value,
            np.float64(self._goal.zero),
        )
        inner = piecewise(
            lambda x: np.log2(np.abs(x - zero) * (goal.allowed(x, goal.limits) > 0)), float, cells
        )
        is_exact = np.isinf(inner)
        np.copyto(inner, np.nan, where=is_exact)
        least, most = (float(end.reduce(inner, axis=None)) for end in (np.fmin, np.fmax))
        if math.isnan(least):
            return
        if self._is_whole:
            # Rounding adds up to a half, but never doubles an error.
            share = max(share - 0.5 / 2 ** max(least, 0), share / 2)
        elif (share := share - 4 * float(np.finfo(goal.dtype).eps)) <= 0:
            return
        shift, signs = math.floor(least) - 1.0, compact_mask(carried(cells < zero, is_exact))
        precision, target = self._precision(most - shift, Target("max_error", math.log2(1 + share)))
        inner = np.subtract(inner, shift, out=inner).astype(precision, copy=False)
        mapping = Mapping(self._low, self._high, self._one, self._one * zero, signs, shift)
        yield self._draft(mapping, inner, target, is_exact)

    def _precision(self, peak: float, target: Target) -> tuple[np.dtype, Target]:
        """Return the type for inner cells up to `peak`, and their `target` less what rounding to it takes."""
        peak = max(peak, target.low, -target.high)
        is_single = 1e-30 < peak < min(tuning.Patches.single_up_to * target.value, 1e30)
        precision = np.dtype(np.float32 if is_single else float)
        value = max(min(target.value, 4 * peak) * _SHARE - float(_spacing(peak, precision)), 0)
        # The mapping clips again, so bounds without a value of this type between them may widen.
        low, high = (float(precision.type(end)) for end in (target.low, target.high))
        return precision, target._replace(value=value, low=low, high=high)

    def _draft(self, mapping: Mapping, inner: np.ndarray, target: Target, is_exact: Any) -> Draft:
        effort, marks = self._effort, inherited(self._is_marked | is_exact)
        for mask, _ in marks:
            # This saves a copy of the cells.
            np.copyto(inner, np.nan, where=mask)
        data = encode_tile(Tile(inner, marks), target, effort).data
        arrays = [exact_tile(each, effort) for each in (mapping.unit, mapping.origin)]
        return Draft(mapped_tile(self._marks, mapping, arrays, inner.dtype, data, effort.workers), is_exact)


def _spacing(size: Any, dtype: np.dtype) -> Any:
    """Return the distance between floats of this `size`."""
    limits = np.finfo(dtype)
    return np.maximum(np.spacing(size) * 2.0 ** (52 - limits.nmant), float(limits.smallest_subnormal))
