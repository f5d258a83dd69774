"""The singular values of one unfolding, and its best factors of lower rank."""

import numpy as np
from scipy.linalg import svd

from sketchtt.train.orthogonal import Householder, product, routine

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
        return self._qr.q_times(u), product(u.conj().T, self._qr.r)


class GramSvd:
    """The eigenvectors of the Gram matrix: much faster, but good only for values above `gram_floor`."""

    def __init__(self, matrix: np.ndarray) -> None:
        solve = routine("heevd" if matrix.dtype.kind == "c" else "syevd", matrix.dtype)
        squares, vectors, failed = solve(product(matrix.conj().T, matrix), overwrite_a=True)
        self._matrix, self._v = matrix, vectors[:, ::-1]
        self._values = np.sqrt(np.maximum(squares[::-1][: len(matrix)], 0))
        # Zeros lie below any floor, so after a failure the caller turns to the exact SVD.
        self.spectrum = np.zeros(1) if failed else self._values.astype(np.float64)

    def factors(self, rank: int) -> tuple[np.ndarray, np.ndarray]:
        """Return an orthonormal basis of `rank` columns and the matrix's coefficients in it."""
        v, values = self._v[:, :rank], self._values[:rank]
        return product(self._matrix, v / values), (v * values).conj().T


def gram_floor(norm: float, dtype: np.dtype) -> float:
    """Return the least squared singular value that `GramSvd` resolves in a matrix of this norm."""
    return _GRAM_MARGIN * float(np.finfo(dtype).eps) * norm**2
