"""Lists and arrays of whole numbers, entropy-coded beside the other fields of a train."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from sketchtt import tuning
from sketchtt._kernels.dispatch import codec_kernels
from sketchtt._support.threads import map_parallel
from sketchtt.stt.fields import Reader, Writer, require
from sketchtt.stt.lines import with_lines
from sketchtt.stt.model import Model, flat_model, level_counts, model_of, read_weights
from sketchtt.stt.model_fit import chosen_weights, fit_levels
from sketchtt.stt.streams import NO_FLAGS, flags_of, new_stream, read_stream, require_spent, stream_bytes

# The numbers that the kernels take are below this.
LARGEST_INDEX = 2.0**50
# What an array holds. Each has tables of its own in a stream, and the indices of a trellis have two sets.
INDICES, NORMALS, CORRECTIONS, _LISTS = 0, 2, 3, 4
# A segment has a multiple of so many lines, after which the paths of a trellis begin again.
_SEGMENT_LINES = 256
_MOST_SEGMENTS = 64


class NumberWriter(Writer):
    """Fields, and one stream for the numbers that go with them."""

    def __init__(self, workers: int = 1) -> None:
        self._stream, self._workers = new_stream(), workers

    def integers(self, values: np.ndarray) -> None:
        """Append small integers that are all of about one size."""
        line = values.astype(np.float32)[None]
        level = min(max(round(2 * math.log2(np.minimum(np.abs(line), 8).mean() + 1e-3)) + 8, 0), 31)
        self.counts(level)
        model = flat_model(level, len(values))
        _code(codec_kernels().encode_lines, model, _LISTS, self._stream, line, NO_FLAGS, slice(0, 1))

    def array(self, numbers: np.ndarray, content: int, is_marked: Any = False) -> None:
        """Append a contiguous floating array of whole numbers. Those that `is_marked` covers must be 0."""
        shape, marked = with_lines(numbers.shape), flags_of(is_marked, numbers.shape)
        lines = numbers.reshape(-1, shape[-1])
        levels = fit_levels(lines, marked, shape, content == NORMALS, 1 if content == CORRECTIONS else 2)
        self.integers(np.concatenate([np.diff(part, prepend=0) for part in levels]))
        model = model_of(shape, levels, content == INDICES, content == NORMALS)
        weights, passes = chosen_weights(lines, marked, shape)
        self.counts(passes)
        self.extend(weights)
        model = read_weights(Reader(weights), model, shape, passes)
        edges = _segment_edges(model)
        self.counts(len(edges) - 2, *(edge // _SEGMENT_LINES for edge in edges[1:-1]))

        def encode(segment: tuple[int, int]) -> bytes:
            first, stop = segment
            stream = new_stream() if first else self._stream
            _code(codec_kernels().encode_lines, model, content, stream, lines, marked, slice(first, stop))
            return stream_bytes(stream) if first else b""

        self.extend(b"".join(map_parallel(encode, list(pairwise(edges)), self._workers)))

    def finished(self) -> bytes:
        """Return the stream, and then the fields."""
        return stream_bytes(self._stream) + self


class NumberReader(Reader):
    """Takes what a `NumberWriter` wrote from all that is left in a `reader`."""

    def __init__(self, reader: Reader, workers: int = 1) -> None:
        super().__init__(reader.take(reader.left))
        self._stream, self._workers = read_stream(self), workers

    def integers(self, length: int) -> np.ndarray:
        line = np.empty((1, length), np.float32)
        model = flat_model(self.count(31), length)
        _code(codec_kernels().decode_lines, model, _LISTS, self._stream, line, NO_FLAGS, slice(0, 1))
        return small_integers(line[0])

    def array(self, shape: Sequence[int], dtype: Any, content: int, is_marked: Any = False) -> np.ndarray:
        full, marked, decode = with_lines(shape), flags_of(is_marked, shape), codec_kernels().decode_lines
        model = read_weights(self, self._scales(full, content), full, self.count(2))
        lines = np.empty((len(model.line_scales), full[-1]), dtype)
        edges = [
            0,
            *(_SEGMENT_LINES * self.count() for _ in range(self.count(_MOST_SEGMENTS - 1))),
            len(lines),
        ]
        require(all(first < stop for first, stop in pairwise(edges)), "the segments of an array overlap")
        streams = [self._stream, *(read_stream(self) for _ in edges[2:])]
        map_parallel(
            lambda k: _code(decode, model, content, streams[k], lines, marked, slice(*edges[k : k + 2])),
            range(len(streams)),
            self._workers,
        )
        for stream in streams[1:]:
            require_spent(stream)
        return lines.reshape(shape)

    def require_end(self) -> None:
        require(not self.left, "a tile has bytes after its end")
        require_spent(self._stream)

    def _scales(self, shape: tuple[int, ...], content: int) -> Model:
        counts = level_counts(shape)
        changes = np.split(self.integers(sum(counts)), np.cumsum(counts)[:-1])
        return model_of(shape, [np.cumsum(part) for part in changes], content == INDICES, content == NORMALS)


def small_integers(values: np.ndarray) -> np.ndarray:
    require(np.abs(values).max() < 2**16, "a level is out of range")
    return values.astype(np.int64)


def _segment_edges(model: Model) -> list[int]:
    """Cut the lines into runs of about equal work. Zeros are quick."""
    line_scales, column_scales, rules = model.line_scales, model.column_scales, tuning.Entropy
    if len(line_scales) * len(column_scales) < rules.segment_work:
        return [0, len(line_scales)]
    work = np.cumsum(len(column_scales) * np.clip(8 * line_scales * column_scales.mean(dtype=float), 0.1, 1))
    count = min(1 << int(2 * work[-1] / rules.segment_work).bit_length() >> 1, rules.most_segments)
    inner = np.searchsorted(work, work[-1] * np.arange(1, count) / max(count, 1))
    return sorted({0, *(inner // _SEGMENT_LINES * _SEGMENT_LINES).tolist(), len(line_scales)})


def _code(
    kernel: Any, model: Model, content: int, stream: Any, lines: np.ndarray, marked: np.ndarray, part: slice
) -> None:
    """Let a kernel write or read a `part` of the `lines`."""
    coder, length = codec_kernels().LineCoder(model, part.start, part.stop - part.start), lines.shape[1]
    kernel(coder, content, stream, lines[part], marked[part.start * length : part.stop * length])
