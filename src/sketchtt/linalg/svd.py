"""The singular values of a small matrix, and its best factors of lower rank."""

import numpy as np
from scipy.linalg import svd

from sketchtt.linalg.products import matmul, routine
from sketchtt.linalg.qr import Householder

# Eigenvalues of a Gram matrix this many roundings above zero still have about six digits.
_GRAM_MARGIN = 1e7


class ExactSvd:
    """A QR factorisation and the SVD of its small factor: accurate down to the precision."""

    def __init__(self, matrix: np.ndarray) -> None:
        self._qr = Householder(matrix)
        self._u, values, _, failed = routine("gesdd", matrix.dtype)(self._qr.r, full_matrices=0)
        if failed:
            # Divide and conquer does not converge on rare matrices that the slower method handles.
            self._u, values, _ = svd(self._qr.r, full_matrices=False, lapack_driver="gesvd")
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


def eigenpairs(gram: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the eigenvalues of a positive semi-definite matrix, largest first, and their vectors."""
    # LAPACK's solver for a few eigenvalues is faster, but its bits depend on the alignment of its workspace.
    values, vectors, failed = routine("heevd" if gram.dtype.kind == "c" else "syevd", gram.dtype)(
        gram, lower=1
    )
    if failed:
        return svd(gram, lapack_driver="gesvd")[1::-1]
    return np.maximum(values[::-1], 0), np.ascontiguousarray(vectors[:, ::-1])


def gram_floor(norm: float, dtype: np.dtype) -> float:
    """Return the least squared singular value that `GramSvd` resolves in a matrix of this norm."""
    return _GRAM_MARGIN * float(np.finfo(dtype).eps) * norm**2
