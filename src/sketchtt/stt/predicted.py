"""A predicted tile: each cell is interpolated from coarser ones, and corrected by whole steps."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from sketchtt import tuning
from sketchtt._kernels.dispatch import codec_kernels
from sketchtt._support.threads import map_parallel
from sketchtt.stt.cells import Scaling, finished, range_of, wide_type
from sketchtt.stt.fields import Reader, Writer, require
from sketchtt.stt.lines import with_lines
from sketchtt.stt.streams import flags_of, new_stream, read_stream, require_spent, stream_bytes

_IS_DOUBLE, _KEEPS_ZEROS = 1, 2
_MOST_SLABS = 64
# The kernel reads so many cells beyond the last.
_OVERHANG = 16


class Rule(NamedTuple):
    """How predictions become cells, which lie from `low` to `high`."""

    low: float
    high: float
    # A value toward which predictions may be drawn.
    centre: float
    step: float
    # Cells are multiples of this power of two, unless it is 0.
    quantum: float = 0.0
    # By how much more than half a step a value may miss 0, and still become 0.
    slack: float = 0.0
    # What is added at the end to all cells but the zeros that are kept.
    offset: float = 0.0
    is_double: bool = False
    keeps_zeros: bool = False

    @property
    def precision(self) -> type:
        return np.float64 if self.is_double else np.float32


class Slab(NamedTuple):
    """Some indices of the first axis, up to `stop`, which are coded alone."""

    stop: int
    first_cell: float
    stream: Any


class Prediction(NamedTuple):
    """The coded slabs of an array, and the values that they decode to."""

    slabs: list[Slab]
    values: np.ndarray

    def write(self, writer: Writer, workers: int) -> None:
        writer.counts(len(self.slabs) - 1, *(slab.stop for slab in self.slabs[:-1]))
        streams = map_parallel(stream_bytes, [slab.stream for slab in self.slabs], workers)
        for slab, stream in zip(self.slabs, streams, strict=True):
            writer.real(slab.first_cell)
            writer.extend(stream)


def write_rule(writer: Writer, rule: Rule) -> None:
    writer.counts(_IS_DOUBLE * rule.is_double + _KEEPS_ZEROS * rule.keeps_zeros)
    for value in rule[:-2]:
        writer.real(value)


def read_rule(reader: Reader, dtype: np.dtype) -> Rule:
    """Decode what `write_rule` wrote for cells of this type."""
    flags = reader.count(_IS_DOUBLE + _KEEPS_ZEROS)
    low, high, centre, step, quantum, slack, offset = (reader.real() for _ in Rule._fields[:-2])
    rule = Rule(
        low, high, centre, step, quantum, slack, offset, bool(flags & _IS_DOUBLE), flags >= _KEEPS_ZEROS
    )
    least, most = range_of(dtype)
    require(least <= low <= high <= most, "the range of a tile does not suit its type")
    require(step > 0 <= quantum, "a tile has no step")
    return rule


def predict(cells: np.ndarray, is_marked: Any, rule: Rule, tolerance: float, workers: int) -> Prediction:
    """Code `cells`, which are NaN where they are marked, and steer their mean error to within `tolerance`."""
    given, marked = _folded(cells.astype(rule.precision, copy=False)), _flags(is_marked, cells.shape)
    decoded, rules = _room_for(given.shape, rule), tuning.Prediction
    count = max(1, min(given.size // rules.slab_cells, len(given) // rules.thinnest_slab, _MOST_SLABS))
    stops = [len(given) * (k + 1) // count for k in range(count)]

    def encode(edges: tuple[int, int]) -> Slab:
        part, stream = given[slice(*edges)].reshape(-1), new_stream()
        first = rule.centre if math.isnan(part[0]) else min(max(float(part[0]), rule.low), rule.high)
        predictor, out = _predictor(given.shape, edges, marked, rule, first, decoded)
        predictor.encode(stream, part, out, tolerance)
        return Slab(edges[1], first, stream)

    slabs = map_parallel(encode, list(pairwise([0, *stops])), workers)
    return Prediction(slabs, _unfolded(decoded, cells.shape))


def read_prediction(
    reader: Reader, shape: tuple[int, ...], is_marked: Any, rule: Rule, workers: int
) -> np.ndarray:
    """Decode what `Prediction.write` wrote, and return its values."""
    full, marked = _folded_shape(shape), _flags(is_marked, shape)
    edges = [0, *(reader.count() for _ in range(reader.count(_MOST_SLABS - 1))), full[0]]
    require(all(start < stop for start, stop in pairwise(edges)), "the slabs of a tile overlap")
    slabs, decoded = (
        [Slab(stop, reader.real(), read_stream(reader)) for stop in edges[1:]],
        _room_for(full, rule),
    )

    def decode(k: int) -> None:
        stop, first, stream = slabs[k]
        require(rule.low <= first <= rule.high, "a first cell is out of range")
        predictor, out = _predictor(full, (edges[k], stop), marked, rule, first, decoded)
        require(predictor.decode(stream, out), "a pass of a tile is not possible")
        require_spent(stream)

    map_parallel(decode, range(len(slabs)), workers)
    return _unfolded(decoded, shape)


def finished_values(values: np.ndarray, rule: Rule, dtype: np.dtype, workers: int) -> np.ndarray:
    """Return the cells that the values of a prediction stand for, as floats that `dtype` holds exactly."""
    is_held = values.dtype == dtype or (dtype.kind != "f" and rule.quantum >= 1)
    if is_held and not rule.offset:
        return values.astype(wide_type(dtype), copy=False)
    scaling, out = Scaling(rule.low, rule.high, rule.offset, 1.0), np.empty(values.shape, wide_type(dtype))
    cells = finished(values, scaling, None, out, dtype, workers)
    if rule.keeps_zeros and rule.offset:
        np.copyto(cells, 0, where=values == 0)
    return cells


def _predictor(
    shape: tuple[int, ...],
    edges: tuple[int, int],
    marked: np.ndarray,
    rule: Rule,
    first: float,
    decoded: np.ndarray,
) -> tuple[Any, np.ndarray]:
    """Return the kernel for one slab, and the cells from that slab on, of which the first is set."""
    start, stop = (edge * math.prod(shape[1:]) for edge in edges)
    decoded[start] = first
    predictor = codec_kernels().CellPredictor((edges[1] - edges[0], *shape[1:]), marked[start:stop], rule)
    return predictor, decoded[start:]


def _room_for(shape: Sequence[int], rule: Rule) -> np.ndarray:
    return np.empty(math.prod(shape) + _OVERHANG, rule.precision)


def _flags(is_marked: Any, shape: tuple[int, ...]) -> np.ndarray:
    flags = flags_of(is_marked, shape)
    return _folded(flags.reshape(shape)).reshape(-1) if flags.size else flags


def _folded_shape(shape: Sequence[int]) -> tuple[int, ...]:
    """Only earlier lines predict a cell. So a few long lines are cut into strands that lie side by side."""
    *leading, length = joined = with_lines(shape)
    if length < 64 * max(math.prod(leading), 4):
        return joined
    strands = 16 * min(max(length >> 16, 1), 16)
    return with_lines((*leading, -(-length // strands) | 1, strands))


def _folded(array: np.ndarray) -> np.ndarray:
    joined, full = with_lines(array.shape), _folded_shape(array.shape)
    if full == joined:
        return np.ascontiguousarray(array).reshape(full)
    lines = array.reshape(-1, joined[-1])
    padded = np.empty((len(lines), full[-1] * full[-2]), array.dtype)
    padded[:, : joined[-1]], padded[:, joined[-1] :] = lines, lines[:, -1:]
    return _transposed(padded.reshape(len(lines), full[-1], -1)).reshape(full)


def _unfolded(decoded: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    joined, full, cells = with_lines(shape), _folded_shape(shape), decoded[:-_OVERHANG]
    if full != joined:
        strands = _transposed(cells.reshape(-1, full[-2], full[-1]))
        cells = np.ascontiguousarray(strands.reshape(len(strands), -1)[:, : joined[-1]])
    return cells.reshape(shape)


def _transposed(matrices: np.ndarray) -> np.ndarray:
    if matrices.dtype.kind != "f":
        return np.ascontiguousarray(matrices.transpose(0, 2, 1))
    out = np.empty((len(matrices), *matrices.shape[:0:-1]), matrices.dtype)
    codec_kernels().transpose_matrices(matrices, out)
    return out
