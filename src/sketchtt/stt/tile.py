"""The bytes of one tile, written and decoded. `docs/stt-format.md` describes them."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from sketchtt.labels.coding import from_bytes, to_bytes
from sketchtt.stt.bits import read_differenced
from sketchtt.stt.cells import Scaling, finished, read_scaling, wide_type
from sketchtt.stt.deflated import deflate_planes, inflate
from sketchtt.stt.fields import CorruptError, NewerError, Reader, require
from sketchtt.stt.integers import CORRECTIONS, INDICES, NumberReader, NumberWriter
from sketchtt.stt.kinds import Kind, head
from sketchtt.stt.lines import inverse_order, line_order
from sketchtt.stt.marks import MOST_MARKS, Mark, any_of, inherited, read_mark
from sketchtt.stt.middle import read_middle
from sketchtt.stt.nested import Holder, read_bits, read_mapped, read_palette, read_parts, read_patched
from sketchtt.stt.predicted import Prediction, Rule, finished_values, read_prediction, read_rule, write_rule
from sketchtt.stt.train import TrainBasis, expanded, read_basis


class Tile(NamedTuple):
    """Cells in the data's type or a floating one that holds them, and the marks that lie over them."""

    cells: np.ndarray
    marks: list[Mark]

    @property
    def is_marked(self) -> Any:
        """A mask that broadcasts to the cells."""
        return any_of(self.marks)

    def part(self, box: tuple[slice, ...]) -> "Tile":
        """Return a view of `box`, with the marks that reach into it. They must have the cells' shape."""
        return Tile(
            self.cells[box], [Mark(mask[box], value) for mask, value in self.marks if mask[box].any()]
        )

    @property
    def is_gap(self) -> Any:
        return any_of([mark for mark in self.marks if mark.value is None])

    def paint(self, out: np.ndarray) -> None:
        """Fill `out` with the cells, and the values of the marks over them. Gaps hold any value."""
        out[...] = self.cells
        for mask, value in self.marks:
            if value is not None:
                np.copyto(out, value, where=mask)

    def transposed(self, order: Any) -> "Tile":
        marks = [Mark(mask.transpose(order), value) for mask, value in self.marks]
        return Tile(self.cells.transpose(order), marks)


class RoundedTrain(NamedTuple):
    """The `indices` are those of the corner of the middle core that has these `extents`."""

    basis: TrainBasis
    extents: Sequence[int]
    indices: np.ndarray


def verbatim_tile(marks: Sequence[bytes], cells: np.ndarray) -> bytes:
    """Return the bytes of a tile that holds `cells` as they are. Every tile has its axes in `line_order`."""
    return bytes(head(Kind.VERBATIM, marks) + deflate_planes(cells))


def constant_tile(marks: Sequence[bytes], value: np.generic) -> bytes:
    data = head(Kind.CONSTANT, marks)
    data.cells([value], value.dtype)
    return bytes(data)


def predicted_tile(marks: Sequence[bytes], rule: Rule, prediction: Prediction, workers: int) -> bytes:
    data = head(Kind.PREDICTED, marks)
    write_rule(data, rule)
    prediction.write(data, workers)
    return bytes(data)


def train_tile(
    marks: Sequence[bytes],
    scaling: Scaling,
    train: RoundedTrain,
    corrections: np.ndarray | None,
    is_marked: Any,
    workers: int,
) -> bytes:
    """The `corrections` are 0 under the `marks`, which cover what `is_marked` does."""
    data, numbers = head(Kind.TRAIN, marks), NumberWriter(workers)
    data.counts(train.indices.dtype == float)
    (scaling._replace(correction_step=0.0) if corrections is None else scaling).write(data)
    train.basis.write(numbers)
    numbers.counts(*train.extents)
    numbers.array(train.indices, INDICES)
    if corrections is not None:
        numbers.array(corrections, CORRECTIONS, is_marked)
    return bytes(data + numbers.finished())


def object_tile(marks: Sequence[bytes], cells: np.ndarray) -> bytes:
    return bytes(head(Kind.OBJECTS, marks) + to_bytes(cells))


