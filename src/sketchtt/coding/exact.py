"""Whole numbers that must come back exactly: masks, and corrections."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sketchtt.coding.estimates import integer_bits
from sketchtt.coding.fields import Reader, Writer, require
from sketchtt.coding.integers import ArrayEncoder, line_order, read_array


def differenced(array: np.ndarray, axes: Sequence[int]) -> np.ndarray:
    """Return each number less the one before it, along each of `axes` in turn."""
    for axis in axes:
        array = np.diff(array, axis=axis, prepend=array.dtype.type(0))
    return array


def best_differences(samples: list[np.ndarray]) -> tuple[list[int], float]:
    """Return the axes along which differences save bits, and about the bits for each number."""
    axes: list[int] = []
    bits = sum(map(integer_bits, samples))
    for axis in reversed(range(samples[0].ndim)):
        if samples[0].shape[axis] > 1:
            # The first slice of a sample has nothing before it, unlike most slices of the array.
            trial = [np.diff(sample, axis=axis) for sample in samples]
            if (fewer := sum(map(integer_bits, trial)) * samples[0].size / trial[0].size) < bits:
                axes.append(axis)
                samples, bits = trial, fewer * trial[0].size / samples[0].size
    return axes, bits / sum(sample.size for sample in samples)


def write_exact(writer: Writer, array: np.ndarray, axes: Sequence[int], workers: int) -> None:
    """Append a floating array of whole numbers, as its differences along `axes`."""
    writer.counts(sum(1 << axis for axis in axes))
    lines = np.ascontiguousarray(differenced(array, axes).transpose(line_order(array.shape)))
    writer.extend(ArrayEncoder(lines).encode(workers=workers).data)


def read_exact(reader: Reader, shape: Sequence[int], dtype: Any, workers: int) -> np.ndarray:
    """Decode what `write_exact` wrote."""
    axes, order = reader.count(2 ** len(shape) - 1), line_order(shape)
    array = read_array(reader, [shape[axis] for axis in order], dtype, workers).transpose(np.argsort(order))
    for axis in range(len(shape)):
        if axes >> axis & 1:
            np.cumsum(array, axis, out=array)
    return np.ascontiguousarray(array)


def compact_mask(mask: np.ndarray) -> np.ndarray:
    """Keep one slice of each axis along which `mask` does not change, as time is for land."""
    for axis in range(mask.ndim):
        first = mask.take([0], axis)
        if mask.shape[axis] > 1 and (mask == first).all():
            mask = first
    return mask


def write_mask(writer: Writer, mask: np.ndarray, workers: int) -> None:
    """Append a boolean array whose axes have the tile's lengths, or length 1."""
    writer.counts(sum(1 << axis for axis, length in enumerate(mask.shape) if length > 1))
    numbers = mask.astype(np.float32)
    write_exact(writer, numbers, best_differences([numbers])[0], workers)


def read_mask(reader: Reader, shape: Sequence[int], workers: int) -> np.ndarray:
    """Decode what `write_mask` wrote."""
    axes = reader.count(2 ** len(shape) - 1)
    numbers = read_exact(
        reader, [n if axes >> k & 1 else 1 for k, n in enumerate(shape)], np.float32, workers
    )
    require(numbers.min() >= 0 and numbers.max() <= 1, "a mask holds more than zeros and ones")
    return numbers > 0
