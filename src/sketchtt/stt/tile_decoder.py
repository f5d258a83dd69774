"""The bytes of one tile become its cells. `docs/stt-format.md` describes them."""

from typing import NamedTuple

import numpy as np

from sketchtt.stt.cells import finished, read_scaling, wide_type
from sketchtt.stt.deflated import inflate
from sketchtt.stt.exact import read_exact, read_mask
from sketchtt.stt.fields import Reader, require
from sketchtt.stt.integers import line_order
from sketchtt.stt.train import expanded, read_layout, read_middle

# How the cells are stored: as they are, or scaled, with any train in single or in double precision.
VERBATIM, SINGLE, DOUBLE = range(3)
MOST_MARKS = 16


class Mark(NamedTuple):
    """Cells that are not approximated: gaps if `value` is ``None``. The mask broadcasts to the tile."""

    mask: np.ndarray
    value: np.generic | None = None


class Tile(NamedTuple):
    """Cells in the data's type or a floating one that holds them, and the marks that lie over them."""

    cells: np.ndarray
    marks: list[Mark]


def decode_tile(
    data: bytes | memoryview, shape: tuple[int, ...], dtype: np.dtype, workers: int, is_corrected: bool = True
) -> Tile:
    """Decode a tile, or raise `CorruptError`. Unless it `is_corrected`, a train comes back as it is."""
    reader, order = Reader(data), line_order(shape)
    shape, back = tuple(shape[axis] for axis in order), np.argsort(order)
    count, kind = divmod(reader.count(3 * MOST_MARKS + 2), 3)
    marks = []
    for _ in range(count):
        value = (
            np.frombuffer(reader.take(dtype.itemsize), dtype.newbyteorder("<"))[0]
            if reader.count(1)
            else None
        )
        marks.append(Mark(read_mask(reader, shape, workers).transpose(back), value))
    if kind == VERBATIM:
        cells = inflate(reader.take(reader.left), shape, dtype)
    else:
        cells = _scaled(
            reader, shape, dtype, np.float32 if kind == SINGLE else np.float64, workers, is_corrected
        )
    return Tile(cells.transpose(back), marks)


def _scaled(
    reader: Reader, shape: tuple[int, ...], dtype: np.dtype, precision: type, workers: int, is_corrected: bool
) -> np.ndarray:
    scaling, wide, values, corrections = read_scaling(reader, dtype), wide_type(dtype), None, None
    if scaling.step:
        layout = read_layout(reader, shape)
        values = expanded(layout, read_middle(reader, layout, precision, workers), workers)
        if not is_corrected:
            return scaling.offset + scaling.step * values.astype(float)
    if scaling.correction_step:
        corrections = read_exact(reader, shape, wide, workers)
    require(not reader.left, "a tile has bytes after its end")
    out = values if values is not None and values.dtype == wide else corrections
    return finished(
        values, scaling, corrections, np.empty(shape, wide) if out is None else out, dtype, workers
    )
