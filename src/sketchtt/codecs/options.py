"""The arguments that both codecs take."""

import math
from numbers import Integral, Real
from typing import Any, Literal, NamedTuple

import numpy as np

from sketchtt.arrays.conventions import fits_integer_type
from sketchtt.coding.levels import checked_level
from sketchtt.coding.settings import Level
from sketchtt.target import Target, checked_target

NO_FILL: Literal["none"] = "none"


class Options(NamedTuple):
    """The target, and the finite number that stands for a gap, `NO_FILL`, or ``None`` if that is unknown."""

    target: Target
    missing: float | Literal["none"] | None = None
    effort: Level = "default"

    @property
    def promise(self) -> tuple[Any, ...]:
        """What holds for the decoded cells. Codecs that differ only in effort may share layers."""
        return self.target, self.missing

    def as_json(self) -> dict[str, Any]:
        """Return the arguments as an array's metadata holds them."""
        bounds = [end if math.isfinite(end) else None for end in (self.target.low, self.target.high)]
        arguments = {
            "bounds": None if bounds == [None, None] else bounds,
            "missing": self.missing,
            "effort": None if self.effort == "default" else self.effort,
        }
        return {str(self.target.measure): self.target.value} | {
            k: v for k, v in arguments.items() if v is not None
        }

    def may_gain_zeros(self, dtype: np.dtype) -> bool:
        """Say whether small values may come back as 0. It must not be a gap, nor hide a part of an RMSE."""
        is_cellwise = self.target.is_bound or dtype.kind != "f"
        return is_cellwise and self.missing not in (None, 0) and self.target.low <= 0 <= self.target.high

    def fill_value(self, dtype: np.dtype) -> np.generic | None:
        """Return `missing` as a cell of `dtype` holds it."""
        if self.missing is None or isinstance(self.missing, str):
            return None
        if dtype.kind == "f":
            is_held = abs(self.missing) <= float(np.finfo(dtype).max)
        else:
            is_held = self.missing in (0, 1) if dtype.kind == "b" else fits_integer_type(self.missing, dtype)
        if not is_held:
            raise ValueError(f"missing={self.missing} is not a value of {dtype}")
        return dtype.type(self.missing)


def checked_options(
    max_error: Any = None,
    rmse: Any = None,
    tol: Any = None,
    bounds: Any = None,
    missing: Any = None,
    effort: Any = "default",
) -> Options:
    """Check the arguments of a codec."""
    target = checked_target(bounds=bounds, max_error=max_error, rmse=rmse, tol=tol)
    return Options(target, _checked_missing(missing), checked_level(effort))


def _checked_missing(missing: Any) -> float | Literal["none"] | None:
    if isinstance(missing, str) and missing == NO_FILL:
        return NO_FILL
    if missing is not None and not isinstance(missing, Real):
        raise TypeError(f'missing must be the number that stands for a gap, or "none", not {missing!r}')
    # NaN and the infinities are always kept, and JSON has no way to write them.
    if missing is None or not math.isfinite(missing):
        return None
    return int(missing) if isinstance(missing, Integral) else float(missing)
