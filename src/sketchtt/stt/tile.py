"""The bytes of one tile, written and decoded. `docs/stt-format.md` describes them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sketchtt.stt.cells import Scaling, finished, read_scaling, wide_type
from sketchtt.stt.deflated import deflate, inflate
from sketchtt.stt.fields import NewerError, Reader, Writer, require
from sketchtt.stt.integers import CORRECTIONS, INDICES, NumberReader, NumberWriter
from sketchtt.stt.lines import inverse_order, line_order
from sketchtt.stt.marks import MOST_MARKS, Mark, any_of, read_mark
from sketchtt.stt.middle import read_middle
from sketchtt.stt.predicted import Prediction, Rule, finished_values, read_prediction, read_rule, write_rule
from sketchtt.stt.train import TrainBasis, expanded, read_basis

# The kinds of tile. Later numbers are free.
_VERBATIM, _CONSTANT, _PREDICTED, _TRAIN = range(4)


class Tile(NamedTuple):
    """Cells in the data's type or a floating one that holds them, and the marks that lie over them."""

    cells: np.ndarray
    marks: list[Mark]

    @property
    def is_marked(self) -> Any:
        """A mask that broadcasts to the cells."""
        return any_of(self.marks)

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
    return bytes(_head(_VERBATIM, marks) + deflate(cells, 3))


def constant_tile(marks: Sequence[bytes], value: np.generic) -> bytes:
    data = _head(_CONSTANT, marks)
    data.cells([value], value.dtype)
    return bytes(data)


def predicted_tile(marks: Sequence[bytes], rule: Rule, prediction: Prediction, workers: int) -> bytes:
    data = _head(_PREDICTED, marks)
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
    data, numbers = _head(_TRAIN, marks), NumberWriter(workers)
    data.counts(train.indices.dtype == float)
    (scaling._replace(correction_step=0.0) if corrections is None else scaling).write(data)
    train.basis.write(numbers)
    numbers.counts(*train.extents)
    numbers.array(train.indices, INDICES)
    if corrections is not None:
        numbers.array(corrections, CORRECTIONS, is_marked)
    return bytes(data + numbers.finished())


def _head(kind: int, marks: Sequence[bytes]) -> Writer:
    head = Writer()
    head.counts(kind, len(marks))
    head.extend(b"".join(marks))
    return head


def decode_tile(
    data: bytes | memoryview, shape: tuple[int, ...], dtype: np.dtype, workers: int, is_corrected: bool = True
) -> Tile:
    """Decode a tile, or raise `CorruptError`. Unless it `is_corrected`, a train comes back as it is."""
    reader, order = Reader(data), line_order(shape)
    shape, kind = tuple([shape[axis] for axis in order]), reader.count()
    if kind > _TRAIN:
        raise NewerError(f"a tile of kind {kind}")
    marks = [read_mark(reader, shape, dtype, workers) for _ in range(reader.count(MOST_MARKS))]
    if kind == _VERBATIM:
        cells = inflate(reader.take(reader.left), shape, dtype)
    elif kind == _CONSTANT:
        cells = np.full(shape, reader.cells(1, dtype)[0], dtype)
    elif kind == _PREDICTED:
        rule = read_rule(reader, dtype)
        cells = finished_values(
            read_prediction(reader, shape, any_of(marks), rule, workers), rule, dtype, workers
        )
    else:
        cells = _train_cells(reader, shape, dtype, any_of(marks), workers, is_corrected)
    require(not reader.left, "a tile has bytes after its end")
    return Tile(cells, marks).transposed(inverse_order(order))


def _train_cells(
    reader: Reader, shape: tuple[int, ...], dtype: np.dtype, is_marked: Any, workers: int, is_corrected: bool
) -> np.ndarray:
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
