"""One tile becomes bytes: the smallest of a train, rounded cells, and the cells as they are."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, reduce
from typing import NamedTuple

import numpy as np

from sketchtt.coding.balancing import centred
from sketchtt.coding.rounded_cells import rounded_cells
from sketchtt.coding.settings import Effort, error_in
from sketchtt.coding.subject import Attempt, Subject
from sketchtt.coding.train_encoder import OutOfRangeError, TrainEncoder
from sketchtt.coding.wild_values import wild_values
from sketchtt.stt.cells import Errors, Scaling
from sketchtt.stt.deflated import deflate
from sketchtt.stt.exact import Method, compact_mask, write_mask
from sketchtt.stt.fields import Writer
from sketchtt.stt.integers import line_order
from sketchtt.stt.tile_decoder import MOST_MARKS, SINGLE, VERBATIM, Mark
from sketchtt.target import Target

# Below this RMSE, integers take fewer bits exactly than approximately.
_EXACT_INTEGERS_BELOW = 0.25


class EncodedTile(NamedTuple):
    """The bytes, the number of cells that are not marked, and their root mean square and errors."""

    data: bytes
    known: int
    size: float
    errors: Errors


def encode_tile(cells: np.ndarray, marks: list[Mark], target: Target, effort: Effort) -> EncodedTile:
    """Encode `cells`, which are finite outside their `marks`. No two marks share a cell.

    The target is met unless cells lie too far outside its range. Zeros and the mean of floats are kept, and
    the errors returned are measured.
    """
    order = line_order(cells.shape)
    cells = cells.transpose(order)
    marks = [Mark(compact_mask(mask.transpose(order)), value) for mask, value in marks]
    subject, marked = _subject(cells, marks, target, effort)
    known, size = _unmarked(cells, marks), subject.moments.size
    # One mark is left for the zeros.
    if known and (more := _exact_marks(cells, subject)[: MOST_MARKS - 1 - len(marks)]):
        marks += more
        subject, marked = _subject(cells, marks, target, effort)

    @cache
    def zero_mark() -> bytes:
        assert subject.zeros is not None
        return _mark_bytes(Mark(compact_mask(subject.zeros), subject.dtype.type(0)), effort.workers)

    def length(attempt: Attempt) -> int:
        return len(attempt.data) + (len(zero_mark()) if attempt.marks_zeros else 0)

    best = _approximation(subject, marked, effort, length)
    if best is None or 2 * length(best) > cells.nbytes:
        verbatim = _verbatim(
            cells if marked is None else np.where(marked, cells.dtype.type(0), cells), subject
        )
        best = verbatim if best is None or length(verbatim) <= length(best) else best
    written = [_mark_bytes(mark, effort.workers) for mark in marks] + (
        [zero_mark()] if best.marks_zeros else []
    )
    head = Writer()
    head.counts(best.kind + 3 * len(written))
    share = subject.known / known if known else 0
    errors = Errors(best.errors.rmse * math.sqrt(share), best.errors.largest)
    return EncodedTile(b"".join([head, *written, best.data]), known, size, errors)


def _subject(
    cells: np.ndarray, marks: list[Mark], target: Target, effort: Effort
) -> tuple[Subject, np.ndarray | None]:
    """Return the cells that are to be approximated, and where the others are."""
    if not (known := _unmarked(cells, marks)):
        cells, marks = np.full(cells.shape, min(max(0, target.low), target.high), cells.dtype), []
    marked = reduce(np.logical_or, [mark.mask for mark in marks]) if marks else None
    return Subject(cells, marked, known or cells.size, target, effort.workers), marked


def _unmarked(cells: np.ndarray, marks: list[Mark]) -> int:
    return cells.size - sum(int(np.count_nonzero(mask)) * (cells.size // mask.size) for mask, _ in marks)


def _exact_marks(given: np.ndarray, subject: Subject) -> list[Mark]:
    """Mark the wild values, and the zeros with a minus sign if nothing may be lost."""
    cells, marks = subject.cells, []
    for value in wild_values(cells, subject.ends):
        mask = cells == value
        # A double may stand for several long integers, and 0 has two signs.
        held = given[mask]
        if subject.target.low <= value <= subject.target.high and (held == held[0]).all():
            marks.append(Mark(mask, held[0] if value else subject.dtype.type(0)))
    if not subject.target.value and subject.zeros is not None:
        negative = subject.zeros & np.signbit(cells)
        if negative.any():
            marks = [Mark(negative, subject.dtype.type(-0.0)), *(Mark(m & ~negative, v) for m, v in marks)]
    return [Mark(compact_mask(mask), value) for mask, value in marks]


def _mark_bytes(mark: Mark, workers: int) -> bytes:
    data = Writer()
    data.counts(mark.value is not None)
    if mark.value is not None:
        data.extend(np.array(mark.value, mark.value.dtype.newbyteorder("<")).tobytes())
    write_mask(data, mark.mask, workers)
    return bytes(data)


def _approximation(
    subject: Subject, gaps: np.ndarray | None, effort: Effort, length: Callable[[Attempt], int]
) -> Attempt | None:
    """Return the smallest attempt that meets the target, or comes as near as its range allows."""
    target, marked = subject.target, subject.with_zeros_marked()
    if target.is_bound:
        target = target._replace(value=max(target.value, subject.floor.largest))
    elif subject.floor.rmse > target.value:
        target = target._replace(value=math.hypot(subject.floor.rmse, target.value / 4))

    def smallest(*attempts: Attempt | None) -> Attempt | None:
        good = (
            attempt for attempt in attempts if attempt and error_in(attempt.errors, target) <= target.value
        )
        return min(good, key=length, default=None)

    best = None
    if (subject.high / 2 - subject.low / 2 if target.is_bound else subject.spread) <= target.value:
        best = smallest(_constant(subject)) or smallest(_constant(marked))
        if best and not best.marks_zeros:
            return best
    with suppress(OutOfRangeError):
        for attempt in () if best else _trains(marked, gaps, target, effort):
            best = smallest(best, attempt)
    best = smallest(best, rounded_cells(subject, target, length(best) if best else math.inf))
    # Zeros between values of both signs pin the grid, and only a mark sets it free to cancel the bias.
    if subject.zeros is not None and subject.low < 0 < subject.high:
        mark = length(Attempt(SINGLE, b"", Errors(), marks_zeros=True))
        best = smallest(best, rounded_cells(marked, target, length(best) - mark if best else math.inf))
    return best


def _constant(subject: Subject) -> Attempt:
    middle = subject.low / 2 + subject.high / 2
    # The mean of integers need not be kept, and the middle of their range is within a bound more often.
    level = middle if subject.target.is_bound and subject.dtype.kind != "f" else subject.mean
    found = centred(subject, None, Scaling(subject.low, subject.high, level))
    return subject.attempt(SINGLE, found, Writer(), Method())


def _trains(
    subject: Subject, gaps: np.ndarray | None, target: Target, effort: Effort
) -> Iterator[Attempt | None]:
    is_integer = subject.dtype.kind != "f"
    if target.is_bound or (is_integer and target.value < _EXACT_INTEGERS_BELOW):
        unit = subject.correction_step(target.value) / 2
        yield TrainEncoder(subject, gaps, unit, effort).within_bound(target.value)
    else:
        # Rounding to integers, and the bounds, each take their part of the error.
        taken = math.hypot(subject.floor.rmse, is_integer / math.sqrt(12))
        share = 1 - (taken / target.value) ** 2 if taken else 1
        unit = target.value * math.sqrt(max(share, 0.5 if is_integer else 0.05))
        yield from TrainEncoder(subject, gaps, unit, effort).within_rmse(target.value)


def _verbatim(cells: np.ndarray, subject: Subject) -> Attempt:
    if subject.floor.largest:
        low, high = subject.target.low, subject.target.high
        cells = np.clip(
            cells, *(subject.dtype.type(end) if math.isfinite(end) else None for end in (low, high))
        )
    return Attempt(VERBATIM, deflate(cells, 3), subject.floor)
