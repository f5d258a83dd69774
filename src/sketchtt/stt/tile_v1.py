"""The decoder of version 1 of a tile's bytes."""

from collections.abc import Sequence
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np

from sketchtt._kernels.dispatch import codec_kernels
from sketchtt._support.threads import map_parallel
from sketchtt.stt.cells import finished, read_scaling, wide_type
from sketchtt.stt.deflated import inflate
from sketchtt.stt.fields import Reader, require
from sketchtt.stt.integers import CORRECTIONS, INDICES, NumberReader, small_integers
from sketchtt.stt.lines import inverse_order, line_order, with_lines
from sketchtt.stt.marks import MOST_MARKS, Mark, read_axes, read_value
from sketchtt.stt.model import Model, flat_model, read_weights
from sketchtt.stt.tile import Tile
from sketchtt.stt.train import expanded, read_basis

# These follow _kernels/codec/version_1.pxi.
_SYMBOLS, _FIRST_SHIFTED, _FIRST_BUSY, _COUNT_STEP = 18, 48, 24, 256


def decode_version_1(
    data: bytes | memoryview, shape: tuple[int, ...], dtype: np.dtype, workers: int, is_corrected: bool = True
) -> Tile:
    """Decode a tile as `decode_tile` does."""
    reader, order = _Reader(data, workers), line_order(shape)
    shape = tuple(shape[axis] for axis in order)
    count, kind = divmod(reader.count(3 * MOST_MARKS + 2), 3)
    marks = []
    for _ in range(count):
        value, own = read_value(reader, dtype), read_axes(reader, shape)
        mask = reader.exact_array(own, np.float32)
        require(mask.min() >= 0 and mask.max() <= 1, "a mask holds more than zeros and ones")
        marks.append(Mark(mask > 0, value))
    if kind == 0:
        cells = inflate(reader.take(reader.left), shape, dtype)
    else:
        cells = _scaled(reader, shape, dtype, np.float32 if kind == 1 else np.float64, workers, is_corrected)
    return Tile(cells, marks).transposed(inverse_order(order))


class _Reader(NumberReader):
    """Here each list and each segment of an array has a stream of its own, in one lane."""

    def __init__(self, data: bytes | memoryview, workers: int) -> None:
        Reader.__init__(self, data)
        self._workers = workers

    def integers(self, length: int) -> np.ndarray:
        line = np.empty((1, length), np.float32)
        _decode_lines(flat_model(self.count(31), length), 0, self._take_stream(), line)
        return small_integers(line[0])

    def array(self, shape: Sequence[int], dtype: Any, content: int, is_marked: Any = False) -> np.ndarray:
        """The indices of a trellis come back as the steps that they stand for. Marked cells have numbers."""
        full = with_lines(shape)
        scales = self._scales(full, content)
        lines = np.empty((len(scales.line_scales), full[-1]), dtype)
        more, passes = divmod(self.count(3 * 64 - 1), 3)
        edges = [0, *np.cumsum([self.count(len(lines), 1) for _ in range(more)], dtype=int), len(lines)]
        require(edges[-2] < edges[-1], "the segments of an array are too long")
        model = read_weights(self, scales, full, passes)
        segments = [(first, self._take_stream(), lines[first:stop]) for first, stop in pairwise(edges)]
        map_parallel(lambda segment: _decode_lines(model, *segment), segments, self._workers)
        return lines.reshape(shape)

    def array_in_lines(self, shape: Sequence[int], dtype: Any, content: int) -> np.ndarray:
        order = line_order(shape)
        return self.array([shape[axis] for axis in order], dtype, content).transpose(inverse_order(order))

    def exact_array(self, shape: Sequence[int], dtype: Any) -> np.ndarray:
        """Decode whole numbers that were deflated, or coded as their differences along some axes."""
        if width := self.count():
            require(width in (1, 2, 4, 8), f"numbers cannot have {width} bytes")
            return inflate(self.string(), shape, np.dtype(f"i{width}")).astype(dtype)
        axes = self.count(2 ** len(shape) - 1)
        array = self.array_in_lines(shape, dtype, CORRECTIONS)
        for axis in range(len(shape)):
            if axes >> axis & 1:
                np.cumsum(array, axis, out=array)
        return np.ascontiguousarray(array)

    def _take_stream(self) -> tuple[int, np.ndarray, memoryview]:
        return self.count(), self.cells(self.count(), np.dtype(np.uint32)).astype(np.uint32), self.string()


def _scaled(
    reader: _Reader,
    shape: tuple[int, ...],
    dtype: np.dtype,
    precision: type,
    workers: int,
    is_corrected: bool,
) -> np.ndarray:
    scaling, wide, values, corrections = read_scaling(reader, dtype), wide_type(dtype), None, None
    if scaling.step:
        basis = read_basis(reader, shape)
        extents = [reader.count(length, 1) for length in basis.middle()[0]]
        values = expanded(basis, reader.array_in_lines(extents, precision, INDICES), workers)
        if not is_corrected:
            return scaling.offset + scaling.step * values.astype(float)
    if scaling.correction_step:
        corrections = reader.exact_array(shape, wide)
    require(not reader.left, "a tile has bytes after its end")
    out = np.empty(shape, wide) if corrections is None else corrections
    return finished(values, scaling, corrections, out, dtype, workers)


def _decode_lines(model: Model, first: int, stream: tuple[Any, ...], lines: np.ndarray) -> None:
    kernels = codec_kernels()
    is_spent = kernels.decode_version_1(
        kernels.LineCoder(model, first, len(lines)), _priors(), *stream, lines
    )
    require(is_spent, "a stream does not end where it should")


@cache
def _priors() -> np.ndarray:
    """Return the counts for the even lattice, the odd lattice, runs, and the index that ends a run."""
    context = np.arange(_FIRST_SHIFTED + 4)[:, None]
    is_shifted = context >= _FIRST_SHIFTED
    mean = np.ldexp(1.125 + context % 4 / 4, np.minimum(context // 4, 11) - 10)
    spread = np.sqrt(np.sqrt(mean / 2)) + mean * (1 + 7 * mean)
    symbol = np.arange(float(_SYMBOLS))

    def bell(x: np.ndarray) -> np.ndarray:
        root = spread / (spread + x * x)
        return (root * root) * (root * root)

    shifted = 2 * bell(symbol + 0.5)
    even = np.where(is_shifted, shifted, bell(symbol) * np.where(symbol == 0, 1, 2))
    odd = np.where(is_shifted, shifted, bell(np.maximum(symbol - 0.5, 0)) * np.minimum(0.75 + symbol / 2, 2))
    runs = np.where(symbol == 0, 1, mean[:_FIRST_BUSY] / 2) * (symbol < _SYMBOLS - 1)
    after_run = np.ldexp(1.0, -3 * np.arange(_SYMBOLS))[None]
    # A rare symbol needs many observations before they outweigh its prior.
    weight = _COUNT_STEP * (24 + 2 / mean) / (1 + mean)
    parts = [even * weight, odd * weight, runs * weight[:_FIRST_BUSY] / 8, after_run * 8 * _COUNT_STEP]
    return np.concatenate(parts).astype(np.uint32) + np.uint32(1)
