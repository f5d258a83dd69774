"""Threaded matrix products. Work is split and merged in a fixed order, so results repeat bit for bit."""

from functools import cache, partial
from typing import Any

import numpy as np
from scipy.linalg import get_blas_funcs, get_lapack_funcs

from sketchtt._kernels.dispatch import kernels
from sketchtt._support.threads import run_parallel, split_range, sum_in_parallel, threads_for

# Beyond this many basis vectors, BLAS's larger tiles beat the thin kernels.
_THIN = 160
# Flops that count as one step of `threads_for`.
_FLOPS_PER_STEP = 32
# Below this many multiplications, NumPy is done before a kernel has begun, and its BLAS starts no threads.
_PLAIN_PRODUCT = 1 << 18
_GRAM_CELLS = 1 << 18
# Up to this many rows the kernel beats BLAS, which has no fast Gram matrix for so few.
_SHORT_SIDE = 200


@cache
def routine(name: str, dtype: np.dtype[Any]) -> Any:
    """Return SciPy's bare wrapper of ``gemm`` or of a LAPACK routine, for `dtype`."""
    return (get_blas_funcs if name == "gemm" else get_lapack_funcs)(name, dtype=dtype)


def add_basis_times(
    basis: np.ndarray, data: np.ndarray, scale: float, out: np.ndarray, workers: int, measures: bool = False
) -> float:
    """``out += basis.T @ (scale * data)`` in the type of `out`. All rows must be contiguous.

    If it `measures`, it returns the squared norm of ``scale * data``, and otherwise 0.
    """
    if _is_thin(basis.shape[1], out):
        padded = np.zeros((len(basis), -(-basis.shape[1] // 4) * 4), out.dtype)
        padded[:, : basis.shape[1]] = basis
        basis, multiply = padded, kernels().basis_times
    else:
        basis, multiply = basis.astype(out.dtype, copy=False), _basis_times_by_blas
    if (threads := _threads(data, basis, workers)) == 1:
        return multiply(basis, data, scale, out, measures)
    if data.shape[1] >= 256 * threads:
        parts = split_range(data.shape[1], threads, 64)
        return sum(run_parallel(lambda at: multiply(basis, data[:, at], scale, out[:, at], measures), parts))
    return sum(
        sum_in_parallel(
            lambda at, to: multiply(basis[at], data[at], scale, to, measures), len(data), threads, out
        )
    )


def add_times_basis(
    data: np.ndarray, basis: np.ndarray, scale: float, out: np.ndarray, workers: int, measures: bool = False
) -> float:
    """``out += (scale * data) @ basis``, likewise."""
    basis = np.ascontiguousarray(basis, out.dtype)
    multiply = kernels().times_basis if _is_thin(basis.shape[1], out) else _times_basis_by_blas
    if (threads := _threads(data, basis, workers)) == 1:
        return multiply(data, basis, scale, out, measures)
    if len(data) >= 32 * threads:
        parts = split_range(len(data), threads, 4)
        return sum(run_parallel(lambda at: multiply(data[at], basis, scale, out[at], measures), parts))
    return sum(
        sum_in_parallel(
            lambda at, to: multiply(data[:, at], basis[at], scale, to, measures), len(basis), threads, out
        )
    )


def left_product(basis: np.ndarray, data: np.ndarray, dtype: np.dtype, workers: int) -> np.ndarray:
    """Return ``basis.T @ data`` for a contiguous matrix, in its memory order.

    `dtype` is a precision that suffices.
    """
    if not data.flags.c_contiguous:
        return right_product(data.T, basis, dtype, workers).T
    if data.size * basis.shape[1] < _PLAIN_PRODUCT:
        return basis.T @ data
    out = np.zeros((basis.shape[1], data.shape[1]), dtype)
    add_basis_times(basis, data, 1.0, out, workers)
    return out


def right_product(data: np.ndarray, basis: np.ndarray, dtype: np.dtype, workers: int) -> np.ndarray:
    """Return ``data @ basis``, likewise."""
    if not data.flags.c_contiguous:
        return left_product(basis, data.T, dtype, workers).T
    if data.size * basis.shape[1] < _PLAIN_PRODUCT:
        return data @ basis
    out = np.zeros((len(data), basis.shape[1]), dtype)
    add_times_basis(data, basis, 1.0, out, workers)
    return out


def distance_from_product(
    data: np.ndarray,
    scale: float,
    left: np.ndarray,
    right: np.ndarray,
    workers: int,
    gaps: np.ndarray | None = None,
) -> tuple[float, float]:
    """Return the squared norms of ``scale * data`` and of its difference from ``left @ right``; all real.

    With `gaps`, unscaled floating data is first overwritten there with the product.
    """
    padded = np.zeros((-(-len(left) // 4) * 4, len(right)))
    np.negative(left, out=padded[: len(left)])
    right, threads, whole = np.ascontiguousarray(right), _threads(data, left, workers), slice(0, None)
    if len(data) >= data.shape[1]:
        boxes = [(part, whole) for part in split_range(len(data), threads, 4)]
    else:
        boxes = [(whole, part) for part in split_range(data.shape[1], threads, 16)]

    def measure(box: tuple[slice, slice]) -> tuple[float, float]:
        own = None if gaps is None else gaps[box].view(np.uint8)
        return kernels().distance_from_product(
            data[box], scale, padded[box[0].start :], right[:, box[1]], own
        )

    energies, distances = zip(*run_parallel(measure, boxes), strict=True)
    return sum(energies), sum(distances)


def row_gram(data: np.ndarray, scale: float, dtype: np.dtype, workers: int) -> np.ndarray:
    """Return ``data @ data.conj().T`` times ``scale ** 2``: products in `dtype`, their sum in double."""
    return gram_and_energy(data, scale, dtype, workers)[0]


def gram_and_energy(
    data: np.ndarray, scale: float, dtype: np.dtype, workers: int
) -> tuple[np.ndarray, float]:
    """Return `row_gram`, and the squared norm in double precision."""
    data = with_contiguous_lines(data)
    is_short = len(data) <= _SHORT_SIDE and dtype.kind == "f"
    gram_of = partial(_gram_by_kernel if is_short else _gram_by_blas, scale=scale, dtype=dtype)
    threads = threads_for(data.size * (len(data) + 32) // _FLOPS_PER_STEP, workers)
    if threads == 1:
        return gram_of(data)
    grams, energies = zip(
        *run_parallel(gram_of, [data[:, part] for part in split_range(data.shape[1], threads, 16)]),
        strict=True,
    )
    with np.errstate(over="ignore", invalid="ignore"):
        return sum(grams[1:], grams[0]), sum(energies)


def with_contiguous_lines(matrix: np.ndarray) -> np.ndarray:
    """Return the matrix, or a copy unless each row is contiguous or all columns follow one another."""
    is_ready = matrix.strides[1] == matrix.itemsize or matrix.flags.f_contiguous
    return matrix if is_ready else np.ascontiguousarray(matrix)


def sum_of_squares(core: np.ndarray, workers: int) -> np.ndarray:
    """Return the energy of a core for each pair of rank indices, summed in double precision."""
    if core.dtype.kind == "c":
        return sum_of_squares(core.real, workers) + sum_of_squares(core.imag, workers)
    if core.flags.f_contiguous and not core.flags.c_contiguous:
        return sum_of_squares(core.T, workers).T
    core, out = np.ascontiguousarray(core), np.zeros((len(core), core.shape[2]))
    parts = split_range(len(core), threads_for(core.size, workers))
    run_parallel(lambda part: kernels().add_squares(core[part], out[part]), parts)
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


def _gram_by_kernel(data: np.ndarray, scale: float, dtype: np.dtype) -> tuple[np.ndarray, float]:
    out = np.empty((len(data), len(data)))
    return out, kernels().gram_of_rows(data, scale, dtype.itemsize == 4, out)


def _gram_by_blas(data: np.ndarray, scale: float, dtype: np.dtype) -> tuple[np.ndarray, float]:
    rows, columns = data.shape
    total, energy = np.zeros((rows, rows), np.promote_types(dtype, float)), 0.0
    is_ready = scale == 1 and data.dtype == dtype == np.float64
    with np.errstate(over="ignore", invalid="ignore"):
        for side in split_range(columns, -(-columns // max(_GRAM_CELLS // rows, 4 * rows))):
            tile, more = (data[:, side], 0) if is_ready else _measured(data[:, side], scale, dtype)
            total += tile @ tile.conj().T
            energy += more
        return total, float(total.trace()) if is_ready else energy


def _measured(data: np.ndarray, scale: float, dtype: np.dtype) -> tuple[np.ndarray, float]:
    """Return ``scale * data`` in `dtype`, and its squared norm in double precision."""
    if dtype.kind == "c":
        wide = _scaled(data, scale, np.dtype(complex))
        return wide.astype(dtype, copy=False), float(np.vdot(*[wide.ravel("K")] * 2).real)
    if data.strides[1] != data.itemsize and data.shape[1] > 1:
        tile, energy = _measured(data.T, scale, dtype)
        return tile.T, energy
    tile = np.empty(data.shape, dtype)
    return tile, kernels().convert_rows(data, scale, tile)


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


def _basis_times_by_blas(
    basis: np.ndarray, data: np.ndarray, scale: float, out: np.ndarray, measures: bool
) -> float:
    return _times_basis_by_blas(data.T, basis, scale, out.T, measures)


def _times_basis_by_blas(
    data: np.ndarray, basis: np.ndarray, scale: float, out: np.ndarray, measures: bool
) -> float:
    energy = 0.0
    with np.errstate(over="ignore", invalid="ignore"):
        for side in _row_bands(data):
            band = data[side]
            tile, more = (
                _measured(band, scale, out.dtype) if measures else (_scaled(band, scale, out.dtype), 0)
            )
            out[side] += np.matmul(tile, basis, np.empty_like(out[side]))
            energy += more
    return energy
