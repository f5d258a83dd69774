"""One tile becomes bytes: the smallest of a train, rounded cells, and the cells as they are."""

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import reduce
from typing import NamedTuple

import numpy as np

from sketchtt.coding.cells import LARGEST_EXACT_INTEGER, Errors, Scaling, wide_type
from sketchtt.coding.deflated import deflate
from sketchtt.coding.exact import best_method, compact_mask, write_mask
from sketchtt.coding.fields import Writer
from sketchtt.coding.integers import line_order
from sketchtt.coding.sampling import sampled_boxes, sampled_runs
from sketchtt.coding.settings import Effort, TileGoal
from sketchtt.coding.subject import Attempt, Subject
from sketchtt.coding.tile_decoder import SINGLE, VERBATIM, Mark
from sketchtt.coding.train_encoder import OutOfRangeError, TrainEncoder

# Below this RMSE, integers take fewer bits exactly than approximately.
_EXACT_INTEGERS_BELOW = 0.25
# Rounding each cell is tried if an estimate puts it within this factor of the train.
_ROUNDING_DOUBT = 1.1


class EncodedTile(NamedTuple):
    """The bytes, the number of cells that are not marked, and their root mean square and errors."""

    data: bytes
    known: int
    size: float
    errors: Errors


def encode_tile(cells: np.ndarray, marks: list[Mark], goal: TileGoal, effort: Effort) -> EncodedTile:
    """Encode `cells`, which are finite outside their `marks`.

    The goal is met unless cells lie too far outside its range. The errors returned are measured.
    """
    order, dtype = line_order(cells.shape), cells.dtype.newbyteorder("=")
    cells = cells.transpose(order)
    marks = [Mark(compact_mask(mask.transpose(order)), value) for mask, value in marks]
    subject, marked = _subject(cells, marks, goal, effort)
    known, size = _unmarked(cells, marks), subject.size
    is_held = dtype.kind == "f" or subject.peak < LARGEST_EXACT_INTEGER
    if is_held and (extremes := subject.lone_extremes()):
        marks += [Mark(compact_mask(subject.cells == value), dtype.type(value)) for value in extremes]
        subject, marked = _subject(cells, marks, goal, effort)
    best = _approximation(subject, marked, subject.goal, effort) if is_held else None
    if best is None or 2 * len(best.data) > cells.nbytes:
        verbatim = _verbatim(cells if marked is None else np.where(marked, dtype.type(0), cells), subject)
        best = verbatim if best is None or len(verbatim.data) <= len(best.data) else best
    data = Writer()
    data.counts(best.kind + 3 * len(marks))
    for mask, value in marks:
        data.counts(value is not None)
        data.extend(b"" if value is None else np.array(value, dtype.newbyteorder("<")).tobytes())
        write_mask(data, mask, effort.workers)
    errors = (
        Errors(best.errors.rmse * math.sqrt(subject.known / known), best.errors.largest)
        if known
        else Errors()
    )
    return EncodedTile(bytes(data + best.data), known, size, errors)


def _subject(
    cells: np.ndarray, marks: list[Mark], goal: TileGoal, effort: Effort
) -> tuple[Subject, np.ndarray | None]:
    """Return the cells that are to be approximated, and where the others are."""
    dtype = cells.dtype.newbyteorder("=")
    marked = reduce(np.logical_or, [mark.mask for mark in marks]) if marks else None
    known = _unmarked(cells, marks)
    wide = (
        np.require(cells, wide_type(dtype), ["C", "A"])
        if marked is None
        else cells.astype(wide_type(dtype), "C")
    )
    if marked is not None:
        np.copyto(wide, np.nan if known else min(max(0, goal.low), goal.high), where=marked)
    return Subject(wide, known or cells.size, dtype, goal, effort.workers), marked if known else None