def decode_tile(
    data: bytes | memoryview,
    shape: tuple[int, ...],
    dtype: np.dtype,
    workers: int,
    is_corrected: bool = True,
    is_skipped: Any = np.False_,
    holder: int = len(Kind),
) -> Tile:
    """Decode a tile, or raise `CorruptError`. Unless it `is_corrected`, a train comes back as it is.

    An inner tile is given the kind of its `holder`, and the cells that this has marked, in line order.
    """
    reader, order = Reader(data), line_order(shape)
    shape, kind = tuple([shape[axis] for axis in order]), reader.count()
    if kind >= len(Kind):
        raise NewerError(f"a tile of kind {kind}")
    require(kind < holder, "a tile holds one of too high a kind")
    require((kind == Kind.OBJECTS) == dtype.hasobject, "a tile does not suit its type")
    marks = [read_mark(reader, shape, dtype, workers) for _ in range(reader.count(MOST_MARKS))]

    def inner(shape: tuple[int, ...], dtype: np.dtype, is_skipped: Any, is_corrected: bool) -> Tile:
        cells, marks = decode_tile(reader.string(), shape, dtype, workers, is_corrected, is_skipped, kind)
        return Tile(cells.astype(dtype, copy=False) if is_corrected else cells, marks)

    is_marked = any_of(marks + inherited(is_skipped))
    tile = Holder(reader, shape, dtype, is_marked, is_corrected, workers, inner)
    cells, more = read_patched(tile) if kind == Kind.PATCHED else (_READERS[kind](tile), [])
    for mask, value in () if is_corrected else marks:
        # Such a mark gives the sign of zeros, and the rest of the tile does not hold them.
        if isinstance(value, np.floating) and value == 0 and np.signbit(value):
            np.copyto(cells, 0, where=mask)
    require(not reader.left, "a tile has bytes after its end")
    return Tile(cells, more + marks).transposed(inverse_order(order))


def _objects(tile: Holder) -> np.ndarray:
    data = bytes(tile.reader.take(tile.reader.left))
    try:
        cells = from_bytes(data, len(data))
    except ValueError as error:
        raise CorruptError(f"the objects of a tile cannot be read: {error}") from None
    require(isinstance(cells, np.ndarray) and cells.shape == tile.shape, "a tile has the wrong shape")
    return cells.astype(object, copy=False)


def _predicted_cells(tile: Holder) -> np.ndarray:
    reader, shape, dtype, is_marked, _, workers, _ = tile
    require(dtype.kind in "biuf", "a tile does not suit its type")
    rule = read_rule(reader, dtype)
    return finished_values(read_prediction(reader, shape, is_marked, rule, workers), rule, dtype, workers)


def _train_cells(tile: Holder) -> np.ndarray:
    reader, shape, dtype, is_marked, is_corrected, workers, _ = tile
    require(dtype.kind in "biuf", "a tile does not suit its type")
    precision, wide = np.float64 if reader.count(1) else np.float32, wide_type(dtype)
    scaling, numbers = read_scaling(reader, dtype), NumberReader(reader, workers)
    basis = read_basis(numbers, shape)
    values = expanded(basis, read_middle(numbers, basis.middle()[0], precision), workers)
    if not is_corrected:
        return scaling.offset + scaling.step * values.astype(float)
    corrections = numbers.array(shape, wide, CORRECTIONS, is_marked) if scaling.correction_step else None
    numbers.require_end()
    out = values if values.dtype == wide else np.empty(shape, wide) if corrections is None else corrections
    return finished(values, scaling, corrections, out, dtype, workers)


_READERS: dict[int, Callable[[Holder], np.ndarray]] = {
    Kind.VERBATIM: lambda tile: inflate(tile.reader.take(tile.reader.left), tile.shape, tile.dtype),
    Kind.CONSTANT: lambda tile: np.full(tile.shape, tile.reader.cells(1, tile.dtype)[0], tile.dtype),
    Kind.PREDICTED: _predicted_cells,
    Kind.TRAIN: _train_cells,
    Kind.OBJECTS: _objects,
    Kind.DIFFERENCED: lambda tile: read_differenced(tile.reader, tile.shape, tile.dtype),
    Kind.BITS: read_bits,
    Kind.PALETTE: read_palette,
    Kind.MAPPED: read_mapped,
    Kind.PARTS: read_parts,
}
