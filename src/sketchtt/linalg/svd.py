"""The singular values of a small matrix, and its best factors of lower rank."""

import numpy as np
from scipy.linalg import svd

from sketchtt.linalg.eigen import eigenpairs
from sketchtt.linalg.products import matmul, routine
from sketchtt.linalg.qr import Householder

# Eigenvalues of a Gram matrix this many roundings above zero still have about six digits.
_GRAM_MARGIN = 1e7


class ExactSvd:
    """A QR factorisation and the SVD of its small factor: accurate down to the precision."""

    def __init__(self, matrix: np.ndarray) -> None:
        self._qr = Householder(matrix)
        values, self._u = left_singular_pairs(self._qr.r)
        self.spectrum = values.astype(np.float64)

    def factors(self, rank: int) -> tuple[np.ndarray, np.ndarray]:
        """Return an orthonormal basis of `rank` columns and the matrix's coefficients in it."""
        u = self._u[:, :rank]
        # Projecting is more accurate than s·Vᴴ, which LAPACK lets stray by dozens of roundings.
        return self._qr.q_times(u), matmul(u.conj().T, self._qr.r)


class GramSvd:
    """The eigenvectors of the Gram matrix: much faster, but good only for values above `gram_floor`."""

    def __init__(self, matrix: np.ndarray) -> None:
        squares, self._v = eigenpairs(matmul(matrix.conj().T, matrix))
        self._matrix, self._values = matrix, np.sqrt(squares[: len(matrix)])
        self.spectrum = self._values.astype(np.float64)

    def factors(self, rank: int) -> tuple[np.ndarray, np.ndarray]:
        """Return an orthonormal basis of `rank` columns and the matrix's coefficients in it."""
        v, values = self._v[:, :rank], self._values[:rank]
        return matmul(self._matrix, v / values), (v * values).conj().T


def left_singular_pairs(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the singular values and the left singular vectors."""
    vectors, values, _, failed = routine("gesdd", matrix.dtype)(matrix, full_matrices=0)
    if failed:
        # Divide and conquer does not converge on rare matrices that the slower method handles.
        vectors, values, _ = svd(matrix, full_matrices=False, lapack_driver="gesvd")
    return values, vectors


def gram_floor(norm: float, dtype: np.dtype) -> float:
    """Return the least squared singular value that `GramSvd` resolves in a matrix of this norm."""
    return _GRAM_MARGIN * float(np.finfo(dtype).eps) * norm**2
