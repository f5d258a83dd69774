"""Which of a file's arrays to take, and whether it is a tensor."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sketchtt._support.memory import require_memory
from sketchtt._support.notices import warn_caller

_MOST_LISTED = 30


def choose_key(
    shapes: Mapping[str, tuple[int, ...]], key: str | int | None, plain: Sequence[str] = ()
) -> str:
    """Return `key` if it names one of the arrays in `shapes`, or without a key the name of the only one.

    A lone array among the `plain` ones needs no key beside records and objects, unless it is a mere number.
    """
    if not shapes:
        raise ValueError("it holds no array of numbers")
    if key is None and len(shapes) == 1:
        return next(iter(shapes))
    if key is None and len(plain) == 1 and math.prod(shapes[plain[0]]) > 1:
        others = ", ".join(repr(name) for name in shapes if name != plain[0])
        warn_caller(f"the array {plain[0]!r} was read; set key to read {others}")
        return plain[0]
    if key is not None:
        for name in (str(key), str(key).strip("/")):
            if name in shapes:
                return name
    listing = ", ".join(f"{name!r} {shape}" for name, shape in list(shapes.items())[:_MOST_LISTED])
    if len(shapes) > _MOST_LISTED:
        listing += f" and {len(shapes) - _MOST_LISTED} more"
    problem = "it holds several arrays" if key is None else f"it has no array of numbers named {key!r}"
    raise ValueError(f"{problem}; set key to one of: {listing}")


def holds_numbers(dtype: Any) -> bool:
    """Tell whether `dtype` is boolean, integer, real or complex."""
    return np.dtype(dtype).kind in "biufc"


def require_room(path: Path | str, shape: tuple[int, ...], dtype: Any) -> None:
    """Refuse to load an array that would not fit in memory."""
    require_memory(math.prod(shape) * np.dtype(dtype).itemsize, f"an array of shape {shape} from {path}")