def _unmarked(cells: np.ndarray, marks: list[Mark]) -> int:
    """No two marks share a cell."""
    return cells.size - sum(int(np.count_nonzero(mask)) * (cells.size // mask.size) for mask, _ in marks)


def _approximation(
    subject: Subject, gaps: np.ndarray | None, goal: TileGoal, effort: Effort
) -> Attempt | None:
    """Return the smallest attempt that meets the goal, or comes as near as its range allows."""
    if goal.is_bound:
        goal = goal._replace(error=max(goal.error, subject.floor.largest))
    elif subject.floor.rmse > 0.95 * goal.error:
        goal = goal._replace(error=math.hypot(subject.floor.rmse, goal.error / 4))

    def meets(attempt: Attempt) -> bool:
        return (attempt.errors.largest if goal.is_bound else attempt.errors.rmse) <= goal.error

    scale = subject.high / 2 - subject.low / 2 if goal.is_bound else subject.spread
    if scale <= goal.error and meets(constant := _constant(subject, goal)):
        return constant
    found: list[Attempt] = []
    with suppress(OutOfRangeError):
        for attempt in filter(meets, _trains(subject, gaps, goal, effort)):
            found = [min([*found, attempt], key=_length)]
    rounded = _rounded_cells(subject, goal, min(map(_length, found), default=math.inf))
    return min([*found, rounded] if rounded and meets(rounded) else found, key=_length, default=None)


def _length(attempt: Attempt) -> int:
    return len(attempt.data)


def _constant(subject: Subject, goal: TileGoal) -> Attempt:
    level = subject.low / 2 + subject.high / 2 if goal.is_bound else subject.mean
    scaling, data = Scaling(subject.low, subject.high, level), Writer()
    scaling.write(data)
    return Attempt(SINGLE, data, subject.errors(subject.decoded(None, scaling)))


def _trains(subject: Subject, gaps: np.ndarray | None, goal: TileGoal, effort: Effort) -> Iterator[Attempt]:
    is_integer = subject.dtype.kind != "f"
    if goal.is_bound or (is_integer and goal.error < _EXACT_INTEGERS_BELOW):
        unit = subject.correction_step(goal.error) / 2
        yield TrainEncoder(subject, gaps, unit, effort).within_bound(goal.error)
    else:
        # Rounding to integers, and the bounds, each take their part of the error.
        taken = math.hypot(subject.floor.rmse, is_integer / math.sqrt(12))
        share = 1 - (taken / goal.error) ** 2 if taken else 1
        unit = goal.error * math.sqrt(max(share, 0.5 if is_integer else 0.05))
        yield from TrainEncoder(subject, gaps, unit, effort).within_rmse(goal.error)


def _rounded_cells(subject: Subject, goal: TileGoal, bytes_to_beat: float) -> Attempt | None:
    """Round each cell, and predict it from its neighbours. That suits noise, counts and flat regions."""
    # Errors that are spread evenly up to a bound have a root mean square of the bound over √3.
    bound = goal.error * (1 if goal.is_bound else 1.7)
    step = subject.correction_step(bound)
    if not subject.high - subject.low < step * 2.0**50:
        return None
    boxes, runs = sampled_boxes(subject.cells), sampled_runs(subject.cells)
    seen = np.concatenate([box[~np.isnan(box)][::7] for box in boxes] + [np.array([subject.low])])
    # The median is the background of sparse data, which then rounds to zero.
    offset = min(max(float(np.partition(seen, len(seen) // 2)[len(seen) // 2]), subject.low), subject.high)

    def rounded(parts: list[np.ndarray]) -> list[np.ndarray]:
        within = (np.clip(part.astype(float), subject.low, subject.high) for part in parts)
        return [np.nan_to_num(np.rint((part - offset) / step)) for part in within]

    method, bits = best_method(rounded(boxes), rounded(runs))
    if bits * subject.cells.size / 8 > _ROUNDING_DOUBT * bytes_to_beat:
        return None
    return subject.corrected(
        SINGLE, None, Scaling(subject.low, subject.high, offset), Writer(), bound, method
    )


def _verbatim(cells: np.ndarray, subject: Subject) -> Attempt:
    if subject.floor.largest:
        cells = np.clip(cells, subject.dtype.type(subject.low), subject.dtype.type(subject.high))
    return Attempt(VERBATIM, deflate(cells, 3), subject.floor)
