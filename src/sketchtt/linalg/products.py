"""Threaded matrix products. Work is split and merged in a fixed order, so results repeat bit for bit."""

from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import get_blas_funcs, get_lapack_funcs

from sketchtt._kernels.dispatch import kernels
from sketchtt._support.threads import run_parallel, split_range, sum_in_parallel, threads_for

# Beyond this many basis vectors, BLAS's larger tiles beat the thin kernels.
_THIN = 160
# Flops that count as one step of `threads_for`.
_FLOPS_PER_STEP = 32
_GRAM_CELLS = 1 << 17


@cache
def routine(name: str, dtype: np.dtype[Any]) -> Any:
    """Return SciPy's bare wrapper of ``gemm`` or of a LAPACK routine, for `dtype`."""
    return (get_blas_funcs if name == "gemm" else get_lapack_funcs)(name, dtype=dtype)


def add_basis_times(basis: np.ndarray, data: np.ndarray, scale: float, out: np.ndarray, workers: int) -> None:
    """``out += basis.T @ (scale * data)`` in the type of `out`. All rows must be contiguous."""
    if _is_thin(basis.shape[1], out):
        padded = np.zeros((len(basis), -(-basis.shape[1] // 4) * 4), out.dtype)
        padded[:, : basis.shape[1]] = basis
        basis, multiply = padded, kernels().basis_times
    else:
        basis, multiply = basis.astype(out.dtype, copy=False), _basis_times_by_blas
    threads = _threads(data, basis, workers)
    if data.shape[1] >= 256 * threads:
        parts = split_range(data.shape[1], threads, 64)
        run_parallel(lambda part: multiply(basis, data[:, part], scale, out[:, part]), parts)
    else:
        sum_in_parallel(
            lambda part, to: multiply(basis[part], data[part], scale, to), len(data), threads, out
        )


def add_times_basis(data: np.ndarray, basis: np.ndarray, scale: float, out: np.ndarray, workers: int) -> None:
    """``out += (scale * data) @ basis`` in the type of `out`. All rows must be contiguous."""
    basis = np.ascontiguousarray(basis, out.dtype)
    multiply = kernels().times_basis if _is_thin(basis.shape[1], out) else _times_basis_by_blas
    threads = _threads(data, basis, workers)
    if len(data) >= 32 * threads:
        parts = split_range(len(data), threads, 4)
        run_parallel(lambda part: multiply(data[part], basis, scale, out[part]), parts)
    else:
        depth = data.shape[1]
        sum_in_parallel(lambda part, to: multiply(data[:, part], basis[part], scale, to), depth, threads, out)


def row_gram(data: np.ndarray, scale: float, dtype: np.dtype, workers: int) -> np.ndarray:
    """Return ``data @ data.conj().T`` times ``scale ** 2``: products in `dtype`, their sum in double."""
    rows, columns = data.shape
    out = np.zeros((rows, rows), np.promote_types(dtype, np.float64))
    step = max(_GRAM_CELLS // rows, 512, 2 * rows)

    def add(part: slice, total: np.ndarray) -> None:
        for side in split_range(part.stop - part.start, -(-(part.stop - part.start) // step)):
            tile = _scaled(data[:, part][:, side], scale, dtype)
            total += tile @ tile.conj().T

    sum_in_parallel(add, columns, threads_for(data.size * (rows + 16) // _FLOPS_PER_STEP, workers), out)
    return out


def matmul(first: np.ndarray, second: np.ndarray, workers: int | None = None) -> np.ndarray:
    """Return ``first @ second``, with the longer side of the result shared among `workers`.

    Without them, the threads are left to SciPy's BLAS, since NumPy's would spin against LAPACK's.
    """
    if workers is None:
        gemm = routine("gemm", np.promote_types(first.dtype, second.dtype))
        a, flip_a = (second, 1) if second.flags.f_contiguous else (second.T, 0)
        b, flip_b = (first, 1) if first.flags.f_contiguous else (first.T, 0)
        return gemm(1.0, a, b, trans_a=flip_a, trans_b=flip_b).T
    threads = threads_for(len(first) * second.shape[1] * (2 * len(second) + 32) // _FLOPS_PER_STEP, workers)
    if threads == 1:
        return first @ second
    out = np.empty((len(first), second.shape[1]), np.result_type(first, second))
    if len(out) >= out.shape[1]:
        run_parallel(lambda part: np.matmul(first[part], second, out[part]), split_range(len(out), threads))
    else:
        parts = split_range(out.shape[1], threads)
        run_parallel(lambda part: np.matmul(first, second[:, part], out[:, part]), parts)
    return out


def _is_thin(vectors: int, out: np.ndarray) -> bool:
    return vectors <= _THIN and out.dtype.kind == "f"


def _threads(data: np.ndarray, basis: np.ndarray, workers: int) -> int:
    return threads_for(data.size * (2 * basis.shape[1] + 16) // _FLOPS_PER_STEP, workers)


def _scaled(data: np.ndarray, scale: float, dtype: np.dtype) -> np.ndarray:
    if scale == 1:
        return data.astype(dtype, copy=False)
    return np.multiply(data, np.float64(scale), np.empty_like(data, dtype), casting="same_kind")


def _row_bands(data: np.ndarray) -> list[slice]:
    return split_range(len(data), -(-data.size // (1 << 21)))


def _basis_times_by_blas(basis: np.ndarray, data: np.ndarray, scale: float, out: np.ndarray) -> None:
    for side in _row_bands(data.T):
        out[:, side] += basis.T @ _scaled(data[:, side], scale, out.dtype)


def _times_basis_by_blas(data: np.ndarray, basis: np.ndarray, scale: float, out: np.ndarray) -> None:
    for side in _row_bands(data):
        out[side] += _scaled(data[side], scale, out.dtype) @ basis
