"""The bytes of one tile, written and decoded. `docs/stt-format.md` describes them."""

from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from sketchtt.stt.cells import Scaling, finished, read_scaling, wide_type
from sketchtt.stt.deflated import deflate, inflate
from sketchtt.stt.exact import Method, read_exact, read_mask, write_exact, write_mask
from sketchtt.stt.fields import Reader, Writer, require
from sketchtt.stt.integers import line_order
from sketchtt.stt.train import expanded, read_basis, read_middle

# How the cells are stored: as they are, or scaled, with any train in single or in double precision.
VERBATIM, SINGLE, DOUBLE = range(3)
MOST_MARKS = 16


class Mark(NamedTuple):
    """Cells that are not approximated: gaps if `value` is ``None``. The mask broadcasts to the tile."""

    mask: np.ndarray
    value: np.generic | None = None

    def to_bytes(self, workers: int) -> bytes:
        data = Writer()
        data.counts(self.value is not None)
        if self.value is not None:
            data.cells([self.value], self.value.dtype)
        write_mask(data, self.mask, workers)
        return bytes(data)


class Tile(NamedTuple):
    """Cells in the data's type or a floating one that holds them, and the marks that lie over them."""

    cells: np.ndarray
    marks: list[Mark]

    @property
    def is_marked(self) -> Any:
        """A mask that broadcasts to the cells."""
        return reduce(np.logical_or, [mask for mask, _ in self.marks]) if self.marks else np.False_

    @property
    def is_gap(self) -> Any:
        return Tile(self.cells, [mark for mark in self.marks if mark.value is None]).is_marked

    def paint(self, out: np.ndarray) -> None:
        """Fill `out` with the cells, and the values of the marks over them. Gaps hold any value."""
        out[...] = self.cells
        for mask, value in self.marks:
            if value is not None:
                np.copyto(out, value, where=mask)

    def transposed(self, order: Any) -> "Tile":
        marks = [Mark(mask.transpose(order), value) for mask, value in self.marks]
        return Tile(self.cells.transpose(order), marks)


def verbatim_tile(marks: Sequence[bytes], cells: np.ndarray) -> bytes:
    """Return the bytes of a tile that holds `cells` as they are. Its axes are in their `line_order`."""
    return bytes(_head(VERBATIM, marks) + deflate(cells, 3))


def scaled_tile(
    kind: int,
    marks: Sequence[bytes],
    scaling: Scaling,
    train: bytes,
    corrections: np.ndarray | None,
    method: Method,
    workers: int,
) -> bytes:
    """Return the bytes of any other tile. Its `train` may be empty."""
    data = _head(kind, marks)
    (scaling._replace(correction_step=0.0) if corrections is None else scaling).write(data)
    data.extend(train)
    if corrections is not None:
        write_exact(data, corrections, method, workers)
    return bytes(data)


def _head(kind: int, marks: Sequence[bytes]) -> Writer:
    head = Writer()
    head.counts(3 * len(marks) + kind)
    head.extend(b"".join(marks))
    return head


def decode_tile(
    data: bytes | memoryview, shape: tuple[int, ...], dtype: np.dtype, workers: int, is_corrected: bool = True
) -> Tile:
    """Decode a tile, or raise `CorruptError`. Unless it `is_corrected`, a train comes back as it is."""
    reader, order = Reader(data), line_order(shape)
    shape = tuple(shape[axis] for axis in order)
    count, kind = divmod(reader.count(3 * MOST_MARKS + 2), 3)
    marks = []
    for _ in range(count):
        value = reader.cells(1, dtype)[0] if reader.count(1) else None
        marks.append(Mark(read_mask(reader, shape, workers), value))
    if kind == VERBATIM:
        cells = inflate(reader.take(reader.left), shape, dtype)
    else:
        precision = np.float32 if kind == SINGLE else np.float64
        cells = _scaled(reader, shape, dtype, precision, workers, is_corrected)
    return Tile(cells, marks).transposed(np.argsort(order))


def _scaled(
    reader: Reader, shape: tuple[int, ...], dtype: np.dtype, precision: type, workers: int, is_corrected: bool
) -> np.ndarray:
    scaling, wide, values, corrections = read_scaling(reader, dtype), wide_type(dtype), None, None
    if scaling.step:
        basis = read_basis(reader, shape)
        values = expanded(basis, read_middle(reader, basis, precision, workers), workers)
        if not is_corrected:
            return scaling.offset + scaling.step * values.astype(float)
    if scaling.correction_step:
        corrections = read_exact(reader, shape, wide, workers)
    require(not reader.left, "a tile has bytes after its end")
    out = values if values is not None and values.dtype == wide else corrections
    return finished(
        values, scaling, corrections, np.empty(shape, wide) if out is None else out, dtype, workers
    )
