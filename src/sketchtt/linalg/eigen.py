"""The eigenvalues and eigenvectors of a positive semi-definite matrix, largest first."""

import numpy as np
from scipy.linalg import eigh_tridiagonal, lapack, svd

from sketchtt._kernels.dispatch import kernels
from sketchtt._support.threads import run_parallel, split_range, threads_for
from sketchtt.linalg.products import routine
from sketchtt.linalg.spectrum import Spectrum, columns_of

# In double precision, inverse iteration must make most vectors orthogonal to each other. It then beats divide
# and conquer only on a side this short, or for up to one vector in this many.
_SHORT_SIDE = 128
_FEW = 3
# Inverse iteration has failed if a vector's residual is this share of the trace.
_LARGEST_RESIDUAL = 1e-13


def eigenpairs(gram: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return all the values and their vectors."""
    values, vectors, failed = routine("heevd" if gram.dtype.kind == "c" else "syevd", gram.dtype)(
        gram, lower=1
    )
    if failed:
        return svd(gram, lapack_driver="gesvd")[1::-1]
    return np.maximum(values[::-1], 0), np.ascontiguousarray(vectors[:, ::-1])


def eigenspectrum(gram: np.ndarray, in_single: bool = False, workers: int = 1) -> Spectrum:
    """Find all the values at once, and later only the vectors that are wanted, which halves the work.

    `in_single` precision the vectors still have unit length in double, so a projection on them keeps the
    energy that it should.
    """
    side, build = len(gram), kernels()
    if side > 1 and gram.dtype == float:
        bands = np.zeros((2, build.padded_side(side)))
        reduced = build.Tridiagonal(np.ascontiguousarray(gram), in_single, bands)
        diagonal, beside = bands[0, :side], bands[1, : side - 1]
        rising, failed = lapack.dsterf(diagonal, beside)

        def leading(count: int) -> np.ndarray:
            found, out = np.zeros((count, bands.shape[1])), np.empty((side, count))
            is_few = in_single or side <= _SHORT_SIDE or _FEW * count <= side
            if not is_few or reduced.find_vectors(rising[::-1], found) > _LARGEST_RESIDUAL:
                found[:, :side] = eigh_tridiagonal(diagonal, beside, check_finite=False)[1].T[::-1][:count]
            parts = split_range(count, threads_for(count * side**2 // 16, workers), 4)
            run_parallel(lambda part: reduced.reflect(found[part], out[:, part]), parts)
            return out

        if not failed:
            return Spectrum(np.maximum(rising[::-1] * reduced.trace, 0), leading)
    values, vectors = eigenpairs(gram)
    return Spectrum(values, columns_of(vectors))
