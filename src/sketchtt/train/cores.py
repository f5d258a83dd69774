"""What makes a list of arrays the cores of a train, and the plainest things to do with them."""

import math
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from sketchtt._support.checks import positive_integer
from sketchtt.linalg.products import matmul

Cores = list[np.ndarray]

# The axes of a core between its two ranks.
TENSOR_MODES, MATRIX_MODES = ("size",), ("rows", "columns")

CORE_TYPES = tuple(np.dtype(name) for name in ("float32", "float64", "complex64", "complex128"))


def shape_of(cores: Sequence[np.ndarray]) -> tuple[int, ...]:
    """Return the d mode sizes."""
    return tuple(core.shape[1] for core in cores)


def ranks_of(cores: Sequence[np.ndarray]) -> tuple[int, ...]:
    """Return the d + 1 ranks, of a tensor or of a matrix."""
    return (1, *(core.shape[-1] for core in cores))


def reverse(cores: Sequence[np.ndarray]) -> Cores:
    """Return the train with its modes in the opposite order."""
    return [core.T for core in reversed(cores)]


def joined(cores: Sequence[np.ndarray]) -> Cores:
    """Return the cores with all the axes between their ranks taken as one mode."""
    return [core.reshape(len(core), -1, core.shape[-1]) for core in cores]


def in_type(cores: Sequence[np.ndarray], dtype: np.dtype[Any]) -> Cores:
    """Return the cores in `dtype`. Those that have it are not copied."""
    return [core.astype(dtype, copy=False) for core in cores]


def as_double(cores: Sequence[np.ndarray]) -> Cores:
    """Return the cores in double precision. Those that have it are not copied."""
    return in_type(cores, np.result_type(float, *{core.dtype for core in cores}))


def times_core(matrix: np.ndarray, core: np.ndarray, workers: int | None = None) -> np.ndarray:
    """Return the core with `matrix` applied to its left rank."""
    return matmul(matrix, core.reshape(len(core), -1), workers).reshape(len(matrix), *core.shape[1:])


def core_times(core: np.ndarray, matrix: np.ndarray, workers: int | None = None) -> np.ndarray:
    """Return the core with `matrix` applied to its right rank."""
    return matmul(core.reshape(-1, core.shape[2]), matrix, workers).reshape(*core.shape[:2], -1)


def merge_cores(cores: Sequence[np.ndarray]) -> np.ndarray:
    """Multiply neighbouring cores into one."""
    merged = cores[0]
    for core in cores[1:]:
        merged = core_times(merged, core.reshape(len(core), -1)).reshape(len(merged), -1, core.shape[2])
    return merged


def by_slice(core: np.ndarray) -> np.ndarray:
    """Return a core as a matrix with a row for each slice."""
    return core.transpose(1, 0, 2).reshape(core.shape[1], -1)


def core_type(*dtypes: np.dtype[Any]) -> np.dtype[Any]:
    """Return the one of `CORE_TYPES` in which numbers of all these types are kept together."""
    return _core_type(frozenset(dtypes))


@lru_cache(maxsize=64)
def _core_type(dtypes: frozenset[np.dtype[Any]]) -> np.dtype[Any]:
    common = np.result_type(*dtypes)
    if common.kind == "c":
        return np.dtype(np.complex64 if common.itemsize == 8 else np.complex128)
    return np.dtype(np.float32 if common.kind == "f" and common.itemsize <= 4 else np.float64)


def checked_type(dtype: DTypeLike) -> np.dtype[Any]:
    """Return `dtype` if it is among `CORE_TYPES`, or raise an error that lists them."""
    if (found := np.dtype(dtype)) not in CORE_TYPES:
        raise TypeError(f"a train holds float32, float64, complex64 or complex128, not {found}")
    return found


def numeric_array(values: ArrayLike, name: str) -> np.ndarray:
    """Return `values` as an array of finite numbers, or raise an error that calls it `name`."""
    if np.ma.is_masked(values):
        raise ValueError(f"{name} has masked values; fill them first")
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise ValueError(f"{name} is not a rectangular array") from error
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{name} must hold real or complex numbers, not {array.dtype}")
    if not np.isfinite(array).all():
        position = tuple(np.argwhere(~np.isfinite(array))[0].tolist())
        raise ValueError(f"{name} holds {array[position]} at position {position}; values must be finite")
    return array


