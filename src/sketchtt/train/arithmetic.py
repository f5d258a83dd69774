"""Sums, products and contractions of trains, core by core."""

from collections.abc import Collection
from numbers import Complex
from typing import Any

import numpy as np

from sketchtt._support.memory import require_memory
from sketchtt.linalg.products import matmul
from sketchtt.train.cores import Cores, constant_cores, core_times, core_type, in_type, shape_of, times_core
from sketchtt.train.scaling import into_range, normalize, scale_by_power_of_two, split_number, to_number

_ADVICE = "round the operands first"


def add(first: Cores, second: Cores) -> Cores:
    """Return the sum, whose ranks are the sums of the ranks."""
    first, second = matched(first, second)
    if len(first) == 1:
        both, exponent = normalize(np.stack([first[0], second[0]]))
        return scale_by_power_of_two([both.sum(axis=0)], exponent)
    pairs = list(zip(first[1:-1], second[1:-1], strict=True))
    shapes = [(len(a) + len(b), a.shape[1], a.shape[2] + b.shape[2]) for a, b in pairs]
    require_memory(2 * first[0].itemsize * sum(r * n * s for r, n, s in shapes), "this sum", _ADVICE)
    inner = [np.zeros(shape, first[0].dtype) for shape in shapes]
    for core, (a, b) in zip(inner, pairs, strict=True):
        core[: len(a), :, : a.shape[2]] = a
        core[len(a) :, :, a.shape[2] :] = b
    return [np.concatenate([first[0], second[0]], axis=2), *inner, np.concatenate([first[-1], second[-1]])]


def subtract(first: Cores, second: Cores) -> Cores:
    """Return the difference."""
    return add(first, [*second[:-1], -second[-1]])


def scale(cores: Cores, number: Any, divide: bool = False) -> Cores:
    """Return the train multiplied, or divided, by a finite number."""
    mantissa, shift = split_number(number)
    if divide and not mantissa:
        raise ZeroDivisionError("cannot divide a train by zero")
    # Python numbers adopt the train's precision and NumPy's keep their own, as they do with arrays.
    dtype = core_type(np.result_type(cores[0].dtype, number if isinstance(number, np.generic) else mantissa))
    safe, exponent = into_range(in_type(cores, dtype))
    safe[-1] = safe[-1] / mantissa if divide else safe[-1] * mantissa
    return scale_by_power_of_two(safe, exponent - shift if divide else exponent + shift)


def as_term(cores: Cores, other: object) -> Cores | None:
    """Return the train of rank 1 and the same shape whose entries all equal `other`, if that is a number."""
    number = as_number(other)
    return None if number is None else scale(constant_cores(shape_of(cores), 1, cores[0].dtype), number)


def convert(cores: Cores, dtype: np.dtype[Any]) -> Cores:
    """Return the cores in another type, sharing out their scale if that type has less range."""
    if np.finfo(dtype).maxexp >= np.finfo(cores[0].dtype).maxexp:
        return in_type(cores, dtype)
    safe, exponent = into_range(cores, dtype)
    return scale_by_power_of_two(in_type(safe, dtype), exponent)


def inner_product(first: Cores, second: Cores) -> Any:
    """Return Σ conj(first)·second as a Python number."""
    (first, first_exponent), (second, second_exponent) = map(into_range, matched(first, second))
    exponent = first_exponent + second_exponent
    gram = np.ones((1, 1), first[0].dtype)
    for a, b in zip(first, second, strict=True):
        half = times_core(gram, b).reshape(-1, b.shape[2])
        gram, shift = normalize(matmul(a.reshape(-1, a.shape[2]).conj().T, half))
        exponent += shift
    return to_number(gram, exponent)


def reduce_axes(cores: Cores, axes: Collection[int], average: bool, keep_axes: bool = False) -> Any:
    """Sum or average over `axes`. Return the cores that remain, or a Python number if none does."""
    safe, exponent = into_range(cores)
    reduction = np.mean if average else np.sum
    for axis in axes:
        # Along a middle axis NumPy adds term by term, which float32 cannot afford.
        precise = np.promote_types(safe[axis].dtype, np.float64)
        safe[axis] = reduction(safe[axis], axis=1, keepdims=True, dtype=precise).astype(safe[axis].dtype)
    safe, shift = into_range(safe)
    if keep_axes:
        return scale_by_power_of_two(safe, exponent + shift)

    kept: Cores = []
    pending = np.ones((1, 1), safe[0].dtype)
    for axis, core in enumerate(safe):
        if axis not in axes:
            kept.append(core if kept else times_core(pending, core))
        elif kept:
            kept[-1] = core_times(kept[-1], core[:, 0])
        else:
            pending = matmul(pending, core[:, 0])
    return scale_by_power_of_two(kept, exponent + shift) if kept else to_number(pending, exponent + shift)


def mode_product(cores: Cores, matrix: np.ndarray, axis: int) -> Cores:
    """Return the train with `matrix`, shaped (new size, old size), applied along `axis`."""
    left, size, right = cores[axis].shape
    if matrix.ndim != 2 or matrix.shape[1] != size or not len(matrix):
        raise ValueError(
            f"the matrix has shape {matrix.shape}, but axis {axis} needs shape (m, {size}) with m > 0"
        )
    dtype = core_type(cores[0].dtype, matrix.dtype)
    require_memory(2 * left * len(matrix) * right * dtype.itemsize, "this mode product")
    safe, exponent = into_range(in_type(cores, dtype))
    matrix, shift = normalize(matrix.astype(dtype, copy=False))
    safe[axis] = matrix @ safe[axis]
    return scale_by_power_of_two(safe, exponent + shift)


def matched(first: Cores, second: Cores) -> tuple[Cores, Cores]:
    """Return two trains of one shape in one type."""
    if shape_of(first) != shape_of(second):
        raise ValueError(f"the trains have different shapes, {shape_of(first)} and {shape_of(second)}")
    dtype = core_type(first[0].dtype, second[0].dtype)
    return in_type(first, dtype), in_type(second, dtype)


def as_number(value: object) -> Any:
    """Return `value` if it is a number, and otherwise ``None``."""
    if isinstance(value, np.ndarray):
        if value.ndim:
            raise TypeError(
                "a train and an array cannot be combined; use to_array() on one or decompose() on the other"
            )
        value = value[()]
    return value if isinstance(value, Complex | np.bool_) else None
