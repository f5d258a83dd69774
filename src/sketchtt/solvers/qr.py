"""QR of tall matrices and cores, through Cholesky factors where that is safe."""

import numpy as np
from scipy.linalg import get_lapack_funcs

from .._support.products import matmul, row_gram
from ..train.cores import Cores
from ..train.orthogonal import thin_qr

# The inverse factor of the normalised columns may amplify rounding by this much; below the second, one
# round leaves them orthonormal.
_LARGEST_AMPLIFICATION = 30
_ORTHONORMAL_AT = 2
_THREADED_FROM = 1 << 17


def tall_qr(matrix: np.ndarray, workers: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """Return Q and R in double precision, with no negative entry on R's diagonal.

    Columns that are far from dependent go through matrix products, which are several times faster than
    reflections. Fixing the signs keeps a converged core the same from one sweep to the next.
    """
    q = matrix.astype(np.promote_types(matrix.dtype, float), copy=False)
    r = np.eye(q.shape[1])
    factorize, invert = get_lapack_funcs(("potrf", "trtri"), (q,))
    is_large = q.size >= _THREADED_FROM
    for _ in range(2):
        gram = row_gram(q.T, 1.0, q.dtype, workers).conj() if is_large else q.conj().T @ q
        lengths = np.sqrt(gram.diagonal().real)
        factor, failed = factorize(gram)
        if failed or lengths.min() < 1e-140:
            break
        inverse = invert(factor)[0]
        amplification = float(np.abs(inverse * lengths[:, None]).max())
        if not amplification < _LARGEST_AMPLIFICATION:
            break
        q, r = matmul(q, inverse, workers) if is_large else q @ inverse, factor @ r
        if amplification < _ORTHONORMAL_AT:
            return q, r
    q, factor = thin_qr(q)
    signs = np.where(factor.diagonal().real < 0, -1.0, 1.0)
    return q * signs, signs[:, None] * factor @ r


def orthonormalize(vectors: np.ndarray) -> np.ndarray:
    """Return the Q of `tall_qr`."""
    return tall_qr(vectors)[0]


def move_right(cores: Cores, k: int, workers: int) -> None:
    """Make core `k` left-orthogonal, and push its factor into the next. The list changes, no array does."""
    core, following = cores[k], cores[k + 1]
    q, r = tall_qr(core.reshape(-1, core.shape[2]), workers)
    cores[k] = q.reshape(core.shape)
    cores[k + 1] = matmul(r, following.reshape(len(following), -1), workers).reshape(following.shape)


def move_left(cores: Cores, k: int, workers: int) -> None:
    """Make core `k` right-orthogonal, and push its factor into the one before."""
    core, previous = cores[k], cores[k - 1]
    q, r = tall_qr(core.reshape(len(core), -1).T, workers)
    cores[k] = q.T.reshape(core.shape)
    cores[k - 1] = matmul(previous.reshape(-1, len(core)), r.T, workers).reshape(previous.shape)
