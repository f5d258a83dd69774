"""The cells of any variable, seen as one of the few types that are coded. No bit changes."""

from typing import Any

import numpy as np

from sketchtt.arrays import is_a
from sketchtt.io.datasets.model import StoredVariable
from sketchtt.stt.header import FILE_DTYPES


def coded_dtype(variable: StoredVariable) -> np.dtype:
    """Return the type of the numbers that the cells stand for, or else an opaque one."""
    dtype, conventions = np.dtype(variable.values.dtype), variable.conventions
    # Complex numbers may be records, whose real part must then come first.
    is_swapped = bool(dtype.names) and not dtype.names[0].lower().startswith("r")
    has_parts = all(dtype[name].kind == "f" for name in dtype.names or ())
    if conventions and conventions.dtype.itemsize == dtype.itemsize and has_parts and not is_swapped:
        dtype = conventions.dtype
    dtype = np.dtype(np.int64) if dtype.kind in "mM" else dtype
    if dtype.hasobject and dtype.names:
        raise TypeError(f"its records of type {dtype} hold objects, and cannot be stored")
    return FILE_DTYPES[FILE_DTYPES.index(dtype)] if dtype in FILE_DTYPES else np.dtype(f"V{dtype.itemsize}")


def is_numeric(variable: StoredVariable) -> bool:
    """Say whether the cells are coded as the numbers that they stand for, and so can be approximated."""
    return variable.conventions is not None and coded_dtype(variable).kind in "biufc"


def coded_cells(variable: StoredVariable) -> Any:
    """Return the values in `coded_dtype`, without reading any."""
    values, dtype = variable.values, coded_dtype(variable)
    if dtype == values.dtype:
        return values
    if is_a(values, "dask", "Array"):
        return values.map_blocks(_viewed, dtype, dtype=dtype, meta=np.empty((0,) * values.ndim, dtype))
    return _viewed(values, dtype) if isinstance(values, np.ndarray) else _Viewed(values, dtype)


def _viewed(cells: Any, dtype: np.dtype) -> np.ndarray:
    return np.asanyarray(cells).view(dtype)


class _Viewed:
    def __init__(self, values: Any, dtype: np.dtype) -> None:
        self._values, self.shape, self.dtype = values, tuple(values.shape), dtype
        self.chunks, self.order = getattr(values, "chunks", None), getattr(values, "order", "C")

    def __getitem__(self, key: Any) -> np.ndarray:
        return np.asanyarray(self._values[key], self._values.dtype).view(self.dtype)
