"""What the operators multiply: NumPy arrays, and SciPy's sparse matrices and arrays."""

from typing import Any, TypeAlias

import numpy as np

from sketchtt.arrays import is_a
from sketchtt.train.cores import numeric_array

# An ndarray or a sparse array, whose classes cannot be named without importing `scipy.sparse`.
Operand: TypeAlias = Any


def is_sparse(x: Any) -> bool:
    """Say whether `x` is one of SciPy's sparse matrices or arrays."""
    return is_a(x, "scipy", "sparray", "spmatrix")


def checked_operand(x: Any, name: str) -> Operand:
    """Return `x` as finite numbers, in COO format if it is sparse. The result may be `x` itself."""
    if is_a(x, "scipy", "LinearOperator"):
        raise TypeError(f"{name} is a LinearOperator; multiply it by the sketch's to_linear_operator()")
    if not is_sparse(x):
        return numeric_array(x, name)
    entries = x.tocoo()
    if not (finite := np.isfinite(entries.data)).all():
        first = finite.argmin()
        position = tuple(int(index[first]) for index in entries.coords)
        raise ValueError(f"{name} holds {entries.data[first]} at position {position}; values must be finite")
    return entries


def checked_columns(x: Any, name: str, rows: int) -> Operand:
    """Do as `checked_operand` does, for a vector or a matrix of so many `rows`."""
    array = checked_operand(x, name)
    if array.ndim not in (1, 2) or array.shape[0] != rows:
        raise ValueError(f"{name} must be a vector or a matrix of {rows} rows, not of shape {array.shape}")
    return array


def for_kernel(array: np.ndarray) -> np.ndarray:
    """Return `array` as aligned float64 or complex128, which the kernels that apply tables take."""
    return np.require(array, complex if array.dtype.kind == "c" else float, "A")
