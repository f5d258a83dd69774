"""The factors of Kronecker and Khatri–Rao products: checked, scaled and cut into batches of columns."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from sketchtt._support.memory import require_memory
from sketchtt.sketching.operators.operands import Operand, checked_operand, for_kernel, is_sparse
from sketchtt.train.cores import core_type
from sketchtt.train.scaling import ldexp

# Numbers worked on at a time: enough to hide the cost of a call, and few enough to stay in the cache.
BATCH = 1 << 16
# Between these, a power of two and its inverse are both normal floats.
_PEAKS = 2.0**-1021, 2.0**1021

# Columns of moderate size, and for each the power of two that was taken out of it.
Scaled = tuple[Operand, np.ndarray]


class Factors:
    """A user's factors as matrices, each an ndarray or a CSC array. A vector is one column."""

    def __init__(self, factors: Iterable[Any]) -> None:
        if is_sparse(factors) or not np.iterable(factors):
            raise TypeError(
                f"factors must be a sequence of vectors or matrices, not {type(factors).__name__}"
            )
        arrays = [checked_operand(factor, f"factor {k}") for k, factor in enumerate(factors)]
        if not arrays:
            raise ValueError("there must be at least one factor")
        self._matrices = [_as_matrix(array, f"factor {k}") for k, array in enumerate(arrays)]
        self._are_vectors = all(array.ndim == 1 for array in arrays)
        self.dtype = core_type(*(array.dtype for array in arrays))
        self.rows, self.columns = zip(*(matrix.shape for matrix in self._matrices), strict=True)

    def sketch_kron(self, size: int, sketch: Callable[[Sequence[Scaled]], Scaled]) -> np.ndarray:
        """Return the sketch of the Kronecker product, which `sketch` makes from the scaled factors."""
        require_memory(48 * size * math.prod(self.columns), "the sketch")
        out = ldexp(*sketch([normalize_columns(matrix) for matrix in self._matrices])).astype(self.dtype)
        return out[:, 0] if self._are_vectors else out

    def sketch_khatri_rao(self, size: int, sketch: Callable[[Sequence[Scaled]], Scaled]) -> np.ndarray:
        """Return the sketch of the Khatri–Rao product, which `sketch` makes for each batch of columns."""
        if len(set(self.columns)) > 1:
            raise ValueError(f"the factors must have the same number of columns, not {self.columns}")
        count = self.columns[0]
        tallest = max([size, *(len(matrix) for matrix in self._matrices if not is_sparse(matrix))])
        require_memory(self.dtype.itemsize * (size * count + 12 * size + 2 * tallest), "the sketch")
        out = np.empty((size, count), self.dtype, order="F")
        step = max(1, BATCH // tallest)
        for start in range(0, count, step):
            batch = np.s_[:, start : start + step]
            out[batch] = ldexp(*sketch([normalize_columns(matrix[batch]) for matrix in self._matrices]))
        return out[:, 0] if self._are_vectors else out


def normalize_columns(matrix: Operand) -> Scaled:
    """Split each column into a part of magnitude near 1, in double precision, and a power of two."""
    matrix = matrix if is_sparse(matrix) else for_kernel(matrix)
    # A modulus may overflow, and entries far below their column's peak may underflow.
    with np.errstate(over="ignore", under="ignore"):
        peaks = abs(matrix).max(axis=0)
        peaks = peaks.toarray().reshape(-1) if is_sparse(peaks) else peaks
        exponents = np.frexp(peaks.clip(*_PEAKS))[1].astype(np.int64)
        scales = 2.0**-exponents
        if not is_sparse(matrix):
            return matrix * scales, exponents
        scaled = matrix.copy()
        scaled.data *= scales.repeat(np.diff(matrix.indptr))
    return scaled, exponents


def _as_matrix(array: Operand, name: str) -> Operand:
    if array.ndim not in (1, 2) or 0 in array.shape:
        raise ValueError(f"{name} must be a vector or a matrix, and not empty, but has shape {array.shape}")
    matrix = array.reshape(array.shape[0], -1) if array.ndim == 1 else array
    if not is_sparse(matrix):
        return matrix
    from scipy.sparse import csc_array

    require_memory(8 * matrix.shape[1] + 40 * matrix.nnz, f"{name}, stored by columns,")
    return csc_array((for_kernel(matrix.data), matrix.coords), shape=matrix.shape)
