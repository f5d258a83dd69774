"""Any block, slice or list as an ndarray of numbers."""

from typing import Any

import numpy as np

from sketchtt.arrays.alignment import aligned_slices
from sketchtt.arrays.containers import unwrap
from sketchtt.arrays.decoding import DecodedArray
from sketchtt.arrays.kinds import as_values, holds_containers, is_a, numeric_dtype
from sketchtt.arrays.masks import refuse_masked, stack


def plain_array(values: Any, subject: str, shape: tuple[int, ...] | None = None) -> np.ndarray:
    """Return `values` as an ndarray of numbers, refusing masked cells and any shape but `shape`."""
    return refuse_masked(array_with_gaps(values, subject, shape), subject)


def array_with_gaps(values: Any, subject: str, shape: tuple[int, ...] | None = None) -> np.ndarray:
    """Like `plain_array`, but return a masked array if any cell is a gap."""
    is_nested = holds_containers(values)
    array = _load(list(aligned_slices(values)) if is_nested else values, subject, is_nested)
    numeric_dtype(array.dtype, subject)
    if shape is not None and array.shape != shape:
        raise ValueError(f"{subject} has shape {array.shape}, but {shape} was expected")
    return array if np.ma.is_masked(array) else np.asarray(array)


def _load(values: Any, subject: str, is_nested: bool) -> np.ndarray:
    """Return `values` in memory, as a masked array if it has gaps."""
    join: Any = np.asanyarray
    if is_nested:
        values, join = [_load(item, subject, holds_containers(item)) for item in values], stack
    elif type(values) not in (np.ndarray, float, int):
        values, _ = unwrap(values)
    # Converting these would drop their masks.
    if isinstance(values, DecodedArray) or is_a(values, "netCDF4", "Variable"):
        values = values[...]
    elif is_a(values, "dask", "Array"):
        values = values.compute()
    try:
        return as_values(join(values))
    except ValueError as error:
        raise ValueError(f"{subject} is not an array: {error}") from error
