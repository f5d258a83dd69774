"""Tiles that lose nothing: their bits deflated or predicted, or their places in a palette."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from sketchtt import tuning
from sketchtt.coding.filling import carried
from sketchtt.coding.original import Candidate, Original
from sketchtt.coding.rules import exact_rule
from sketchtt.stt.bits import MOST_DIFFERENCES, differenced_tile, differences, has_bits, ordered_bits
from sketchtt.stt.deflated import deflate
from sketchtt.stt.kinds import Kind
from sketchtt.stt.nested import INDEX, nested_tile
from sketchtt.stt.predicted import Rule, predict
from sketchtt.stt.sampling import sampled_boxes
from sketchtt.stt.tile import predicted_tile, verbatim_tile

Box = tuple[slice, ...]


class _Coding(NamedTuple):
    """Numbers that a `rule` predicts exactly. A tile of some `kind` may hold them after these fields."""

    numbers: np.ndarray
    rule: Rule
    kind: Kind = Kind.PREDICTED
    count: int = 0
    tiles: tuple[bytes, ...] = ()


def exact_tiles(original: Original, rule: Rule | None, to_beat: float) -> Iterator[Candidate]:
    """Propose the cells as they are, but for the bounds. The `rule`, if any, predicts them as numbers."""
    cells, is_marked = carried(original.within_bounds(), original.tile.is_marked), original.tile.is_marked
    box = _box_in(cells.shape, is_marked)
    if cells.size > tuning.Lossless.few_cells:
        codings = [*([_Coding(original.cells, rule)] if rule else []), *_recodings(cells)]
        if codings[1:]:
            codings.sort(key=lambda coding: _expected_bytes(coding, box, is_marked))
        for numbers, its_rule, kind, count, tiles in codings[:1]:
            is_own = kind == Kind.PREDICTED
            data = _predicted(original.marks * is_own, numbers, is_marked, its_rule, original.workers)
            data = data if is_own else nested_tile(kind, original.marks, [count], *tiles, data)
            to_beat = min(to_beat, len(data))
            yield Candidate(data, original.floor)
    for data in _deflated(original.marks, cells, box, to_beat - original.bytes_of_marks):
        yield Candidate(data, original.floor)


def deflated_tile(marks: list[bytes], cells: np.ndarray) -> bytes:
    """Return a tile of any `cells` of a fixed size, which are in line order."""
    return min(_deflated(marks, cells, _box_in(cells.shape, np.False_), math.inf), key=len)


def _box_in(shape: tuple[int, ...], is_marked: Any) -> Box:
    """Return a sample with few marked cells."""
    if math.prod(shape) <= (cells := tuning.Lossless.box_cells):
        return ()
    marked = np.broadcast_to(is_marked, shape)
    boxes = sampled_boxes(shape, cells, 1) + sampled_boxes(shape, cells, 8)
    return min(boxes, key=lambda box: np.count_nonzero(marked[box]))


def _recodings(cells: np.ndarray) -> Iterator[_Coding]:
    """Propose integers that lie nearer to each other than the cells do, in units of their last bit."""
    if not has_bits(cells.dtype):
        return
    bits, shift = ordered_bits(cells)
    least, most = int(bits.min()), int(bits.max())
    if cells.dtype.kind == "f" and max(-least, most) < 2**50:
        yield _Coding(bits, exact_rule(least, most, int(bits.flat[bits.size // 2])), Kind.BITS, shift)
    values = np.sort(cells, axis=None)
    is_new = np.concatenate([[True], values[1:] != values[:-1]])
    count = int(np.count_nonzero(is_new))
    if 1 < count <= min(cells.size / tuning.Lossless.cells_for_each_value, (most - least) / 2):
        palette = values[is_new]
        places = np.searchsorted(palette, cells).astype(INDEX)
        # The two zeros are equal. The sign of a negative one has a mark, unless the goal allows a loss.
        palette[palette == 0] = 0
        rule = exact_rule(0, count - 1, int(places.flat[places.size // 2]))
        yield _Coding(places, rule, Kind.PALETTE, count, (deflated_tile([], palette),))


def _expected_bytes(coding: _Coding, box: Box, is_marked: Any) -> float:
    sample, marked = coding.numbers[box], np.broadcast_to(is_marked, coding.numbers.shape)[box]
    data = _predicted([], sample, marked, coding.rule, 1)
    known = 1 - np.count_nonzero(is_marked) / is_marked.size
    times = known * coding.numbers.size / max(sample.size - np.count_nonzero(marked), 1)
    return len(data) * times + sum(map(len, coding.tiles))


def _predicted(marks: list[bytes], numbers: np.ndarray, is_marked: Any, rule: Rule, workers: int) -> bytes:
    if numbers.dtype.kind != "f":
        numbers = numbers.astype(rule.precision)
        np.copyto(numbers, np.nan, where=is_marked)
    return predicted_tile(marks, rule, predict(numbers, is_marked, rule, math.inf, workers), workers)


def _deflated(marks: list[bytes], cells: np.ndarray, box: Box, to_beat: float) -> Iterator[bytes]:
    """Propose the cells, and their differences, if a run of them deflates well enough."""
    rules, folded = tuning.Lossless, None
    if has_bits(cells.dtype) and cells.size > rules.fewest_differenced:
        bits, shift = ordered_bits(cells)
        folded = differences(bits, axes := _axes_to_difference(bits[box]))
    plain, other = (_deflated_bytes(each) for each in (cells, folded))
    limit = rules.run_margin * min(to_beat, plain, other)
    if folded is not None and other <= max(limit, cells.nbytes / rules.repeats_from):
        yield differenced_tile(marks, shift, axes, folded)
    if plain <= limit:
        yield verbatim_tile(marks, cells)


def _deflated_bytes(cells: np.ndarray | None) -> float:
    """Return what a run of the cells leads one to expect; 0 if it is as quick to try them all."""
    if cells is None or cells.size <= (count := tuning.Lossless.run_cells):
        return math.inf if cells is None else 0
    run = cells.reshape(-1)[(cells.size - count) // 2 :][:count]
    return len(deflate(run, 1)) * cells.size / count


def _axes_to_difference(bits: np.ndarray) -> list[int]:
    """Add the axis that shortens the numbers most, while one does."""

    def digits(axes: list[int]) -> float:
        return float(np.log2(differences(bits, axes) + np.float32(1)).sum())

    chosen: list[int] = []
    least = digits(chosen)
    while len(chosen) < MOST_DIFFERENCES:
        new, axis = min((digits([*chosen, axis]), axis) for axis, n in enumerate(bits.shape) if n > 1)
        if new >= (1 - tuning.Lossless.difference_gain) * least:
            break
        chosen, least = [*chosen, axis], new
    return chosen
