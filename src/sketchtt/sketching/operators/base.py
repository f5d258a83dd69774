"""What CountSketch and TensorSketch share: each is a matrix with one entry of ±1 in every column."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from sketchtt._support.memory import require_memory
from sketchtt.sketching.hashes import Tables
from sketchtt.sketching.operators.mode_products import mode_product
from sketchtt.sketching.operators.operands import checked_columns, is_sparse
from sketchtt.sketching.operators.tables import explicit_matrix, tables_of_cells
from sketchtt.train.cores import core_type


class SketchOperator(ABC):
    """A matrix given by hash tables, with the members that SciPy's ``aslinearoperator`` looks for."""

    _size: int

    @property
    @abstractmethod
    def _mode_tables(self) -> Sequence[Tables]:
        """The buckets and the signs of each mode."""

    @property
    def shape(self) -> tuple[int, int]:
        """The shape (m, n) of the matrix, which has a column for each cell."""
        return self._size, math.prod(len(buckets) for buckets, _ in self._mode_tables)

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type of the matrix, float64. A product keeps the precision of the other operand."""
        return np.dtype(float)

    def matmat(self, x: Any) -> Any:
        """Multiply a vector or a matrix by the operator. `matvec` and `matmat` are the same method.

        Parameters
        ----------
        x : array_like or SciPy sparse array
            A vector or a matrix of n rows. It is never taken for a tensor.

        Returns
        -------
        numpy.ndarray or SciPy sparse array
            The product, of m rows. It is in CSR format if `x` is a sparse matrix.
        """
        return mode_product(self._mode_tables, self._size, checked_columns(x, "x", self.shape[1]), 0)

    matvec = matmat

    def rmatmat(self, y: Any) -> np.ndarray:
        """Multiply a vector or a matrix by the adjoint. `rmatvec` and `rmatmat` are the same method.

        Parameters
        ----------
        y : array_like or SciPy sparse array
            A vector or a matrix of m rows.

        Returns
        -------
        numpy.ndarray
            The product with the transposed operator, of n rows.

        Raises
        ------
        MemoryError
            If it would not fit. The message gives the size.
        """
        array = checked_columns(y, "y", self._size)
        dtype = core_type(array.dtype)
        cells = sum(self.shape) * math.prod(array.shape[1:])
        require_memory(cells * dtype.itemsize, "the product with the adjoint")
        buckets, signs = tables_of_cells(self._mode_tables, self._size)
        out = (array.toarray() if is_sparse(array) else array).astype(dtype, copy=False)[buckets]
        np.multiply(out.T, signs, out=out.T)
        return out

    rmatvec = rmatmat

    def to_linear_operator(self) -> Any:
        """Present the operator to SciPy's iterative solvers, and to products with other operators.

        ``scipy.sparse.linalg.aslinearoperator(S)`` works too, but what it returns takes only dense matrices,
        and one column at a time.

        Returns
        -------
        scipy.sparse.linalg.LinearOperator
            The operator and its adjoint. The matrix is not written out.
        """
        from scipy.sparse.linalg import LinearOperator

        return LinearOperator(self.shape, self.matvec, self.rmatvec, self.matmat, self.dtype, self.rmatmat)

    def to_matrix(self) -> np.ndarray:
        """Write the operator out.

        Returns
        -------
        numpy.ndarray
            The dense m × n matrix.
        """
        return explicit_matrix(self._mode_tables, self._size)
