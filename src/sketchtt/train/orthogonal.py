"""QR factorisations along a train."""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import cache, lru_cache
from typing import Any

import numpy as np
from scipy.linalg import get_blas_funcs, get_lapack_funcs

from sketchtt._support.threads import serial_blas
from sketchtt.train.cores import Cores
from sketchtt.train.scaling import exponent_of, frobenius, ldexp, normalize, tame, to_number

# Past this many entries LAPACK's recursive QR, which runs on matrix products, beats the classic one.
_RECURSIVE_FROM = 4096
_PANEL = 32
# BLAS leaves smaller cores to one thread anyway, and larger ones repay its threads.
_SERIAL_SIZES = range(1 << 11, 1 << 21)


def blas_threads_for(cores: Sequence[np.ndarray]) -> AbstractContextManager[None]:
    """Hold BLAS to one thread for many small factorisations, which its threads stall on a busy machine."""
    return serial_blas() if max(core.size for core in cores) in _SERIAL_SIZES else nullcontext()


@cache
def routine(name: str, dtype: np.dtype[Any]) -> Any:
    """Return SciPy's bare wrapper of ``gemm`` or of a LAPACK routine, for `dtype`."""
    return (get_blas_funcs if name == "gemm" else get_lapack_funcs)(name, dtype=dtype)


@lru_cache(maxsize=64)
def _upper_triangle(rows: int, columns: int) -> np.ndarray:
    return ~np.tri(rows, columns, -1, dtype=bool)


def product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return ``left @ right`` from SciPy's BLAS, since NumPy's threads would spin against LAPACK's."""
    gemm = routine("gemm", np.promote_types(left.dtype, right.dtype))
    a, flip_a = (right, 1) if right.flags.f_contiguous else (right.T, 0)
    b, flip_b = (left, 1) if left.flags.f_contiguous else (left.T, 0)
    return gemm(1.0, a, b, trans_a=flip_a, trans_b=flip_b).T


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


def thin_qr(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the economy QR factors of a finite, non-empty floating matrix, which is left unchanged."""
    rank = min(matrix.shape)
    if matrix.size >= _RECURSIVE_FROM:
        factors = Householder(matrix)
        return factors.q_times(np.eye(rank, dtype=matrix.dtype)), factors.r
    packed, tau, _, _ = routine("geqrf", matrix.dtype)(matrix)
    r = packed[:rank] * _upper_triangle(rank, matrix.shape[1])
    return routine("orgqr", matrix.dtype)(packed[:, :rank], tau, overwrite_a=True)[0], r


def times_core(matrix: np.ndarray, core: np.ndarray) -> np.ndarray:
    """Return the core with `matrix` applied to its left rank."""
    return product(matrix, core.reshape(len(core), -1)).reshape(len(matrix), *core.shape[1:])


def core_times(core: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Return the core with `matrix` applied to its right rank."""
    return product(core.reshape(-1, core.shape[2]), matrix).reshape(*core.shape[:2], -1)


def shift_right(cores: Cores, k: int) -> None:
    """Make core `k` left-orthogonal and push its factor into the next. The list changes, no array does."""
    left, size, right = cores[k].shape
    q, r = thin_qr(cores[k].reshape(-1, right))
    cores[k], cores[k + 1] = np.ascontiguousarray(q).reshape(left, size, -1), times_core(r, cores[k + 1])


def shift_left(cores: Cores, k: int) -> None:
    """Make core `k` right-orthogonal and push its factor into the one before. No array is changed."""
    left, size, right = cores[k].shape
    q, r = thin_qr(cores[k].reshape(left, -1).T)
    cores[k], cores[k - 1] = q.T.reshape(-1, size, right), core_times(cores[k - 1], r.T)


def right_orthogonalize(cores: Sequence[np.ndarray]) -> tuple[Cores, int]:
    """Make all cores but the first right-orthogonal, and give the first entries of magnitude near 1.

    The tensor is the returned train times 2 to the returned exponent.
    """
    result, exponent = tame(cores)
    with blas_threads_for(cores):
        for k in range(len(result) - 1, 0, -1):
            shift_left(result, k)
    result[0], rest = normalize(result[0])
    return result, exponent + rest


def orthogonalize(cores: Sequence[np.ndarray], center: int) -> Cores:
    """Make the cores before `center` left-orthogonal and those after it right-orthogonal."""
    result, exponent = tame(cores)
    with blas_threads_for(cores):
        for k in range(center):
            shift_right(result, k)
        for k in range(len(result) - 1, center, -1):
            shift_left(result, k)
    limits, magnitude = np.finfo(result[0].dtype), exponent_of(result[center]) + exponent
    if result[center].any() and not limits.minexp <= magnitude <= limits.maxexp:
        raise OverflowError(
            f"the centre core would hold the whole norm, about 2^{magnitude}, which is outside the range of "
            f"{result[0].dtype}; scale the train first"
        )
    result[center] = ldexp(result[center], exponent)
    return result


def norm(cores: Sequence[np.ndarray]) -> float:
    """Return the Frobenius norm. QR keeps the digits of a small difference, which an inner product loses."""
    safe, exponent = tame(cores)
    carried = safe[0]
    with blas_threads_for(cores):
        for core in safe[1:]:
            carried = times_core(Householder(carried.reshape(-1, len(core))).r, core)
    return to_number(frobenius(carried), exponent)
