"""A goal in the data's units, as it applies to stored numbers, which may be packed."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from sketchtt.arrays import Conventions
from sketchtt.arrays.conventions import PACKING, unpacked
from sketchtt.coding.specials import is_gap
from sketchtt.stt.cells import range_of
from sketchtt.target import Target

RELATIVE = "max_relative_error"
# How many units in the last place a bound is moved inward, until it is a value that a cell may take.
_STEPS = np.array([-1, 0, *2.0 ** np.arange(62)])


class StoredGoal:
    """A stored number s stands for `scale` times ``s - zero``, as nearly as its unpacking rounds."""

    def __init__(self, dtype: np.dtype, target: Target, conventions: Conventions | None) -> None:
        self.dtype, self.target, self.conventions = dtype, target, conventions or Conventions(dtype)
        unpack, packing = self.conventions.unpack, self.conventions.packing
        self._value_type = self.conventions.unpacked_dtype(dtype)
        # Integers with gaps may be unpacked only to make room for NaN.
        self.is_packed = bool(unpack) and (bool(packing) or not np.can_cast(dtype, self._value_type))
        self._packing = PACKING | dict(packing) if self.is_packed else PACKING
        scale, offset = (np.float64(value.real) for value in self._packing.values())
        self.scale, self.zero = float(scale), float(0 - offset / scale)
        self.is_relative = target.measure == RELATIVE
        # Whether each cell has a bound of its own.
        self.varies = self.is_relative or target.limits is not None
        self.limits = np.asarray(target.value if target.limits is None else target.limits)
        self.keeps_mean = (self.is_packed or dtype.kind == "f") and not self.is_relative

    def values(self, cells: np.ndarray) -> np.ndarray:
        """Return stored `cells` in the data's units."""
        return self.conventions.unpack(cells) if self.conventions.unpack and self.is_packed else cells

    @property
    def is_smooth(self) -> bool:
        """Whether near numbers have near values, which they need not if those are integers that overflow."""
        is_float = not self.is_packed or self._value_type.kind == "f"
        return self.dtype.kind != "b" and is_float and math.isfinite(self.zero + self.scale)

    @cached_property
    def _types(self) -> list[np.dtype]:
        """The types in which one library or another unpacks, the coarsest first."""
        types = {np.dtype(float), self.dtype, self._value_type, *map(np.result_type, self._packing.values())}
        return sorted((each for each in types if each.kind == "f"), key=lambda each: each.itemsize)

    def _rounding(self, size: Any) -> Any:
        """Return by how many stored units unpacking may change a difference of numbers of this `size`."""
        limits = np.finfo(self._types[0])
        # The conversion, the product and the sum are rounded, for both numbers.
        fixed = float(limits.eps) * abs(self.zero) + 2 * float(limits.smallest_subnormal) / abs(self.scale)
        return 3 * float(limits.eps) * size + fixed

    def zero_to_keep(self, least: float, most: float) -> float | None:
        """Return the number from `least` to `most` that unpacks to 0, or is at an end and nearest to it."""
        zero = float(self.dtype.type(self.zero) if self.dtype.kind == "f" else np.rint(self.zero))
        is_zero = least <= zero <= most and abs(zero - self.zero) <= self._rounding(abs(zero))
        return zero if is_zero or zero in (least, most) else None

    def stored_error(self, error: Any, size: Any) -> Any:
        """Return how far stored numbers of this `size` may move, if their values may move by `error`."""
        if not self.is_packed:
            return error
        error = np.minimum(error / abs(self.scale), 1e307)
        return np.maximum(error - (1 + self.is_relative) * self._rounding(size + error), 0)

    def allowed(self, cells: np.ndarray, limits: np.ndarray) -> Any:
        """Return how far each of the stored `cells` may move, given its own of the `limits`."""
        if self.is_relative:
            # Whoever checks this may multiply in the data's type.
            eps = float(np.finfo(self.dtype if self.dtype.kind == "f" else float).eps)
            limits = np.abs(cells - np.float64(self.zero)) * (
                self.target.value * abs(self.scale) * (1 - 2 * eps)
            )
        return self.stored_error(limits, np.abs(cells, dtype=float) if self.is_packed else 0)

    def is_beyond(self, cells: np.ndarray, decoded: np.ndarray, limits: np.ndarray) -> np.ndarray:
        """Return a mask of the `decoded` cells that have moved too far."""
        return np.abs(np.subtract(decoded, cells, dtype=float)) > self.allowed(cells, limits)

    def has_fill_within(self, least: float, most: float) -> bool:
        return any(
            test is np.equal and least <= float(value) <= most for test, value, _ in self.conventions.gaps
        )

    def stored_bounds(self, least: float = -math.inf, most: float = math.inf) -> tuple[float, float]:
        """Return the range of stored numbers to keep to, for values from `least` to `most`."""
        low, high, sign = self.target.low, self.target.high, 1 if self.scale > 0 else -1
        low, high = (
            self._inward(low, sign) if least < low else -sign * math.inf,
            self._inward(high, -sign) if most > high else sign * math.inf,
        )[::sign]
        if low > high:
            raise self._no_value()
        return low, high

    def with_bounds(self, low: float, high: float) -> Target:
        """Return the target with the values of these stored numbers as its bounds."""
        ends = [
            end * self.scale if math.isinf(end) else float(self.values(np.array([end], self.dtype))[0])
            for end in (low, high)
        ]
        return self.target._replace(low=min(ends), high=max(ends))

    def _inward(self, bound: float, direction: int) -> float:
        """Return the nearest stored number in `direction` from `bound` that is within bounds and no gap."""
        (least, most), dtype, gaps = range_of(self.dtype), self.dtype, self.conventions.gaps
        least = max([least, *(float(value) for test, value, _ in gaps if test is np.less)])
        most = min([most, *(float(value) for test, value, _ in gaps if test is np.greater)])
        start = np.clip(np.float64(bound) / self.scale + self.zero, least, most)
        if dtype.kind == "f":
            step = abs(start.astype(dtype) - np.nextafter(start.astype(dtype), 0))
            step = max(step, np.finfo(dtype).smallest_subnormal)
        else:
            start, step = np.rint(start), max(math.ulp(start), 1)
        cells = np.clip(start + direction * float(step) * _STEPS, least, most).astype(dtype)
        is_good, types = ~is_gap(cells, self.conventions), self._types if self.is_packed else []
        for values in [self.values(cells), *(unpacked(self._packing, each, cells) for each in types)]:
            is_good &= (self.target.low <= values.astype(float)) & (values.astype(float) <= self.target.high)
        if not is_good.any():
            raise self._no_value()
        return float(cells[is_good.argmax()])

    def _no_value(self) -> ValueError:
        low, high = self.target.low, self.target.high
        return ValueError(f"no value of {self.dtype} lies within bounds=({low:g}, {high:g}) and is no gap")
