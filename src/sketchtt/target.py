"""What a user asks for: ranks, an error in any unit, or a size."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sketchtt._support.checks import finite_number
from sketchtt.train.ranks import check_tolerance

# A relative tolerance lies below 1, and its square must not underflow.
_TIGHTEST, _LOOSEST = 1e-100, 0.999


class Target(NamedTuple):
    """The name of a goal's argument, such as ``tol`` or ``max_error``, as a `measure`, and its `value`.

    Without a measure the `ranks` are to be met, and with one they are caps.
    """

    measure: str | None = None
    value: float = 0.0
    ranks: Any = None
    # The range that decoded values must stay in.
    low: float = -math.inf
    high: float = math.inf
    # Whether the mean to keep is that of the cells as given, and not as clipped to that range.
    repays_clipping: bool = False
    # A ``max_error`` that varies, as doubles with an axis for each of the data's. `value` is their greatest.
    limits: np.ndarray | None = None

    @property
    def is_bound(self) -> bool:
        """Whether the error holds in every cell, and not on average."""
        return self.measure == "max_error"

    def __str__(self) -> str:
        """The goal as it is written in a call."""
        if self.limits is not None:
            return f"max_error={self.limits.min():g} to {self.value:g}"
        return f"{self.measure}={self.value:g}"

    @property
    def has_range(self) -> bool:
        return (self.low, self.high) != (-math.inf, math.inf)

    def within(self, corner: Sequence[int], shape: Sequence[int]) -> "Target":
        """Return the target of a box of the data."""
        if self.limits is None:
            return self
        # The shape of a stream was not known when the limits were checked.
        limits = self.limits[(None,) * max(len(shape) - self.limits.ndim, 0)]
        sides = list(zip(corner, shape, limits.shape, strict=False))
        if limits.ndim > len(shape) or any(1 < own < i + n for i, n, own in sides):
            raise ValueError(f"max_error has shape {self.limits.shape}, which does not broadcast to the data")
        limits = limits[tuple(slice(i, i + n) if own > 1 else slice(None) for i, n, own in sides)]
        return self._replace(value=float(limits.max()), limits=limits if np.ptp(limits) else None)

    def as_rmse(self, rmse: float) -> "Target":
        """Return the same target, with this root mean square in place of its error."""
        return self._replace(measure="rmse", value=rmse)

    def rmse_at(self, peak: float) -> float:
        """Return the RMSE that a PSNR stands for."""
        return peak * 10 ** (-self.value / 20)

    def relative_to(self, size: float) -> float:
        """Return an RMSE as a tolerance, for data whose root mean square is `size`."""
        return max(self.value / size, _TIGHTEST) if self.value < _LOOSEST * size else _LOOSEST

    def reached(self, rmse: float, relative: float, largest: float = math.nan) -> float:
        """Return the one of these errors that this target limits; 0 if it limits none."""
        return {"rmse": rmse, "tol": relative, "max_error": largest}.get(self.measure or "", 0.0)


def checked_target(
    rank: Any = None, bounds: Any = None, is_optional: bool = False, **measures: Any
) -> Target:
    """Return the one of `measures` that is given."""
    given = {name: value for name, value in measures.items() if value is not None}
    if is_optional and not given:
        return Target(None, 0.0, rank)
    if len(given) != 1:
        *first, last = measures
        choices = f"one of {', '.join(first)} and {last}"
        raise ValueError(f"give only {choices}, not {' and '.join(given)}" if given else f"give {choices}")
    ((name, value),) = given.items()
    if name == "max_relative_error" and finite_number(value, name, True) >= 1:
        raise ValueError(f"max_relative_error must be below 1, as 0.01 is for 1%, not {value!r}")
    if name == "max_relative_error" and not value:
        name = "max_error"
    value = check_tolerance(value) if name == "tol" else finite_number(value, name, name == "max_error")
    return Target(name, value, rank, *_checked_bounds(bounds))


def full_scale(dtype: np.dtype) -> float:
    """Return the peak of a PSNR for a type that pictures have, and 0 for other types."""
    return float(np.iinfo(dtype).max) if dtype.kind == "u" and dtype.itemsize <= 2 else 0.0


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
