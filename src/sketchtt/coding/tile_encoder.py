"""One tile becomes bytes: the smallest of a train, rounded cells, and the cells as they are."""

import math
import zlib
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from sketchtt.coding.cells import Errors, LARGEST_EXACT_INTEGER, Scaling, wide_type
from sketchtt.coding.exact import best_differences, compact_mask, write_mask
from sketchtt.coding.fields import Writer
from sketchtt.coding.integers import line_order
from sketchtt.coding.sampling import sampled_boxes
from sketchtt.coding.settings import Effort, TileGoal
from sketchtt.coding.subject import Attempt, Subject
from sketchtt.coding.tile_decoder import SINGLE, VERBATIM, Mark
from sketchtt.coding.train_encoder import OutOfRangeError, TrainEncoder

# Below this RMSE, integers take fewer bits exactly than approximately.
_EXACT_INTEGERS_BELOW = 0.25
# Rounding each cell is tried if an estimate puts it within this factor of the train.
_ROUNDING_DOUBT = 1.1
_SAMPLED_BOXES, _BOX_CELLS = 8, 1 << 14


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
    order, dtype, head = line_order(cells.shape), cells.dtype.newbyteorder("="), Writer()
    cells, marked = cells.transpose(order), None
    for mark in marks:
        mask = compact_mask(mark.mask.transpose(order))
        head.counts(mark.value is not None)
        head.extend(b"" if mark.value is None else np.array(mark.value, dtype.newbyteorder("<")).tobytes())
        write_mask(head, mask, effort.workers)
        marked = mask if marked is None else marked | mask
    known = cells.size - (0 if marked is None else np.count_nonzero(marked) * (cells.size // marked.size))
    wide = np.array(cells, wide_type(dtype), order="C", copy=None if marked is None else True)
    if marked is not None:
        np.copyto(wide, np.nan if known else 0, where=marked)
    subject = Subject(wide, known or cells.size, dtype, goal, effort.workers)
    is_held = dtype.kind == "f" or subject.peak < LARGEST_EXACT_INTEGER
    best = _approximation(subject, marked, subject.goal, effort) if is_held else None
    if best is None or 2 * len(best.data) > cells.nbytes:
        verbatim = _verbatim(cells if marked is None else np.where(marked, dtype.type(0), cells), subject)
        best = verbatim if best is None or len(verbatim.data) <= len(best.data) else best
    data = bytes([best.kind + 3 * len(marks)]) + head + best.data
    return EncodedTile(data, int(known), subject.size, best.errors if known else Errors())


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

    if (subject.high / 2 - subject.low / 2 if goal.is_bound else subject.spread) <= goal.error:
        if meets(constant := _constant(subject, goal)):
            return constant
    best = None
    with suppress(OutOfRangeError):
        for attempt in filter(meets, _trains(subject, gaps, goal, effort)):
            best = attempt if best is None or len(attempt.data) < len(best.data) else best
    rounded = _rounded_cells(subject, goal, math.inf if best is None else len(best.data))
    return (
        rounded
        if rounded and meets(rounded) and (best is None or len(rounded.data) < len(best.data))
        else best
    )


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
        share = (
            1 - (subject.floor.rmse / goal.error) ** 2 - is_integer / 12 / goal.error**2 if goal.error else 1
        )
        unit = goal.error * math.sqrt(max(share, 0.5 if is_integer else 0.05))
        yield from TrainEncoder(subject, gaps, unit, effort).within_rmse(goal.error)


def _rounded_cells(subject: Subject, goal: TileGoal, bytes_to_beat: float) -> Attempt | None:
    """Round each cell, and predict it from its neighbours. That suits noise, counts and flat regions."""
    # Errors that are spread evenly up to a bound have a root mean square of the bound over √3.
    bound = goal.error * (1 if goal.is_bound else 1.7)
    step = subject.correction_step(bound)
    if not subject.high - subject.low < step * 2.0**50:
        return None
    boxes = list(sampled_boxes(subject.cells, _SAMPLED_BOXES, _BOX_CELLS))
    seen = np.concatenate([box[~np.isnan(box)][::7] for box in boxes] + [np.array([subject.low])])
    offset = min(max(float(np.partition(seen, len(seen) // 2)[len(seen) // 2]), subject.low), subject.high)
    samples = [np.nan_to_num(np.rint((box.astype(float) - offset) / step)) for box in boxes]
    axes, bits = best_differences(samples)
    if bits * subject.cells.size / 8 > _ROUNDING_DOUBT * bytes_to_beat:
        return None
    return subject.corrected(SINGLE, None, Scaling(subject.low, subject.high, offset), Writer(), bound, axes)


def _verbatim(cells: np.ndarray, subject: Subject) -> Attempt:
    if subject.floor.largest:
        cells = np.clip(cells, subject.dtype.type(subject.low), subject.dtype.type(subject.high))
    planes = np.ascontiguousarray(cells, subject.dtype.newbyteorder("<")).reshape(-1, 1).view(np.uint8).T
    return Attempt(VERBATIM, zlib.compress(np.ascontiguousarray(planes), 3), subject.floor)
