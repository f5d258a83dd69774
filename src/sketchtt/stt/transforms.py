"""The transforms along one mode, and products along one axis. All give the same bits on every machine."""

import math
from functools import lru_cache

import numpy as np

from sketchtt import tuning
from sketchtt._kernels.dispatch import codec_kernels
from sketchtt._support.threads import run_parallel, split_range, threads_for

NONE, COSINE, WAVELET = range(3)
# The cosine transform is a product with its matrix, because the bits of an FFT depend on the processor.
LONGEST_COSINE = 1024


def transforms_for(length: int) -> tuple[int, ...]:
    """Return the transforms that a mode of this length may have."""
    return (NONE, *[COSINE] * (1 < length <= LONGEST_COSINE), *[WAVELET] * (length > 8))


def analyse(
    array: np.ndarray, axis: int, transform: int, workers: int = 1, may_overwrite: bool = False
) -> np.ndarray:
    """Return the coefficients along `axis`, the coarsest first."""
    if transform == COSINE:
        return multiply(_cosines(array.shape[axis]).T, array, axis, workers)
    if transform == WAVELET:
        return _wavelet(array, axis, array.shape[axis], False, workers, may_overwrite)
    return array


def synthesise(
    array: np.ndarray, axis: int, transform: int, length: int, workers: int = 1, may_overwrite: bool = False
) -> np.ndarray:
    """Undo `analyse` for a mode of this `length`. Coefficients beyond those given are zero."""
    if transform == COSINE:
        return multiply(_cosines(length)[:, : array.shape[axis]], array, axis, workers)
    if transform == WAVELET:
        return _wavelet(array, axis, length, True, workers, may_overwrite)
    if array.shape[axis] == length:
        return array
    return np.pad(array, [(0, (length - given) * (k == axis)) for k, given in enumerate(array.shape)])


def multiply(matrix: np.ndarray, array: np.ndarray, axis: int, workers: int = 1) -> np.ndarray:
    """Apply `matrix`, rounded to the type of `array`, to each fibre along `axis`."""
    source = as_fibres(array, axis)
    outer, terms, inner = source.shape
    if 1 < inner < tuning.Coding.short_row:
        product = multiply(matrix, source.transpose(0, 2, 1), 2, workers)
        return np.ascontiguousarray(product.transpose(0, 2, 1)).reshape(_with(array.shape, axis, -1))
    out = np.empty((outer, len(matrix), inner), array.dtype)
    threads, product = threads_for(out.size * (terms + 16) // 16, workers), codec_kernels().ordered_product
    matrix = np.ascontiguousarray(matrix.T if inner == 1 else matrix, array.dtype)
    if inner == 1:
        run_parallel(
            lambda part: product(source[part, :, 0], matrix[None], out[None, part, :, 0]),
            split_range(outer, threads),
        )
    elif outer >= 4 * threads:
        run_parallel(lambda part: product(matrix, source[part], out[part]), split_range(outer, threads))
    else:
        parts = split_range(inner, threads, 32)
        run_parallel(lambda part: product(matrix, source[..., part], out[..., part]), parts)
    return out.reshape(_with(array.shape, axis, -1))


def as_fibres(array: np.ndarray, axis: int) -> np.ndarray:
    """Return a contiguous array of three axes, of which `axis` is the middle one."""
    return np.ascontiguousarray(array).reshape(math.prod(array.shape[:axis]), array.shape[axis], -1)


def _with(shape: tuple[int, ...], axis: int, length: int) -> tuple[int, ...]:
    return (*shape[:axis], length, *shape[axis + 1 :])


def _wavelet(
    array: np.ndarray, axis: int, length: int, is_inverse: bool, workers: int, may_overwrite: bool
) -> np.ndarray:
    source = as_fibres(array, axis)
    shape = _with(source.shape, 1, length)
    out = source if may_overwrite and shape == source.shape else np.empty(shape, array.dtype)
    parts = split_range(out.size // length, threads_for(4 * out.size, workers))
    run_parallel(lambda part: codec_kernels().wavelet(source, out, is_inverse, part.start, part.stop), parts)
    return out.reshape(_with(array.shape, axis, length))


@lru_cache(8)
def _cosines(n: int) -> np.ndarray:
    """Return the orthonormal basis of the DCT-II as columns. A series stands in for the machine's cosine."""
    angle = np.arange(n + 1) * (math.pi / 2) / n
    quarter = np.ones(n + 1)
    for k in range(24, 0, -2):
        quarter = 1 - quarter * (angle * angle) / (k * (k - 1))
    half = np.concatenate([quarter[:-1], -quarter[:0:-1]])
    wave = np.concatenate([half, -half]) * math.sqrt(2 / n)
    basis = wave[np.outer(2 * np.arange(n) + 1, np.arange(n)) % (4 * n)]
    basis[:, 0] = math.sqrt(1 / n)
    return basis
