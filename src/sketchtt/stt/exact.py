"""Whole numbers that must come back exactly: masks, and corrections."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sketchtt import tuning
from sketchtt.stt.deflated import deflate, inflate
from sketchtt.stt.estimates import integer_bits
from sketchtt.stt.fields import Reader, Writer, require
from sketchtt.stt.integers import ArrayEncoder, line_order, read_array
from sketchtt.stt.sampling import sampled_boxes, sampled_runs

_WIDTHS = (1, 2, 4, 8)


class Method(NamedTuple):
    """Numbers are entropy-coded as their differences along some `axes`, or else they are deflated."""

    axes: tuple[int, ...] = ()
    is_deflated: bool = False


def best_method(boxes: list[np.ndarray], runs: list[np.ndarray]) -> tuple[Method, float]:
    """Return how to store an array, and about its bits for each number, given `boxes` and `runs` of it."""
    axes: list[int] = []
    bits = _bits_each(boxes)
    for axis in reversed(range(boxes[0].ndim)):
        if boxes[0].shape[axis] > 1:
            trial = [np.diff(box, axis=axis) for box in boxes]
            if (fewer := _bits_each(trial)) < bits:
                axes.append(axis)
                boxes, bits = trial, fewer
    deflated = 8 * sum(len(deflate(_narrowest(run), 1)) for run in runs) / sum(run.size for run in runs)
    is_deflated = deflated < (1 - tuning.Entropy.deflate_gain) * bits
    return (Method(is_deflated=True), deflated) if is_deflated else (Method(tuple(axes)), bits)


def write_exact(writer: Writer, array: np.ndarray, method: Method, workers: int) -> None:
    """Append a floating array of whole numbers."""
    if method.is_deflated:
        numbers = _narrowest(array)
        writer.counts(numbers.itemsize)
        writer.string(deflate(numbers, 6))
        return
    writer.counts(0, sum(1 << axis for axis in method.axes))
    for axis in method.axes:
        array = np.diff(array, axis=axis, prepend=array.dtype.type(0))
    lines = np.ascontiguousarray(array.transpose(line_order(array.shape)))
    writer.extend(ArrayEncoder(lines).encode(workers=workers).data)


def read_exact(reader: Reader, shape: Sequence[int], dtype: Any, workers: int) -> np.ndarray:
    """Decode what `write_exact` wrote."""
    if width := reader.count():
        require(width in _WIDTHS, f"numbers cannot have {width} bytes")
        return inflate(reader.string(), shape, np.dtype(f"i{width}")).astype(dtype)
    axes, order = reader.count(2 ** len(shape) - 1), line_order(shape)
    array = read_array(reader, [shape[axis] for axis in order], dtype, workers).transpose(np.argsort(order))
    for axis in range(len(shape)):
        if axes >> axis & 1:
            np.cumsum(array, axis, out=array)
    return np.ascontiguousarray(array)


def _bits_each(boxes: list[np.ndarray]) -> float:
    return sum(map(integer_bits, boxes)) / sum(box.size for box in boxes)


def _narrowest(array: np.ndarray) -> np.ndarray:
    largest = max(-array.min(), array.max())
    return array.astype(f"i{next(width for width in _WIDTHS if largest < 2 ** (8 * width - 1))}")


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
    write_exact(writer, numbers, best_method(sampled_boxes(numbers), sampled_runs(numbers))[0], workers)


def read_mask(reader: Reader, shape: Sequence[int], workers: int) -> np.ndarray:
    """Decode what `write_mask` wrote."""
    axes = reader.count(2 ** len(shape) - 1)
    numbers = read_exact(
        reader, [n if axes >> k & 1 else 1 for k, n in enumerate(shape)], np.float32, workers
    )
    require(numbers.min() >= 0 and numbers.max() <= 1, "a mask holds more than zeros and ones")
    return numbers > 0
