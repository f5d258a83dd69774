"""The arguments that both codecs take."""

import math
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from sketchtt._support.arrays.conventions import fits_integer_type
from sketchtt.api.goals import Goal, checked_goal


class Options(NamedTuple):
    """The goal, and the finite number that stands for a gap, if one was given."""

    goal: Goal
    missing: float | None = None

    def as_json(self) -> dict[str, Any]:
        """Return the arguments as an array's metadata holds them."""
        bounds = [end if math.isfinite(end) else None for end in (self.goal.low, self.goal.high)]
        arguments = {"bounds": None if bounds == [None, None] else bounds, "missing": self.missing}
        return {self.goal.name: self.goal.value} | {k: v for k, v in arguments.items() if v is not None}

    def fill_value(self, dtype: np.dtype) -> np.generic | None:
        """Return `missing` as a cell of `dtype` holds it."""
        if self.missing is None:
            return None
        if dtype.kind == "f":
            is_held = abs(self.missing) <= float(np.finfo(dtype).max)
        else:
            is_held = self.missing in (0, 1) if dtype.kind == "b" else fits_integer_type(self.missing, dtype)
        if not is_held:
            raise ValueError(f"missing={self.missing} is not a value of {dtype}")
        return dtype.type(self.missing)


def checked_options(
    max_error: Any = None, rmse: Any = None, tol: Any = None, bounds: Any = None, missing: Any = None
) -> Options:
    """Check the arguments of a codec."""
    goal = checked_goal(bounds, max_error=max_error, rmse=rmse, tol=tol)
    if missing is not None and not isinstance(missing, Real):
        raise TypeError(f"missing must be the number that stands for a gap, not {missing!r}")
    # NaN and the infinities are always kept, and JSON has no way to write them.
    if missing is None or not math.isfinite(missing):
        return Options(goal)
    return Options(goal, int(missing) if isinstance(missing, Integral) else float(missing))
