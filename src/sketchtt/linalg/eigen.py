"""The eigenvalues and eigenvectors of a positive semi-definite matrix, largest first."""

import numpy as np
from scipy.linalg import eigh_tridiagonal, lapack, svd

from sketchtt.linalg.products import routine
from sketchtt.linalg.spectrum import Spectrum, columns_of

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


def eigenspectrum(gram: np.ndarray) -> Spectrum:
    """Find all the values at once, and later only the vectors that are wanted, which halves the work.

    LAPACK's own driver for a few vectors must be told their number first, and its bits depend on the
    alignment of its workspace.
    """
    if len(gram) >= _FEW_FROM and gram.dtype == float:
        reflectors, diagonal, beside, tau, _ = lapack.dsytrd(gram.T, 1, _BLOCK * len(gram))
        rising, failed = lapack.dsterf(diagonal, beside)

        def leading(count: int) -> np.ndarray:
            vectors = _of_tridiagonal(diagonal, beside, rising[-count:])
            room = (_BLOCK + count) * 2 * _BLOCK + 2 * _BLOCK * (_BLOCK + 1)
            vectors[1:] = lapack.dormqr("L", "N", reflectors[1:, :-1], tau, vectors[1:], room)[0]
            return np.ascontiguousarray(vectors[:, ::-1])

        if not failed:
            return Spectrum(np.maximum(rising[::-1], 0), leading)
    values, vectors = eigenpairs(gram)
    return Spectrum(values, columns_of(vectors))


def _of_tridiagonal(diagonal: np.ndarray, beside: np.ndarray, largest: np.ndarray) -> np.ndarray:
    """Return the vectors for the `largest` values, which rise."""
    side, top = len(diagonal), largest[-1]
    if _FEW * len(largest) <= side and top > 0:
        # The whole matrix is one block, of norm 1, since the routine's tolerances are absolute.
        blocks = np.ones(side, np.intc)
        vectors, failed = lapack.dstein(diagonal / top, beside / top, largest / top, blocks, blocks * side)
        if not failed:
            return vectors
    return eigh_tridiagonal(diagonal, beside, check_finite=False)[1][:, -len(largest) :]