def checked_shape(shape: Any, name: str) -> tuple[int, ...]:
    """Return one or more mode sizes as a tuple, or raise an error that calls them `name`."""
    sizes = tuple(shape) if np.iterable(shape) else (shape,)
    if not sizes:
        raise ValueError(f"{name} must have at least one mode")
    return tuple(positive_integer(size, f"each size in {name}") for size in sizes)


def completed_shape(shape: Any, size: int) -> tuple[int, ...]:
    """Return a shape for `size` cells, in which one -1 has been replaced by what the others leave."""
    given = tuple(shape) if np.iterable(shape) else (shape,)
    sizes = checked_shape([1 if length == -1 else length for length in given], "shape")
    if given.count(-1) == 1:
        sizes = tuple(
            size // math.prod(sizes) if was == -1 else n for was, n in zip(given, sizes, strict=True)
        )
    if math.prod(sizes) != size or given.count(-1) > 1:
        raise ValueError(f"a train of {size} cells cannot have the shape {given}")
    return sizes


def check_chain(cores: Sequence[np.ndarray], modes: Sequence[str] = TENSOR_MODES) -> None:
    """Raise ``ValueError``, naming the core, unless the shapes fit together as a train."""
    if not cores:
        raise ValueError("a train needs at least one core")
    rank = 1
    for k, core in enumerate(cores):
        if core.ndim != 2 + len(modes) or not core.size:
            axes = (
                f"{'three' if len(modes) == 1 else 'four'} non-empty axes: (rank, {', '.join(modes)}, rank)"
            )
            raise ValueError(f"core {k} has shape {core.shape}; a core has {axes}")
        if core.shape[0] != rank:
            reason = f"core {k - 1} ends with rank {rank}" if k else "the first rank must be 1"
            raise ValueError(f"core {k} has shape {core.shape}, but {reason}")
        rank = core.shape[-1]
    if rank != 1:
        raise ValueError(f"core {len(cores) - 1} has shape {cores[-1].shape}, but the last rank must be 1")


def checked_cores(cores: Iterable[ArrayLike], modes: Sequence[str] = TENSOR_MODES) -> Cores:
    """Return C-contiguous copies of `cores` in one floating type, or say which core is at fault."""
    if isinstance(cores, np.ndarray) and cores.dtype != object and cores.ndim != 3 + len(modes):
        maker = "decompose()" if modes == TENSOR_MODES else "TrainMatrix.from_array()"
        raise TypeError(f"cores must be a list of arrays, not one array; {maker} makes a train from data")
    try:
        items = iter(cores)
    except TypeError:
        raise TypeError(f"cores must be a list of arrays, not {type(cores).__name__}") from None
    arrays = [numeric_array(core, f"core {k}") for k, core in enumerate(items)]
    check_chain(arrays, modes)
    dtype = core_type(*(array.dtype for array in arrays))
    try:
        with np.errstate(over="raise"):
            return [np.array(array, dtype, order="C") for array in arrays]
    except FloatingPointError:
        raise OverflowError(f"the cores hold values beyond the range of {dtype}") from None


def constant_cores(shape: Sequence[int], value: complex, dtype: np.dtype) -> Cores:
    """Return the train of rank 1 that has `value` in every cell."""
    ones = [np.ones((1, length, 1), dtype) for length in shape]
    return [*ones[:-1], ones[-1] * value]


def random_cores(
    shape: Sequence[int], ranks: Sequence[int], dtype: np.dtype, rng: np.random.Generator
) -> Cores:
    """Return Gaussian cores of d + 1 `ranks`, scaled so that a cell has variance 1."""
    parts = np.array([1, 1j]) / math.sqrt(2) if dtype.kind == "c" else np.ones(1)
    return [
        (rng.standard_normal((left, length, right, len(parts))) @ parts / math.sqrt(right)).astype(dtype)
        for left, length, right in zip(ranks, shape, ranks[1:], strict=False)
    ]
