"""What the encoder of a tile is asked for."""

import math
from typing import Literal, NamedTuple

import numpy as np

from sketchtt import tuning
from sketchtt.stt.cells import range_of
from sketchtt.target import Target

Level = Literal["fast", "default", "best"]


class Effort(NamedTuple):
    """The means of encoding one tile."""

    workers: int
    level: Level = "default"


def held_in(dtype: np.dtype, target: Target) -> Target:
    """Return `target` with the ends of its range moved inward to values of `dtype`."""
    low, high = _inward(target.low, 1, dtype), _inward(target.high, -1, dtype)
    if low > high:
        raise ValueError(f"no value of {dtype} lies within bounds=({target.low:g}, {target.high:g})")
    return target._replace(low=low, high=high)


def bias_allowed(target: Target, rmse: float, is_stamped: bool = False) -> float:
    """Return how far the mean of floats may move, in cells that have come back with this `rmse`."""
    share = tuning.Balancing.stamped_bias_share if is_stamped else tuning.Balancing.bias_share
    return share * (target.value if target.is_bound else rmse)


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
