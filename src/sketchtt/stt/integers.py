"""An array is rounded to multiples of a step and entropy-coded, and decoded again."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from sketchtt import tuning
from sketchtt._kernels.dispatch import codec_kernels
from sketchtt._support.threads import map_parallel
from sketchtt.stt.fields import Reader, Writer, require
from sketchtt.stt.model import (
    Model,
    grouping,
    line_and_column_scales,
    neighbour_distances,
    scales_of,
    weight_units,
)
from sketchtt.stt.model_fit import fit_levels, fit_weights
from sketchtt.stt.priors import priors

# The indices that the kernels take are below this.
LARGEST_INDEX = 2.0**50
# These two are part of the format.
_SHORT_LINE, _SHORTEST_LINE = 48, 16
_NO_NEIGHBOURS = np.zeros(0, np.int64), np.ones(4, np.float32)


class Coded(NamedTuple):
    """The bytes, and the numbers of steps that they decode to."""

    data: Writer
    rounded: np.ndarray


def line_order(shape: Sequence[int]) -> list[int]:
    """Return the order of axes that makes lines long: a short last axis gives way to the longest."""
    longest = max(reversed(range(len(shape))), key=shape.__getitem__)
    last = len(shape) - 1 if shape[-1] >= min(_SHORT_LINE, shape[longest]) else longest
    return [*(axis for axis in range(len(shape)) if axis != last), last]


class ArrayEncoder:
    """Fits a model to `array` at one `step`, and codes the array at that step or a similar one.

    With a trellis, the results are multiples of half a step. Without, they are the nearest whole steps.
    """

    def __init__(
        self, array: np.ndarray, step: float = 1.0, has_trellis: bool = False, is_triangular: bool = False
    ) -> None:
        self._shape, array = array.shape, array.reshape(_with_lines(array.shape))
        self._lines = array.reshape(-1, array.shape[-1])
        levels = fit_levels(array, step, is_triangular)
        scales = line_and_column_scales(array.shape, levels)
        self._head = Writer()
        write_list(self._head, np.concatenate([np.diff(part, prepend=0) for part in levels]))
        self._model = Model(*scales, *_NO_NEIGHBOURS, 1, has_trellis, is_triangular)
        stored, passes = np.zeros(0, np.uint8), 0
        if array.size >= tuning.Entropy.neighbours_from:
            distances = neighbour_distances(array.shape)
            stored, passes = fit_weights(self._lines, step, scales, distances)
            self._model = _with_neighbours(self._model, distances, stored, passes)
        self._edges = _segment_edges(*scales)
        self._head.counts(passes + 3 * (len(self._edges) - 2), *np.diff(self._edges)[:-1])
        self._head.extend((stored[::2] | stored[1::2] << 4).tobytes())

    def encode(self, step: float = 1.0, workers: int = 1) -> Coded:
        rounded = np.empty_like(self._lines)

        def encode_segment(edges: tuple[int, int]) -> Writer:
            part = slice(*edges)
            return _encode_lines(self._model, part.start, self._lines[part], step, rounded[part])

        streams = map_parallel(encode_segment, list(pairwise(self._edges)), workers)
        return Coded(Writer(b"".join([self._head, *streams])), rounded.reshape(self._shape))


def read_array(
    reader: Reader,
    shape: Sequence[int],
    dtype: Any,
    workers: int = 1,
    has_trellis: bool = False,
    is_triangular: bool = False,
) -> np.ndarray:
    """Decode what `ArrayEncoder` wrote, in steps."""
    full = _with_lines(shape)
    counts = [-(-length // grouping(full, axis)[0]) for axis, length in enumerate(full)]
    changes = np.split(read_list(reader, sum(counts)), np.cumsum(counts)[:-1])
    scales = line_and_column_scales(full, [np.cumsum(part) for part in changes])
    model = Model(*scales, *_NO_NEIGHBOURS, 1, has_trellis, is_triangular)
    lines = np.empty((len(model.line_scales), full[-1]), dtype)
    more, passes = divmod(reader.count(3 * 64 - 1), 3)
    edges = [0, *np.cumsum([reader.count(len(lines), 1) for _ in range(more)], dtype=int), len(lines)]
    require(edges[-2] < edges[-1], "the segments of an array are too long")
    if passes:
        distances = neighbour_distances(full)
        packed = np.frombuffer(reader.take(len(distances) + 2), np.uint8)
        require(packed[0] & 15, "a weight is zero")
        model = _with_neighbours(model, distances, np.stack([packed & 15, packed >> 4], 1).ravel(), passes)
    segments = [(first, _take_streams(reader), lines[first:stop]) for first, stop in pairwise(edges)]
    map_parallel(lambda segment: _decode_lines(model, *segment), segments, workers)
    return lines.reshape(shape)


def write_list(writer: Writer, values: np.ndarray) -> None:
    """Append small integers that are all of about one size."""
    line = values.astype(np.float32)[None]
    level = min(max(round(2 * math.log2(np.minimum(np.abs(line), 8).mean() + 1e-3)) + 8, 0), 31)
    writer.counts(level)
    writer.extend(_encode_lines(_flat_model(level, len(values)), 0, line, 1.0, np.empty_like(line)))


def read_list(reader: Reader, length: int) -> np.ndarray:
    """Decode what `write_list` wrote."""
    line = np.empty((1, length), np.float32)
    _decode_lines(_flat_model(reader.count(31), length), 0, _take_streams(reader), line)
    require(np.abs(line).max() < 2**16, "a level is out of range")
    return line[0].astype(np.int64)


def _with_lines(shape: Sequence[int]) -> tuple[int, ...]:
    """Drop the leading axes of length 1, and join very short lines. At least two axes remain."""
    leading, length = [length for length in shape[:-1] if length > 1], shape[-1]
    while length < _SHORTEST_LINE and len(leading) > 1:
        length *= leading.pop()
    return (*(leading or [1]), length)


def _flat_model(level: int, length: int) -> Model:
    scale = scales_of(np.array([4 * (level - 8)])).astype(np.float32)
    return Model(scale, np.ones(length, np.float32), *_NO_NEIGHBOURS)


def _with_neighbours(model: Model, distances: np.ndarray, stored: np.ndarray, passes: int) -> Model:
    weights = stored.astype(np.float32) ** 2 * weight_units(len(distances))
    return model._replace(distances=distances, weights=weights, passes=passes)


def _segment_edges(line_scales: np.ndarray, column_scales: np.ndarray) -> list[int]:
    """Cut the lines into runs of about equal work. Zeros are quick."""
    work = np.cumsum(len(column_scales) * np.clip(8 * line_scales * column_scales.mean(dtype=float), 0.1, 1))
    power_of_two = 1 << int(2 * work[-1] / tuning.Entropy.segment_work).bit_length() >> 1
    count = min(power_of_two, tuning.Entropy.most_segments)
    inner = np.searchsorted(work, work[-1] * np.arange(1, count) / max(count, 1))
    return sorted({0, *inner.tolist(), len(line_scales)})


def _encode_lines(model: Model, first: int, lines: np.ndarray, step: float, rounded: np.ndarray) -> Writer:
    encoder = codec_kernels().Encoder(model, first, len(lines), priors(), tuning.Entropy.rate_weight)
    state, words, raw = encoder.encode(lines, step, rounded)
    stream = Writer()
    stream.counts(state, len(words) // 4)
    stream.extend(np.frombuffer(words, np.uint32).astype("<u4").tobytes())
    stream.string(raw)
    return stream


def _take_streams(reader: Reader) -> tuple[int, np.ndarray, np.ndarray]:
    state = reader.count()
    words = np.frombuffer(reader.take(4 * reader.count()), "<u4").astype(np.uint32)
    return state, words, np.frombuffer(reader.string(), np.uint8)


def _decode_lines(model: Model, first: int, streams: tuple[Any, ...], lines: np.ndarray) -> None:
    decoder = codec_kernels().Decoder(model, first, len(lines), priors())
    require(decoder.decode(*streams, lines), "a stream does not end where it should")
