"""One tile becomes bytes: the smallest of the kinds of tile that meets the target."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from sketchtt import tuning
from sketchtt.coding.balancing import centred_values
from sketchtt.coding.deflating import deflated_tile
from sketchtt.coding.filling import carried
from sketchtt.coding.forecast import Forecast, forecast
from sketchtt.coding.lossless import deflated_instead, exact_tiles, may_gain
from sketchtt.coding.marking import with_odd_zeros_marked, with_wild_values_marked
from sketchtt.coding.original import Candidate, Original
from sketchtt.coding.prediction import predictions
from sketchtt.coding.rules import first_rule, lossless_rule
from sketchtt.coding.settings import Effort
from sketchtt.coding.small_tiles import small_tile
from sketchtt.coding.train_encoder import trains
from sketchtt.stt.cells import Moments, Scaling, finished
from sketchtt.stt.deflated import deflate
from sketchtt.stt.kinds import Kind
from sketchtt.stt.lines import line_order
from sketchtt.stt.tile import Tile, constant_tile, verbatim_tile
from sketchtt.target import Target

EXACT = Target("max_error")


class EncodedTile(NamedTuple):
    """The bytes, and the moments of the cells that came without a mark, and of their errors."""

    data: bytes
    values: Moments
    errors: Moments
    has_gaps: bool = False
    # Whether the cells went straight into a train.
    is_train: bool = False


def encode_tile(tile: Tile, target: Target, effort: Effort) -> EncodedTile:
    """Encode a tile whose cells are finite outside its marks. No two marks share a cell.

    The target is met unless cells lie too far outside its range. Zeros and the mean of floats are kept, and
    the errors returned are measured.
    """
    tile = tile.transposed(line_order(tile.cells.shape))
    if tile.cells.size <= tuning.Lossless.few_cells and not target.value:
        data, values = small_tile(tile)
        if target.low < values.least and values.most < target.high:
            return EncodedTile(data, values, Moments(values.known, most=0.0))
    given = Original(tile, target, effort.workers)
    values, original = given.moments, with_wild_values_marked(with_odd_zeros_marked(given))
    data, errors = _smallest(original, effort)
    if original is not given and not given.limit:
        # Scattered values cost zlib less than their marks do.
        data = min([data, *deflated_instead(given, len(data))], key=len)
    # The cells that were marked here have no error.
    rmse = errors.rmse * math.sqrt(original.moments.known / max(values.known, 1))
    misses = Moments(values.known, spread=rmse, most=errors.largest)
    return EncodedTile(data, values, misses, is_train=data[0] == Kind.TRAIN)


def exact_tile(cells: np.ndarray, effort: Effort) -> bytes:
    """Return a tile of real `cells` with any bits."""
    if np.isfinite(cells).all():
        return encode_tile(Tile(cells, []), EXACT, effort).data
    return deflated_tile([], cells.transpose(line_order(cells.shape)))


def _smallest(original: Original, effort: Effort) -> Candidate:
    """Try the kinds that `effort` calls for. The last one always meets the target."""
    contest = _Contest(original)
    contest.enter(_constants(original))
    if contest.fewest_bytes - original.bytes_of_marks > tuning.Coding.constant_bytes:
        rule = first_rule(original)
        expected = forecast(original, rule) if effort.level == "default" else Forecast(effort.level == "best")
        if expected.favours_train:
            contest.enter(trains(original, effort))
        quantum = rule.step if rule and rule.step == rule.quantum else 0
        # The other exact kinds take several times as long as a rule that happens to lose nothing.
        is_exact = not original.limit or (quantum and effort.level == "best" and not original.floor.largest)
        if is_exact:
            contest.enter(exact_tiles(original, rule, contest.fewest_bytes))
        elif rule and contest.fewest_bytes > expected.predicted_bytes:
            contest.enter(predictions(original, rule))
        # Where prediction cannot keep the totals, a train with a mask of zeros often can.
        if not (contest.best or expected.favours_train or effort.level == "fast"):
            contest.enter(trains(original, effort))
        if not is_exact:
            contest.enter(_exact_instead(original, quantum, contest.fewest_bytes))
    assert contest.best is not None
    return contest.best


class _Contest:
    """The smallest candidate so far that meets the target."""

    def __init__(self, original: Original) -> None:
        self._original = original
        self.best: Candidate | None = None

    @property
    def fewest_bytes(self) -> float:
        return len(self.best.data) if self.best else math.inf

    def enter(self, candidates: Iterable[Candidate]) -> None:
        for new in candidates:
            if self._original.error_in(new.errors) <= self._original.limit:
                self.best = min(self.best or new, new, key=lambda each: (len(each.data), each.errors))


def _constants(original: Original) -> Iterator[Candidate]:
    """Propose one value for every cell, or for all but the zeros."""
    low, high, is_bound = original.low, original.high, original.target.is_bound
    if (high / 2 - low / 2 if is_bound else original.moments.spread) > original.limit:
        return
    # The mean of integers need not be kept, and the middle of their range is within a bound more often.
    level = low / 2 + high / 2 if is_bound and original.dtype.kind != "f" else original.moments.mean
    for each in [original, original.with_zeros_marked] if original.has_zeros else [original]:
        if each.keeps_totals(trial := centred_values(each, None, Scaling(low, high, level))):
            (cell,) = finished(None, trial.scaling, None, np.empty(1, each.cells.dtype), each.dtype, 1)
            yield Candidate(constant_tile(each.marks, cell.astype(each.dtype)), trial.errors)


def _exact_instead(original: Original, quantum: float, to_beat: float) -> Iterator[Candidate]:
    """Propose the cells as they are, but for the bounds, if a loss has gained little and a sample agrees."""
    cells, own = original.given, to_beat - original.bytes_of_marks
    if math.isinf(to_beat) or may_gain(original, max(original.limit, 2 * quantum), own):
        yield from exact_tiles(original, lossless_rule(original), to_beat)
        return
    if tuning.Coding.deflated_gain * own <= cells.nbytes:
        return
    if cells.size > (count := max(cells.size // 64, tuning.Coding.deflated_cells)):
        run = cells.squeeze().flat[(cells.size - count) // 2 : (cells.size + count) // 2]
        if len(deflate(run, 1)) * cells.size / count > 1.25 * own:
            return
    cells = carried(original.within_bounds(), original.tile.is_marked)
    yield Candidate(verbatim_tile(original.marks, cells), original.floor)
