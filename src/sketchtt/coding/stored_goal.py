"""A goal in the data's units, as it applies to stored numbers, which may be packed."""

import math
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
        self.dtype, self.target, self.conventions = dtype, target, conventions
        self.is_packed = bool(conventions and conventions.unpack)
        self.scale, self.zero, self._packing, self._types = 1.0, 0.0, PACKING, [np.dtype(float)]
        if conventions and self.is_packed:
            self._packing = PACKING | dict(conventions.packing)
            scale, offset = (np.float64(np.real(value)) for value in self._packing.values())
            self.scale, self.zero = float(scale), float(-offset / scale)
            # Each library chooses one of these types to unpack in.
            types = [
                dtype,
                self.values(np.zeros(1, dtype)).dtype,
                *map(np.result_type, self._packing.values()),
            ]
            self._types += [each for each in types if each.kind == "f"]
        self.stored_zero = float(dtype.type(self.zero) if dtype.kind == "f" else np.rint(self.zero))
        self._coarsest = np.finfo(min(self._types, key=lambda each: each.itemsize))

    def values(self, cells: np.ndarray) -> np.ndarray:
        """Return stored `cells` in the data's units."""
        return self.conventions.unpack(cells) if self.conventions and self.conventions.unpack else cells

    @property
    def is_smooth(self) -> bool:
        """Whether near numbers have near values, which they need not if those are integers that overflow."""
        is_float = not self.is_packed or self.values(np.zeros(1, self.dtype)).dtype.kind == "f"
        return self.dtype.kind != "b" and is_float and math.isfinite(self.zero + self.scale)

    @property
    def is_relative(self) -> bool:
        return self.target.measure == RELATIVE

    @property
    def keeps_mean(self) -> bool:
        return (self.is_packed or self.dtype.kind == "f") and not self.is_relative

    @property
    def varies(self) -> bool:
        """Whether each cell has a bound of its own."""
        return self.is_relative or self.target.limits is not None

    @property
    def limits(self) -> np.ndarray:
        return np.asarray(self.target.value if self.target.limits is None else self.target.limits)

    def stored_error(self, error: Any, size: Any) -> Any:
        """Return how far stored numbers of this `size` may move, if their values may move by `error`."""
        if not self.is_packed:
            return error
        error, least = error / abs(self.scale), float(self._coarsest.smallest_subnormal) / abs(self.scale)
        # The conversion, the product and the sum are rounded, both before and after.
        margin = float(self._coarsest.eps) * (3 * size + abs(self.zero) + 3 * error) + 2 * least
        return np.maximum(error - (1 + self.is_relative) * margin, 0)

    def allowed(self, cells: np.ndarray, limits: np.ndarray) -> np.ndarray:
        """Return how far each of the stored `cells` may move, given its own of the `limits`."""
        if self.is_relative:
            # Whoever checks this may multiply in the data's type.
            eps = float(np.finfo(self.dtype if self.dtype.kind == "f" else float).eps)
            limits = np.abs(cells - np.float64(self.zero)) * (limits * (abs(self.scale) * (1 - 2 * eps)))
        return self.stored_error(limits, np.abs(cells, dtype=float) if self.is_packed else 0)

    def stored_bounds(self, least: float = -math.inf, most: float = math.inf) -> tuple[float, float]:
        """Return the range of stored numbers to keep to, for values from `least` to `most`."""
        low, high, sign = self.target.low, self.target.high, 1 if self.scale > 0 else -1
        ends = (
            self._inward(low, sign) if least < low else -sign * math.inf,
            self._inward(high, -sign) if most > high else sign * math.inf,
        )[::sign]
        if not ends[0] <= ends[1]:
            raise self._no_value()
        return ends[0], ends[1]

    def _inward(self, bound: float, direction: int) -> float:
        """Return the nearest stored number in `direction` from `bound` that is within bounds and no gap."""
        least, most = range_of(self.dtype)
        for test, value, _ in self.conventions.gaps if self.conventions else ():
            least, most = (
                (float(value) if test is np.less else least),
                (float(value) if test is np.greater else most),
            )
        least, most = max(least, range_of(self.dtype)[0]), min(most, range_of(self.dtype)[1])
        start = np.float64(min(max(bound / self.scale + self.zero, least), most))
        if self.dtype.kind == "f":
            step = float(abs(start.astype(self.dtype) - np.nextafter(start.astype(self.dtype), 0)))
            step = step or float(np.finfo(self.dtype).smallest_subnormal)
        else:
            start, step = np.rint(start), max(math.ulp(start), 1)
        cells = np.clip(start + direction * step * _STEPS, least, most).astype(self.dtype)
        is_good = ~is_gap(cells, self.conventions)
        for values in [self.values(cells), *(unpacked(self._packing, each, cells) for each in self._types)]:
            is_good &= (self.target.low <= values.astype(float)) & (values.astype(float) <= self.target.high)
        if not is_good.any():
            raise self._no_value()
        return float(cells[is_good.argmax()])

    def _no_value(self) -> ValueError:
        low, high = self.target.low, self.target.high
        return ValueError(f"no valid value of {self.dtype} lies within bounds=({low:g}, {high:g})")
