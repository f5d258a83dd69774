"""A matrix held as a train. The class checks arguments, and the modules beside it compute."""

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from sketchtt._support.checks import Seed, generator
from sketchtt._support.optional import import_optional
from sketchtt.train import display, matrix_cores, storage
from sketchtt.train.arithmetic import as_number
from sketchtt.train.cores import (
    MATRIX_MODES,
    Cores,
    checked_cores,
    checked_shape,
    joined,
    numeric_array,
    ranks_of,
    shape_of,
)
from sketchtt.train.products import Product
from sketchtt.train.ranks import checked_limits
from sketchtt.train.tensor_train import TensorTrain
from sketchtt.train.terms import summed


class TrainMatrix:
    """A matrix held as a chain of cores, each with one mode of the rows and one of the columns.

    The row index is written in the digits of `row_shape` and the column index in those of `column_shape`,
    both in C order. ``@`` multiplies by another such matrix, a train or an array. ``+`` and ``-`` act between
    matrices with the same modes, as `sum` does, and ``*`` and ``/`` with a number. None of these rounds.

    Parameters
    ----------
    cores : iterable of array_like
        Finite arrays shaped ``(r[k], rows[k], columns[k], r[k + 1])``, with first and last rank 1, or a
        TensorLy ``TTMatrix``. They are copied into one floating type, as for `TensorTrain`.

    Attributes
    ----------
    cores : list of numpy.ndarray
        The cores, C-contiguous and shared with no other matrix.

    Examples
    --------
    >>> m = TrainMatrix.from_kronecker([[[1, 2]], np.eye(2)])
    >>> m.to_array()
    array([[1., 0., 2., 0.],
           [0., 1., 0., 2.]])
    """

    # NumPy then leaves `array @ matrix` to us.
    __array_ufunc__ = None

    def __init__(self, cores: "Iterable[ArrayLike] | TrainMatrix") -> None:
        given = cores.cores if isinstance(cores, TrainMatrix) else cores
        self.cores: list[np.ndarray] = checked_cores(given, MATRIX_MODES)

    @classmethod
    def from_array(
        cls,
        matrix: Any,
        row_shape: Sequence[int],
        column_shape: Sequence[int],
        rank: int | Sequence[int] | None = None,
        *,
        tol: float | None = None,
    ) -> "TrainMatrix":
        """Decompose a matrix by TT-SVD. Without `rank` and `tol`, the result is exact to rounding.

        Parameters
        ----------
        matrix : array_like or SciPy sparse matrix
            Finite numbers with two axes. A sparse matrix is never made dense.
        row_shape, column_shape : sequence of int
            Equally many mode sizes, whose products are the numbers of rows and of columns.
        rank : int or sequence of int, optional
            The highest ranks to keep. With `tol` it is a cap, and takes precedence.
        tol : float, optional
            The relative Frobenius error allowed.

        Returns
        -------
        TrainMatrix
        """
        return cls(matrix_cores.decomposed(matrix, row_shape, column_shape, rank, tol))

    @classmethod
    def from_kronecker(cls, factors: Iterable[Any]) -> "TrainMatrix":
        """Make the Kronecker product of matrices, which has rank 1. `from_terms` makes a sum of them.

        Parameters
        ----------
        factors : iterable of array_like or SciPy sparse matrix
            One small matrix for each mode, in the order of `numpy.kron`.

        Returns
        -------
        TrainMatrix
        """
        return cls([matrix_cores.of_factor(factor, f"factor {k}") for k, factor in enumerate(factors)])

    @classmethod
    def from_terms(cls, shape: Sequence[int], terms: Iterable[Mapping[int, Any]]) -> "TrainMatrix":
        """Make a sum of Kronecker products, at the least ranks that hold it exactly.

        Parameters
        ----------
        shape : sequence of int
            The mode sizes of both the rows and the columns.
        terms : iterable of dict
            Each maps axes to square matrices, dense or sparse, and has the identity on the other axes.

        Returns
        -------
        TrainMatrix

        Examples
        --------
        >>> z = np.diag([1, -1])
        >>> TrainMatrix.from_terms((2,) * 5, [{i: z, j: z} for i in range(5) for j in range(i)]).ranks
        (1, 2, 3, 3, 2, 1)
        """
        return cls(summed(checked_shape(shape, "shape"), terms))

    @classmethod
    def from_diagonal(cls, diagonal: TensorTrain) -> "TrainMatrix":
        """Make the diagonal matrix that multiplies a train by `diagonal`, cell by cell.

        Parameters
        ----------
        diagonal : TensorTrain
            The matrix gets its ranks, and its shape for both the rows and the columns.

        Returns
        -------
        TrainMatrix
        """
        if not isinstance(diagonal, TensorTrain):
            raise TypeError(f"the diagonal must be a TensorTrain, not {type(diagonal).__name__}")
        return cls(matrix_cores.on_diagonal(diagonal.cores))

    @classmethod
    def identity(cls, shape: Sequence[int], dtype: DTypeLike = float) -> "TrainMatrix":
        """Make the identity, which has rank 1.

        Parameters
        ----------
        shape : sequence of int
            The mode sizes of both the rows and the columns.
        dtype : dtype, default float64
            float32, float64, complex64 or complex128.

        Returns
        -------
        TrainMatrix
        """
        return cls.from_diagonal(TensorTrain.ones(shape, dtype))

    @property
    def row_shape(self) -> tuple[int, ...]:
        """The d mode sizes of the rows."""
        return shape_of(self.cores)

    @property
    def column_shape(self) -> tuple[int, ...]:
        """The d mode sizes of the columns."""
        return tuple(core.shape[2] for core in self.cores)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of columns."""
        return math.prod(self.row_shape), math.prod(self.column_shape)

    @property
    def ranks(self) -> tuple[int, ...]:
        """The d + 1 ranks, which begin and end with 1."""
        return ranks_of(self.cores)

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type of the cores and of the entries."""
        return self.cores[0].dtype

    @property
    def n_parameters(self) -> int:
        """The number of values in the cores."""
        return sum(core.size for core in self.cores)

    @property
    def nbytes(self) -> int:
        """The bytes that the cores take."""
        return self.n_parameters * self.dtype.itemsize

    @property
    def T(self) -> "TrainMatrix":
        """The transpose, not conjugated."""
        return TrainMatrix([core.swapaxes(1, 2) for core in self.cores])

    @property
    def H(self) -> "TrainMatrix":
        """The conjugate transpose."""
        return TrainMatrix([core.swapaxes(1, 2).conj() for core in self.cores])

    def conj(self) -> "TrainMatrix":
        """Conjugate every entry.

        Returns
        -------
        TrainMatrix
        """
        return TrainMatrix([core.conj() for core in self.cores])

    def kron(self, other: "TrainMatrix") -> "TrainMatrix":
        """Make the Kronecker product, as `numpy.kron` does.

        Parameters
        ----------
        other : TrainMatrix
            Its modes follow those of this matrix.

        Returns
        -------
        TrainMatrix
        """
        if not isinstance(other, TrainMatrix):
            raise TypeError(f"kron needs another TrainMatrix, not {type(other).__name__}")
        return TrainMatrix([*self.cores, *other.cores])

    def diagonal(self) -> TensorTrain:
        """Take the diagonal of a matrix whose rows and columns have the same modes.

        Returns
        -------
        TensorTrain
            A train of shape `row_shape`.
        """
        matrix_cores.require_square(self.cores, "the diagonal")
        return TensorTrain([core.diagonal(0, 1, 2).swapaxes(1, 2) for core in self.cores])

    def trace(self) -> float | complex:
        """Sum the diagonal of a matrix whose rows and columns have the same modes.

        Returns
        -------
        float or complex
        """
        return cast(complex, self.diagonal().sum())

    def norm(self) -> float:
        """Compute the Frobenius norm.

        Returns
        -------
        float
        """
        return self._as_train().norm()

    def round(self, rank: int | Sequence[int] | None = None, *, tol: float | None = None) -> "TrainMatrix":
        """Lower the ranks, as `TensorTrain.round` does.

        Parameters
        ----------
        rank : int or sequence of int, optional
            The highest ranks to keep.
        tol : float, optional
            The relative Frobenius error allowed.

        Returns
        -------
        TrainMatrix
        """
        return self._like(self._as_train().round(rank, tol=tol))

    def matmul(
        self,
        other: "TensorTrain | TrainMatrix",
        rank: int | Sequence[int] | None = None,
        *,
        tol: float | None = None,
        rng: Seed = None,
    ) -> "TensorTrain | TrainMatrix":
        """Compute ``self @ other`` straight to lower ranks, by sketching. The large cores are never formed.

        Parameters
        ----------
        other : TensorTrain or TrainMatrix
            Its shape, or its `row_shape`, is this matrix's `column_shape`.
        rank, tol, rng : optional
            As for `TensorTrain.multiply`.

        Returns
        -------
        TensorTrain or TrainMatrix
            Of the same kind as `other`.
        """
        if not isinstance(other, TensorTrain | TrainMatrix):
            raise TypeError(f"matmul needs a TensorTrain or a TrainMatrix, not {type(other).__name__}")
        product = self._product(other)
        cores = product.rounded(*checked_limits(product.shape, rank, tol), generator(rng))
        return self._as_result(cores, other)

    def to_array(self) -> np.ndarray:
        """Expand the matrix.

        Returns
        -------
        numpy.ndarray
            A new array of shape `shape`.

        Raises
        ------
        MemoryError
            If it would not fit. The message gives the size, and nothing is allocated.
        """
        return matrix_cores.expanded(self.cores)

    def to_linear_operator(self) -> Any:
        """Present the matrix to SciPy's iterative solvers, which multiply it by dense vectors.

        Returns
        -------
        scipy.sparse.linalg.LinearOperator
        """
        from scipy.sparse.linalg import LinearOperator

        times, adjoint_times = self.__matmul__, self.H.__matmul__
        return LinearOperator(self.shape, times, adjoint_times, times, self.dtype, adjoint_times)

    def to_tensorly(self) -> Any:
        """Copy the matrix to TensorLy, on its active backend.

        Returns
        -------
        tensorly.tt_matrix.TTMatrix
        """
        tensorly = import_optional("tensorly", "converting a matrix to TensorLy")
        return tensorly.tt_matrix.TTMatrix([tensorly.tensor(core.copy()) for core in self.cores])

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the matrix atomically as an ``.npz`` archive, which `sketchtt.load` reads.

        Parameters
        ----------
        path : str or path-like
            The exact name: no suffix is added, and an existing file is replaced.
        """
        storage.write_train(path, self.cores, kind=storage.MATRIX_KIND)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        if copy is False:
            raise ValueError("a TrainMatrix cannot be viewed as an array without expanding it into a copy")
        return np.asarray(self.to_array(), dtype)

    def __matmul__(self, other: Any) -> Any:
        if isinstance(other, TensorTrain | TrainMatrix):
            return self._as_result(self._product(other).exact("this matrix product"), other)
        return matrix_cores.times_array(self.cores, numeric_array(other, "the array"))

    def __rmatmul__(self, other: Any) -> Any:
        if isinstance(other, TensorTrain):
            return self.T @ other
        array = numeric_array(other, "the array")
        is_stack = array.ndim == 2 and array.shape[1] == self.shape[0]
        return (self.T @ array.T).T if is_stack else self.T @ array

    def __neg__(self) -> "TrainMatrix":
        return self._like(-self._as_train())

    def __add__(self, other: "TrainMatrix | int") -> "TrainMatrix":
        if not isinstance(other, TrainMatrix):
            # The built-in sum begins with zero.
            return TrainMatrix(self) if isinstance(other, int) and not other else NotImplemented
        if (self.row_shape, self.column_shape) != (other.row_shape, other.column_shape):
            raise ValueError(
                f"the matrices have different modes, {self.row_shape} by {self.column_shape} "
                f"and {other.row_shape} by {other.column_shape}"
            )
        return self._like(self._as_train() + other._as_train())

    __radd__ = __add__

    def __sub__(self, other: "TrainMatrix") -> "TrainMatrix":
        return self + -other if isinstance(other, TrainMatrix) else NotImplemented

    def __mul__(self, other: complex) -> "TrainMatrix":
        return NotImplemented if as_number(other) is None else self._like(self._as_train() * other)

    __rmul__ = __mul__

    def __truediv__(self, other: complex) -> "TrainMatrix":
        return NotImplemented if as_number(other) is None else self._like(self._as_train() / other)

    def __reduce__(self) -> tuple[type, tuple[Cores]]:
        return type(self), (self.cores,)

    def __repr__(self) -> str:
        return display.matrix_as_text(self.cores)

    def _as_train(self) -> TensorTrain:
        return TensorTrain(joined(self.cores))

    def _like(self, train: TensorTrain) -> "TrainMatrix":
        return TrainMatrix(matrix_cores.parted(train.cores, self.row_shape))

    def _product(self, other: "TensorTrain | TrainMatrix") -> Product:
        rows = other.shape if isinstance(other, TensorTrain) else other.row_shape
        if rows != self.column_shape:
            raise ValueError(
                f"the matrix has columns of shape {self.column_shape}, but the other factor has {rows}"
            )
        second = matrix_cores.parted(other.cores, rows)
        return Product([core[:, None] for core in self.cores], [core[:, None] for core in second])

    def _as_result(self, cores: Cores, other: "TensorTrain | TrainMatrix") -> "TensorTrain | TrainMatrix":
        if isinstance(other, TensorTrain):
            return TensorTrain(cores)
        return TrainMatrix(matrix_cores.parted(cores, self.row_shape))
