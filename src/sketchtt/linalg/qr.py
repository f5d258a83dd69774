"""The QR factorisation."""

from functools import lru_cache, partial

import numpy as np

from sketchtt._kernels.dispatch import kernels
from sketchtt._support.threads import run_parallel, split_range, threads_for
from sketchtt.linalg.products import matmul, routine, row_gram, with_contiguous_lines

# Past this many entries and columns LAPACK's recursive QR, which runs on matrix products, beats the classic.
_RECURSIVE_FROM = 4096
_NARROW = 48
_PANEL = 32
# The inverse Cholesky factor of the normalised columns may amplify rounding by this much. Below the second
# value, one round leaves them orthonormal.
_LARGEST_AMPLIFICATION = 30
_ORTHONORMAL_AT = 2
_THREADED_FROM = 1 << 17
# The rows of a tall matrix that are folded into one triangle.
_STRETCH = 1 << 13


def qr(matrix: np.ndarray, workers: int | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Return the economy factors Q and R of a finite floating matrix, which is left unchanged.

    R has no negative entry on its diagonal, so a converged core stays the same from one sweep to the next.
    With `workers`, a well-conditioned matrix is factorised in double precision through Cholesky factors,
    which is several times faster than reflections and can be shared among threads.
    """
    if workers is None:
        return _by_reflections(matrix)
    q = matrix.astype(np.promote_types(matrix.dtype, float), copy=False)
    r = np.eye(q.shape[1])
    is_large = q.size >= _THREADED_FROM
    for _ in range(2):
        gram = row_gram(q.T, 1.0, q.dtype, workers).conj() if is_large else q.conj().T @ q
        lengths = np.sqrt(gram.diagonal().real)
        factor, failed = routine("potrf", q.dtype)(gram)
        if failed or lengths.min() < 1e-140:
            break
        inverse = routine("trtri", q.dtype)(factor)[0]
        amplification = float(np.abs(inverse * lengths[:, None]).max())
        if not amplification < _LARGEST_AMPLIFICATION:
            break
        q, r = matmul(q, inverse, workers if is_large else 1), factor @ r
        if amplification < _ORTHONORMAL_AT:
            return q, r
    q, factor = _by_reflections(q)
    return q, factor @ r


def orthonormalize(vectors: np.ndarray, workers: int = 1) -> np.ndarray:
    """Return an orthonormal basis for the columns, in double precision."""
    return qr(vectors, workers)[0]


def triangular_factor(tall: np.ndarray) -> np.ndarray:
    """Return R alone, as a square."""
    return triangle_and_energy(tall.T, 1.0, 1)[0]


def triangle_and_energy(data: np.ndarray, scale: float, workers: int) -> tuple[np.ndarray, float]:
    """Return the square R of ``scale * data.T``, without Q and from one read, and the squared norm.

    Stretches of the long side are reduced apart and then together, so that rounding does not pile up.
    """
    data, side = with_contiguous_lines(data), len(data)
    threads = threads_for(data.size * (side + 8) // 8, min(workers, data.shape[1] // (4 * side)))
    parts = [data[:, part] for part in split_range(data.shape[1], threads, 16)]
    triangles, energies = zip(*run_parallel(partial(_triangles, scale=scale), parts), strict=True)
    stacked = np.concatenate(triangles)
    return stacked if len(stacked) == side else triangular_factor(stacked), sum(energies)


class Householder:
    """A QR factorisation whose orthogonal factor is applied without being formed."""

    def __init__(self, matrix: np.ndarray) -> None:
        rank = min(matrix.shape)
        packed, self._blocks, _ = routine("geqrt", matrix.dtype)(min(_PANEL, rank), matrix)
        self._reflectors = packed[:, :rank]
        self.r = packed[:rank] * _upper_triangle(rank, matrix.shape[1])

    def q_times(self, matrix: np.ndarray) -> np.ndarray:
        """Return ``q @ matrix``."""
        dtype = self._reflectors.dtype
        padded = np.zeros((len(self._reflectors), matrix.shape[1]), dtype, order="F")
        padded[: len(matrix)] = matrix
        return routine("gemqrt", dtype)(self._reflectors, self._blocks, padded, overwrite_c=True)[0]


def _by_reflections(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    rank = min(matrix.shape)
    if matrix.size >= _RECURSIVE_FROM and matrix.shape[1] > _NARROW:
        factors = Householder(matrix)
        signs = np.where(factors.r.diagonal().real < 0, -1, 1).astype(matrix.dtype)
        return factors.q_times(np.diag(signs)), signs[:, None] * factors.r
    packed, tau, _ = routine("geqrfp", matrix.dtype)(matrix)
    r = packed[:rank] * _upper_triangle(rank, matrix.shape[1])
    return routine("orgqr", matrix.dtype)(packed[:, :rank], tau, overwrite_a=True)[0], r


def _triangles(data: np.ndarray, scale: float) -> tuple[np.ndarray, float]:
    """Return the triangles of stretches of columns, one below another, and the squared norm."""
    side, columns = data.shape
    stretches = -(-columns // max(_STRETCH, 8 * side))
    out = np.zeros((stretches, side, side), np.promote_types(data.dtype, float))
    if out.dtype.kind == "f":
        return out.reshape(-1, side), kernels().triangles_of_rows(data, scale, out)
    for triangle, part in zip(out, split_range(columns, stretches), strict=True):
        with np.errstate(over="ignore", invalid="ignore"):
            factor = Householder(data[:, part].T * np.float64(scale)).r
        triangle[: len(factor)] = factor
    return out.reshape(-1, side), float(np.vdot(out, out).real)


@lru_cache(maxsize=64)
def _upper_triangle(rows: int, columns: int) -> np.ndarray:
    return ~np.tri(rows, columns, -1, dtype=bool)
