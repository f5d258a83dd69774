"""The cells of a tile that are not approximated: gaps, and cells that all have one value."""

import math
from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from sketchtt import tuning
from sketchtt.stt.fields import Reader, Writer, require
from sketchtt.stt.predicted import Rule, predict, read_prediction

MOST_MARKS = 16
# A mask is stored as the lengths of its runs, or is predicted as cells are.
_RUNS, _PREDICTED = range(2)
_BINARY = Rule(low=0.0, high=1.0, centre=0.0, step=1.0, quantum=1.0)
# The value of a mark that is not written, since the tile that holds this one has it.
INHERITED = np.void(0)


class Mark(NamedTuple):
    """Cells that are gaps if `value` is ``None``. The mask broadcasts to the tile."""

    mask: np.ndarray
    value: np.generic | None = None

    def to_bytes(self, workers: int) -> bytes:
        data = Writer()
        data.counts(self.value is not None)
        if self.value is not None:
            data.cells([self.value], self.value.dtype)
        write_mask(data, self.mask, workers)
        return bytes(data)


def any_of(marks: Sequence[Mark]) -> Any:
    """Return a mask of the cells under any of the `marks`, which broadcasts to the tile."""
    return reduce(np.logical_or, [mask for mask, _ in marks]) if marks else np.False_


def compact_mask(mask: np.ndarray) -> np.ndarray:
    """Keep one slice of each axis along which `mask` does not change, as time is for land."""
    for axis in range(mask.ndim):
        if mask.shape[axis] <= 1:
            continue
        first = mask.take([0], axis)
        if np.array_equal(first, mask.take([-1], axis)) and (mask == first).all():
            mask = first
    return mask


def marks_as_bytes(marks: Sequence[Mark], workers: int) -> list[bytes]:
    return [mark.to_bytes(workers) for mark in marks if mark.value is not INHERITED]


def inherited(is_marked: Any) -> list[Mark]:
    """Return the marks with which an inner tile is encoded."""
    return [Mark(is_marked, INHERITED)] if is_marked.any() else []


def write_axes(writer: Writer, shape: Sequence[int]) -> None:
    """Append the axes along which an array of this `shape` varies, as it is broadcast to a tile."""
    writer.counts(sum(1 << axis for axis, length in enumerate(shape) if length > 1))


def read_axes(reader: Reader, shape: Sequence[int]) -> tuple[int, ...]:
    """Return the shape of an array that broadcasts to `shape`."""
    axes = reader.count(2 ** len(shape) - 1)
    return tuple(length if axes >> axis & 1 else 1 for axis, length in enumerate(shape))


def read_value(reader: Reader, dtype: np.dtype) -> np.generic | None:
    """Return the value with which a mark begins."""
    if not reader.count(1):
        return None
    require(not dtype.hasobject, "objects have a mark with a value")
    return reader.cells(1, dtype)[0]


def read_mark(reader: Reader, shape: Sequence[int], dtype: np.dtype, workers: int) -> Mark:
    """Decode what `Mark.to_bytes` gave."""
    value = read_value(reader, dtype)
    return Mark(read_mask(reader, shape, workers), value)


def read_mask(reader: Reader, shape: Sequence[int], workers: int) -> np.ndarray:
    """Decode what `write_mask` wrote for a tile of this `shape`."""
    own = read_axes(reader, shape)
    if reader.count(_PREDICTED) == _PREDICTED:
        return read_prediction(reader, own, np.False_, _BINARY, workers) > 0
    size = math.prod(own)
    lengths = [reader.count(size) for _ in range(reader.count(reader.left))]
    require(sum(lengths) <= size, "the runs of a mask are too long")
    return np.repeat(np.arange(len(lengths) + 1) % 2 == 1, [*lengths, size - sum(lengths)]).reshape(own)


def write_mask(writer: Writer, mask: np.ndarray, workers: int) -> None:
    write_axes(writer, mask.shape)
    is_change = np.diff(mask.reshape(-1), prepend=False)
    changes, rules = int(np.count_nonzero(is_change)), tuning.Prediction
    if changes <= max(rules.few_runs, mask.size // rules.long_run):
        writer.counts(_RUNS, changes, *np.diff(np.flatnonzero(is_change), prepend=0).tolist())
    else:
        writer.counts(_PREDICTED)
        predict(mask, np.False_, _BINARY, math.inf, workers).write(writer, workers)
