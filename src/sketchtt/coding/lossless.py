"""Tiles that lose nothing: their bits deflated or predicted, or their places in a palette."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from sketchtt import tuning
from sketchtt.coding.deflating import Box, deflated_tile, deflated_tiles, place_of_lines, sample_box
from sketchtt.coding.filling import carried
from sketchtt.coding.original import Candidate, Original
from sketchtt.coding.rules import integer_rule
from sketchtt.stt.bits import ordered_bits
from sketchtt.stt.kinds import Kind
from sketchtt.stt.nested import nested_tile
from sketchtt.stt.predicted import Rule, predict
from sketchtt.stt.sampling import even_places
from sketchtt.stt.tile import predicted_tile


class _Coding(NamedTuple):
    """The `numbers` of any box, which a `rule` predicts exactly. A tile of another `kind` may hold them."""

    numbers: Callable[[Box], np.ndarray]
    rule: Rule
    kind: Kind = Kind.PREDICTED
    # The fields that come before them in that tile.
    field: int = 0
    tiles: tuple[bytes, ...] = ()

    def tile(self, box: Box, marks: list[bytes], is_marked: Any, workers: int) -> bytes:
        numbers = self.numbers(box)
        if self.kind != Kind.PREDICTED:
            numbers = numbers.astype(self.rule.precision)
            np.copyto(numbers, np.nan, where=is_marked)
        prediction = predict(numbers, is_marked, self.rule, math.inf, workers)
        if self.kind == Kind.PREDICTED:
            return predicted_tile(marks, self.rule, prediction, workers)
        inner = predicted_tile([], self.rule, prediction, workers)
        return nested_tile(self.kind, marks, [self.field], *self.tiles, inner)

    def expected_bytes(self, box: Box, is_marked: np.ndarray) -> float:
        sampled, known = (each.size - int(np.count_nonzero(each)) for each in (is_marked[box], is_marked))
        fixed = sum(map(len, self.tiles))
        return (len(self.tile(box, [], is_marked[box], 1)) - fixed) * known / max(sampled, 1) + fixed


def exact_tiles(original: Original, rule: Rule | None, to_beat: float) -> Iterator[Candidate]:
    """Propose the cells as they are, but for the bounds. The `rule`, if any, predicts them as numbers."""
    is_marked = original.tile.is_marked
    cells = carried(original.within_bounds(), is_marked)
    box = sample_box(cells.shape, is_marked)
    codings = [*([_Coding(original.cells.__getitem__, rule)] if rule else []), *_recodings(cells)]
    if codings[1:]:
        codings.sort(key=lambda coding: coding.expected_bytes(box, np.broadcast_to(is_marked, cells.shape)))
    if codings:
        data = codings[0].tile((), original.marks, is_marked, original.workers)
        to_beat = min(to_beat, len(data))
        yield Candidate(data, original.floor)
    for data in deflated_instead(original, to_beat, cells):
        yield Candidate(data, original.floor)


def deflated_instead(original: Original, to_beat: float, cells: np.ndarray | None = None) -> Iterator[bytes]:
    """Propose deflated tiles. The `cells`, if they are at hand, are the `carried` ones."""
    is_marked, place = original.tile.is_marked, place_of_lines(original.given)
    cells = carried(original.within_bounds(), is_marked) if cells is None else cells
    box = sample_box(cells.shape, is_marked)
    return deflated_tiles(original.marks, cells, place, box, to_beat - original.bytes_of_marks)


def may_gain(original: Original, error: float, to_beat: float) -> bool:
    """Say whether a lossy tile is dear, though its cells were rounded to longer steps than `error` needs."""
    rules = tuning.Lossless
    if 8 * to_beat <= rules.coarse_bits * original.cells.size:
        return False
    sample = _sorted_sample(original.cells, rules.coarse_cells)
    steps = np.diff(sample[~np.isnan(sample)] / 2)
    recurring = np.count_nonzero((steps[:-1] == 0) & (steps[1:] > 0))
    return _are_apart(steps, rules.coarse_from * error, recurring)


def _are_apart(steps: np.ndarray, least: float, repeats: Any) -> bool:
    """Say whether a sorted sample has enough `repeats`, and few of its other `steps` are below `least`."""
    rules, steps = tuning.Lossless, steps[steps > 0]
    near = np.count_nonzero(steps < np.float64(least))
    return bool(repeats > rules.recurring_share * len(steps) and near <= rules.near_share * len(steps))


def _sorted_sample(cells: np.ndarray, count: int) -> np.ndarray:
    places = even_places(count) * (cells.size / count)
    return np.sort(cells.take(places.astype(np.intp)) if cells.size > count else cells, axis=None)


def _recodings(cells: np.ndarray) -> Iterator[_Coding]:
    """Propose integers that lie nearer to each other than the cells do, in units of their last bit."""
    if cells.dtype.kind == "b":
        return
    sample = _sorted_sample(cells, tuning.Lossless.box_cells)
    if cells.dtype.kind == "f":
        bits, shift = ordered_bits(cells)
        least, most, some = int(bits.min()), int(bits.max()), _sorted_sample(bits, 255)
        if max(-least, most) < 2**50:
            # The median is the background of sparse data.
            rule = integer_rule(least, most, int(some[len(some) // 2]))
            yield _Coding(bits.__getitem__, rule, Kind.BITS, shift)
    steps = np.diff(ordered_bits(sample)[0].astype(float))
    if _are_apart(steps, 2, np.count_nonzero(steps == 0)):
        # The two zeros are equal. The sign of a negative one has a mark, unless the goal allows a loss.
        values = np.sort(cells, axis=None)
        palette = values[np.concatenate([[True], values[1:] != values[:-1]])] + cells.dtype.type(0)
        if len(palette) <= tuning.Lossless.distinct_share * cells.size:
            rule = integer_rule(0, len(palette) - 1, int(np.searchsorted(palette, sample[len(sample) // 2])))
            tiles = (deflated_tile([], palette),)
            yield _Coding(
                lambda box: np.searchsorted(palette, cells[box]), rule, Kind.PALETTE, len(palette), tiles
            )
