"""The goal of `compress`, and the range that decoded values must stay in."""

import math
from typing import Any, NamedTuple

import numpy as np

from sketchtt._support.checks import finite_number
from sketchtt.coding.settings import TileGoal
from sketchtt.stt.cells import range_of
from sketchtt.stt.container import DTYPES, Header
from sketchtt.train.ranks import check_tolerance


class Goal(NamedTuple):
    """The name of the argument that was given, its value, and the bounds."""

    name: str
    value: float
    low: float = -math.inf
    high: float = math.inf

    def for_tiles(self, dtype: np.dtype, error: float | None = None) -> TileGoal:
        """Return the goal in the encoder's terms. An `error` is the RMSE that the whole data may have."""
        low, high = _inward(self.low, 1, dtype), _inward(self.high, -1, dtype)
        if low > high:
            raise ValueError(f"no value of {dtype} lies within bounds=({self.low:g}, {self.high:g})")
        is_relative = self.name == "tol" and error is None
        return TileGoal(
            self.value if error is None else error, self.name == "max_error", low, high, is_relative
        )

    def check(self, header: Header, rmse: float | None) -> None:
        """Refuse a result that misses an error goal, which only the bounds can make it do."""
        reached = {"max_error": header.max_error, "rmse": header.rmse, "tol": header.error}.get(self.name, 0)
        if reached > self.value or (rmse is not None and header.rmse > rmse):
            raise ValueError(
                f"{self.name}={self.value:g} cannot be met, because the data has values outside "
                f"bounds=({self.low:g}, {self.high:g}): the largest error would be {header.max_error:.3g}, "
                f"the RMSE {header.rmse:.3g} and the relative error {header.error:.3g}"
            )


def checked_goal(bounds: Any, **goals: Any) -> Goal:
    """Return the one of `goals` that is given."""
    given = {name: value for name, value in goals.items() if value is not None}
    if len(given) != 1:
        *first, last = goals
        raise ValueError(
            f"give one of {', '.join(first)} and {last}{', not ' * bool(given)}{' and '.join(given)}"
        )
    ((name, value),) = given.items()
    value = check_tolerance(value) if name == "tol" else finite_number(value, name, name == "max_error")
    return Goal(name, value, *_checked_bounds(bounds))


def checked_dtype(dtype: np.dtype) -> np.dtype:
    """Return `dtype` in this machine's byte order, if it can be stored."""
    if dtype.kind == "c":
        raise TypeError(
            "complex data cannot be compressed; compress its real and imaginary parts, or use decompose"
        )
    if dtype.newbyteorder("=") not in DTYPES:
        raise TypeError(f"data of dtype {dtype} cannot be compressed; convert it to float64")
    return DTYPES[DTYPES.index(dtype.newbyteorder("="))]


def _checked_bounds(bounds: Any) -> tuple[float, float]:
    message = f"bounds must be a pair (low, high) of numbers or None, with low at most high, not {bounds!r}"
    try:
        low, high = (None, None) if bounds is None else bounds
        low, high = -math.inf if low is None else low + 0.0, math.inf if high is None else high + 0.0
        if low <= high and low < math.inf and high > -math.inf:
            return float(low), float(high)
    except (TypeError, ValueError):
        raise TypeError(message) from None
    raise ValueError(message)


def _inward(bound: float, direction: int, dtype: np.dtype) -> float:
    """Return the nearest value of `dtype` in `direction` from `bound`, or an infinity if there is none."""
    least, most = range_of(dtype)
    if not least <= bound <= most:
        beyond = math.copysign(math.inf, bound)
        if beyond * direction > 0:
            raise ValueError(f"no value of {dtype} lies within the bound {bound:g}")
        return beyond
    if dtype.kind != "f":
        return float(math.ceil(bound) if direction > 0 else math.floor(bound))
    nearest = dtype.type(bound)
    is_outside = (float(nearest) - bound) * direction < 0
    return float(np.nextafter(nearest, dtype.type(direction * math.inf)) if is_outside else nearest)
