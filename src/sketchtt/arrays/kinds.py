"""What an object is and what its cells are, found without importing its library."""

from collections import deque
from functools import lru_cache
from itertools import chain
from numbers import Number
from typing import Any

import numpy as np

from sketchtt._support.axes import MOST_AXES

SEQUENCES = (list, tuple, deque)
_COMPLEX_FIELDS = (("real", "imag"), ("real", "imaginary"), ("re", "im"), ("r", "i"))


def is_a(data: Any, package: str, *names: str) -> bool:
    """Say whether `data` is an instance of a class of `package`, with one of `names` if any are given."""
    return descends(type(data), package, names)  # type: ignore[arg-type]


@lru_cache(maxsize=1024)
def descends(kind: type, package: str, names: tuple[str, ...]) -> bool:
    """Answer `is_a` for a class."""
    return any(
        str(base.__module__).partition(".")[0] == package and (not names or base.__name__ in names)
        for base in kind.__mro__
    )


def holds_containers(data: Any) -> bool:
    """Say whether `data` is a nested list with anything in it but numbers and bare ndarrays."""
    if not isinstance(data, SEQUENCES):
        return False
    level = [data]
    # Going level by level keeps the loop over cells in C.
    for _ in range(MOST_AXES):
        kinds = set(map(type, chain.from_iterable(level)))
        if not kinds or not all(issubclass(kind, SEQUENCES) for kind in kinds):
            return not all(kind is np.ndarray or issubclass(kind, Number | np.generic) for kind in kinds)
        level = list(chain.from_iterable(level))
    return False


def known_shape(shape: Any) -> tuple[int, ...]:
    """Return `shape` as Python integers, whose products cannot overflow."""
    if shape is None or any(length is None for length in shape):
        raise ValueError(f"the data must have a known shape, not {shape}")
    return tuple(int(length) for length in shape)


def value_dtype(dtype: Any) -> np.dtype:
    """Return NumPy's own type for complex records and for the types of ml_dtypes, and others as they are."""
    dtype = np.dtype(dtype)
    if fields := _complex_fields(dtype):
        return np.result_type(*(dtype[name] for name in fields), np.complex64)
    if dtype.type.__module__.partition(".")[0] == "ml_dtypes":
        return np.dtype(np.complex64 if "complex" in dtype.name else np.float32)
    return dtype


def numeric_dtype(dtype: Any, subject: str) -> np.dtype:
    """Return the `value_dtype`, or raise ``TypeError`` if `subject` does not hold numbers."""
    dtype = value_dtype(dtype)
    if dtype.kind not in "biufc":
        raise TypeError(f"{subject} must hold numbers, but its dtype is {dtype}")
    return dtype


def as_values(array: np.ndarray) -> np.ndarray:
    """Convert `array` to its `value_dtype`, keeping any mask."""
    dtype = value_dtype(array.dtype)
    if dtype == array.dtype:
        return array
    if not (fields := _complex_fields(array.dtype)):
        return array.astype(dtype)
    real, imag = (array[name] for name in fields)
    joined = np.empty(array.shape, dtype)
    joined.real, joined.imag = real, imag
    mask = np.ma.getmask(real) | np.ma.getmask(imag)
    return np.ma.array(joined, mask=mask) if mask.any() else joined


def _complex_fields(dtype: np.dtype) -> tuple[str, ...]:
    """Return the names of the real and the imaginary field, if a record is made of just those."""
    if len(dtype.names or ()) == 2:
        names = {name.lower(): name for name in dtype.names or () if dtype[name].kind in "iuf"}
        for pair in _COMPLEX_FIELDS:
            if names.keys() == set(pair):
                return tuple(names[part] for part in pair)
    return ()
