"""QR factorisations along a train."""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext

import numpy as np

from sketchtt._support.threads import serial_blas
from sketchtt.linalg.qr import Householder, qr
from sketchtt.train.cores import Cores, core_times, times_core
from sketchtt.train.scaling import exponent_of, frobenius, into_range, ldexp, normalize, to_number

# BLAS leaves smaller cores to one thread anyway, and larger ones gain from its threads.
_SERIAL_SIZES = range(1 << 11, 1 << 21)


def blas_threads_for(cores: Sequence[np.ndarray]) -> AbstractContextManager[None]:
    """Hold BLAS to one thread for many small factorisations, which its threads stall on a busy machine."""
    return serial_blas() if max(core.size for core in cores) in _SERIAL_SIZES else nullcontext()


def shift_right(cores: Cores, k: int, workers: int | None = None) -> None:
    """Make core `k` left-orthogonal and push its factor into the next. The list changes, no array does."""
    left, size, right = cores[k].shape
    q, r = qr(cores[k].reshape(-1, right), workers)
    cores[k] = np.ascontiguousarray(q).reshape(left, size, -1)
    cores[k + 1] = times_core(r, cores[k + 1], workers)


def shift_left(cores: Cores, k: int, workers: int | None = None) -> None:
    """Make core `k` right-orthogonal and push its factor into the one before. No array is changed."""
    left, size, right = cores[k].shape
    q, r = qr(cores[k].reshape(left, -1).T, workers)
    cores[k], cores[k - 1] = q.T.reshape(-1, size, right), core_times(cores[k - 1], r.T, workers)


def move_center(cores: Cores, start: int, stop: int, workers: int | None = None) -> None:
    """Make each core from `start` up to `stop` orthogonal, and push its factor towards `stop`."""
    for k in range(start, stop):
        shift_right(cores, k, workers)
    for k in range(start, stop, -1):
        shift_left(cores, k, workers)


def right_orthogonalize(cores: Sequence[np.ndarray]) -> tuple[Cores, int]:
    """Make all cores but the first right-orthogonal, and give the first entries of magnitude near 1.

    The tensor is the returned train times 2 to the returned exponent.
    """
    result, exponent = into_range(cores)
    with blas_threads_for(cores):
        move_center(result, len(result) - 1, 0)
    result[0], rest = normalize(result[0])
    return result, exponent + rest


def orthogonalize(cores: Sequence[np.ndarray], center: int) -> Cores:
    """Make the cores before `center` left-orthogonal and those after it right-orthogonal."""
    result, exponent = into_range(cores)
    with blas_threads_for(cores):
        for end in (0, len(result) - 1):
            move_center(result, end, center)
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
    safe, exponent = into_range(cores)
    return to_number(norm_in_range(safe), exponent)


def norm_in_range(cores: Sequence[np.ndarray]) -> float:
    """Like `norm`, for cores whose products are known not to overflow."""
    carried = cores[0]
    with blas_threads_for(cores):
        for core in cores[1:]:
            carried = times_core(Householder(carried.reshape(-1, len(core))).r, core)
    return frobenius(carried)
