"""Matrices that are known through their products."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from sketchtt._support.magnitude import squared_norm
from sketchtt.linalg.products import left_product, right_product, row_gram

# Below this size a plain product in double precision beats threads and kernels.
_SMALL_CELLS = 1 << 16


class Matrix(ABC):
    """A matrix M with the squared norm `energy`. In its methods, `dtype` is a precision that suffices."""

    # Whether `gram` is available.
    has_gram = False

    def __init__(self, shape: tuple[int, int], energy: float, dtype: np.dtype, workers: int = 1) -> None:
        self.shape = shape
        self.workers = workers
        self.energy = energy
        self.double = np.promote_types(dtype, float)
        self.is_wide = shape[0] <= shape[1]

    @abstractmethod
    def times(self, basis: np.ndarray, dtype: np.dtype) -> np.ndarray:
        """Return ``M @ basis``."""

    @abstractmethod
    def project(self, basis: np.ndarray, dtype: np.dtype) -> np.ndarray:
        """Return ``basisᴴ @ M``."""

    def gram(self, dtype: np.dtype) -> np.ndarray:
        """Return the smaller of ``M @ Mᴴ`` and ``Mᴴ @ M``."""
        raise NotImplementedError


class ArrayMatrix(Matrix):
    """A contiguous floating array whose products stay in range."""

    has_gram = True

    def __init__(self, array: np.ndarray, energy: float, workers: int) -> None:
        super().__init__((len(array), array.shape[1]), energy, array.dtype, workers)
        self._array = array
        self._is_small = array.size < _SMALL_CELLS

    def times(self, basis: np.ndarray, dtype: np.dtype) -> np.ndarray:
        if self._is_small:
            return self._array @ basis
        return right_product(self._array, basis, dtype, self.workers)

    def project(self, basis: np.ndarray, dtype: np.dtype) -> np.ndarray:
        if self._is_small:
            return basis.conj().T @ self._array
        return left_product(basis.conj(), self._array, dtype, self.workers)

    def gram(self, dtype: np.dtype) -> np.ndarray:
        rows = self._array if self.is_wide else self._array.T
        if self._is_small:
            rows = rows.astype(self.double, copy=False)
        gram = rows @ rows.conj().T if self._is_small else row_gram(rows, 1.0, dtype, self.workers)
        return gram if self.is_wide else gram.conj()


class SparseMatrix(Matrix):
    """A SciPy sparse array."""

    def __init__(self, array: Any) -> None:
        super().__init__(array.shape, squared_norm(array.data), array.dtype)
        self._array = array

    def times(self, basis: np.ndarray, dtype: np.dtype) -> np.ndarray:
        return self._array @ basis

    def project(self, basis: np.ndarray, dtype: np.dtype) -> np.ndarray:
        return (self._array.T @ basis.conj()).T


def as_matrix(array: Any, workers: int) -> Matrix:
    """Return a dense or sparse array as a `Matrix`."""
    if not isinstance(array, np.ndarray):
        return SparseMatrix(array)
    return ArrayMatrix(
        array if array.flags.forc else np.ascontiguousarray(array), squared_norm(array), workers
    )
