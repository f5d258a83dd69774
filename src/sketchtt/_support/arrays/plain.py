"""Checks on what other libraries hand over as data."""

from typing import Any

import numpy as np


def numeric_dtype(dtype: Any, subject: str) -> np.dtype:
    """Return `dtype` as NumPy's, or raise ``TypeError`` if `subject` does not hold numbers."""
    dtype = np.dtype(dtype)
    if dtype.kind not in "biufc":
        raise TypeError(f"{subject} must hold numbers, but its dtype is {dtype}")
    return dtype


def known_shape(shape: Any) -> tuple[int, ...]:
    """Return `shape` as Python integers, whose products cannot overflow."""
    if shape is None or any(length is None for length in shape):
        raise ValueError(f"the data must have a known shape, not {shape}")
    return tuple(int(length) for length in shape)


def plain_array(values: Any, subject: str, shape: tuple[int, ...] | None = None) -> np.ndarray:
    """Return `values` as an ndarray of numbers, refusing masked cells and any shape but `shape`."""
    try:
        array = np.asanyarray(values)
    except ValueError as error:
        raise ValueError(f"{subject} is not an array: {error}") from error
    numeric_dtype(array.dtype, subject)
    if shape is not None and array.shape != shape:
        raise ValueError(f"{subject} has shape {array.shape}, but {shape} was expected")
    # netCDF wraps every read in a masked array, so only cells that are really masked count.
    if np.ma.is_masked(array):
        first = np.unravel_index(np.ma.getmaskarray(array).argmax(), array.shape)
        raise ValueError(
            f"{subject} has a masked value at its index {tuple(map(int, first))}; "
            "fill missing values first, for example with numpy.ma.filled"
        )
    return np.asarray(array)
