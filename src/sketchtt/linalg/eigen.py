"""The eigenvalues and eigenvectors of a positive semi-definite matrix, largest first."""

import numpy as np
from scipy.linalg import eigh_tridiagonal, lapack, svd

from sketchtt.linalg.products import routine

# On a smaller matrix, one call for all the vectors costs less than four calls for a few.
_FEW_FROM = 13
# Inverse iteration beats divide and conquer on up to one vector in this many.
_FEW = 3
_BLOCK = 32


def eigenpairs(gram: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return all the values and their vectors."""
    values, vectors, failed = routine("heevd" if gram.dtype.kind == "c" else "syevd", gram.dtype)(
        gram, lower=1
    )
    if failed:
        return svd(gram, lapack_driver="gesvd")[1::-1]
    return np.maximum(values[::-1], 0), np.ascontiguousarray(vectors[:, ::-1])


class Eigensystem:
    """All the `values` at once, and later only the vectors that are wanted, which halves the work.

    LAPACK's own driver for a few vectors must be told their number first, and its bits depend on the
    alignment of its workspace.
    """

    def __init__(self, gram: np.ndarray) -> None:
        self._gram = gram
        self._vectors: np.ndarray | None = None
        failed = len(gram) < _FEW_FROM or gram.dtype != float
        if not failed:
            self._reflectors, *self._bands, self._tau, _ = lapack.dsytrd(gram.T, 1, _BLOCK * len(gram))
            self._rising, failed = lapack.dsterf(*self._bands)
            self.values = np.maximum(self._rising[::-1], 0)
        if failed:
            self.values, self._vectors = eigenpairs(gram)

    def leading(self, count: int) -> np.ndarray:
        """Return the first `count` vectors as columns."""
        if self._vectors is not None:
            return self._vectors[:, :count]
        vectors = self._of_tridiagonal(count)
        room = (_BLOCK + count) * 2 * _BLOCK + 2 * _BLOCK * (_BLOCK + 1)
        vectors[1:] = lapack.dormqr("L", "N", self._reflectors[1:, :-1], self._tau, vectors[1:], room)[0]
        return np.ascontiguousarray(vectors[:, ::-1])

    def _of_tridiagonal(self, count: int) -> np.ndarray:
        side, top = len(self._gram), self._rising[-1]
        if _FEW * count <= side and top > 0:
            # The whole matrix is one block, of norm 1, since the routine's tolerances are absolute.
            blocks = np.ones(side, np.intc)
            ends = blocks * side
            diagonal, beside = self._bands
            vectors, failed = lapack.dstein(
                diagonal / top, beside / top, self._rising[-count:] / top, blocks, ends
            )
            if not failed:
                return vectors
        return eigh_tridiagonal(*self._bands, check_finite=False)[1][:, -count:]
