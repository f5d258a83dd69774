"""Tiles that lose nothing: their bits deflated or predicted, or their places in a palette."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from sketchtt import tuning
from sketchtt.coding.deflating import Box, deflated_tile, deflated_tiles, sample_box
from sketchtt.coding.filling import carried
from sketchtt.coding.original import Candidate, Original
from sketchtt.coding.rules import integer_rule
from sketchtt.stt.bits import ordered_bits
from sketchtt.stt.kinds import Kind
from sketchtt.stt.nested import nested_tile
from sketchtt.stt.predicted import Rule, predict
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
        sampled, known = (each.size - np.count_nonzero(each) for each in (is_marked[box], is_marked))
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
    for data in deflated_tiles(original.marks, cells, box, to_beat - original.bytes_of_marks):
        yield Candidate(data, original.floor)


def is_coarse(original: Original) -> bool:
    """Say whether the cells seem to have been rounded before, to steps that are as long as the target's."""
    sample = original.cells[sample_box(original.cells.shape, original.tile.is_marked)]
    values, counts = np.unique(sample[~np.isnan(sample)], return_counts=True)
    if np.count_nonzero(counts > 1) <= max(tuning.Lossless.repeated_share * len(values), 1):
        return False
    steps = np.sort(np.diff(values / 2))
    return bool(steps[len(steps) // 2] >= np.float64(tuning.Lossless.coarse_from * original.limit))


def _recodings(cells: np.ndarray) -> Iterator[_Coding]:
    """Propose integers that lie nearer to each other than the cells do, in units of their last bit."""
    if cells.dtype.kind == "b":
        return
    bits, shift = ordered_bits(cells)
    values, least, most = np.sort(cells, axis=None), int(bits.min()), int(bits.max())
    # The median is the background of sparse data.
    median = values[len(values) // 2]
    if cells.dtype.kind == "f" and max(-least, most) < 2**50:
        centre = int(bits.flat[np.argmax(cells == median)])
        yield _Coding(bits.__getitem__, integer_rule(least, most, centre), Kind.BITS, shift)
    is_new = np.concatenate([[True], values[1:] != values[:-1]])
    count = int(np.count_nonzero(is_new))
    if 1 < count <= min(tuning.Lossless.distinct_share * cells.size, (most - least) / 2):
        # The two zeros are equal. The sign of a negative one has a mark, unless the goal allows a loss.
        palette = values[is_new] + cells.dtype.type(0)
        rule = integer_rule(0, count - 1, int(np.searchsorted(palette, median)))
        tiles = (deflated_tile([], palette),)
        yield _Coding(lambda box: np.searchsorted(palette, cells[box]), rule, Kind.PALETTE, count, tiles)
