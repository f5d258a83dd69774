"""The cells of a tile that is being encoded, against which each candidate is measured."""

import copy
import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from sketchtt._kernels.dispatch import codec_kernels
from sketchtt._support.threads import map_parallel, threads_for
from sketchtt.coding.settings import bias_allowed
from sketchtt.stt.cells import (
    LARGEST_EXACT_INTEGER,
    Errors,
    Scaling,
    clipped,
    extremes_of,
    finished,
    moments_of,
    range_of,
    wide_type,
)
from sketchtt.stt.fields import shortened
from sketchtt.stt.marks import Mark, compact_mask, marks_as_bytes
from sketchtt.stt.tile import Tile
from sketchtt.target import Target

Result = TypeVar("Result")
# Gives the decoded cells at some flat places. They are measured in pieces that stay in the cache.
Piecewise = Callable[[slice], np.ndarray]
_PIECE = 1 << 18


class Trial(NamedTuple):
    """What a scaling and its corrections decode to, before any bytes are spent on them."""

    scaling: Scaling
    corrections: np.ndarray | None
    errors: Errors


class Candidate(NamedTuple):
    """The bytes of a whole tile, and the errors of what they decode to."""

    data: bytes
    errors: Errors


class Original:
    """The cells of a `tile` that are not marked. `cells` holds them as floats, and NaN elsewhere."""

    def __init__(self, tile: Tile, target: Target, workers: int) -> None:
        given, marks = tile.cells, [Mark(compact_mask(mask), value) for mask, value in tile.marks]
        self.tile, self.dtype, self.workers = Tile(given, marks), given.dtype.newbyteorder("="), workers
        known = given.size - sum(int(np.count_nonzero(m)) * (given.size // m.size) for m, _ in marks)
        if not known:
            # Something must be stored under the marks, and a constant costs least.
            given, marks = np.full(given.shape, min(max(0, target.low), target.high), given.dtype), []
        self.given, self._count = given, known or given.size
        if marks and np.count_nonzero(np.isnan(given)) == given.size - known:
            # Only marked cells can be NaN, so all of them are.
            marks = []
        cells = np.array(given, wide_type(self.dtype), order="C", copy=bool(marks) or None)
        self.cells = np.require(cells, requirements="A")
        for mask, _ in marks:
            np.copyto(self.cells, np.nan, where=mask)
        self.extremes = extremes_of(self.cells, workers)
        self.moments = moments = moments_of(self.cells, self._count, self.extremes, workers)._replace(
            known=known
        )
        self._asked = target
        self.target = target.as_rmse(target.value * moments.size) if target.measure == "tol" else target
        self._unit, self.marks_zeros = max(self.target.value, moments.peak * 2.0**-60, 1e-300), False
        self._has_whole_steps = self.dtype.kind != "f" and moments.peak < LARGEST_EXACT_INTEGER
        self._lost_digits: np.ndarray | None = None
        first, last = least, most = moments.least, moments.most
        if self.dtype.kind != "f" and not self._has_whole_steps:
            first, last = self._hold_long_integers(given)
            least, most = _doubles_within(first, last)
        # Values beyond the data's own range could only be further off.
        self.low, self.high = (min(max(end, target.low), target.high) for end in (least, most))
        # The errors that the bounds alone make.
        is_clipped = first < target.low or last > target.high
        self.floor = self.errors(self._clipped) if is_clipped else Errors()

    def within_bounds(self) -> np.ndarray:
        """Return the cells in the data's type, clipped to the bounds."""
        cells = self.given.astype(self.dtype, copy=False)
        return clipped(cells, self.target.low, self.target.high) if self.floor.largest else cells

    def _clipped(self, piece: slice) -> np.ndarray:
        return np.clip(self.cells.reshape(-1)[piece], self.low, self.high)

    def _hold_long_integers(self, given: np.ndarray) -> tuple[int, int]:
        """Keep what doubles lose of `given`, and return the ends of its range."""
        is_known, top = ~np.isnan(self.cells), range_of(self.dtype)[1]
        np.minimum(self.cells, top, out=self.cells)
        rounded = np.where(is_known, self.cells, 0).astype(self.dtype)
        self._lost_digits = (
            np.where(is_known, (given - rounded).astype(np.int64), np.nan).astype(float).reshape(-1)
        )
        return int(given[is_known].min()), int(given[is_known].max())

    @property
    def has_zeros(self) -> bool:
        """Whether any cells must come back as 0. Among signed integers 0 is not special."""
        is_special = self.dtype.kind == "f" or self.low >= 0
        return self.extremes.zeros > 0 and is_special and self.low <= 0 <= self.high

    @cached_property
    def zeros(self) -> np.ndarray:
        return self.cells == 0

    @cached_property
    def marks(self) -> list[bytes]:
        """The marks as they are written."""
        return marks_as_bytes(self.tile.marks, self.workers)

    @property
    def bytes_of_marks(self) -> int:
        return sum(map(len, self.marks))

    @property
    def limit(self) -> float:
        """The error to stay within: that of the target, or as near to it as the bounds allow."""
        value, floor = self.target.value, self.error_in(self.floor)
        if floor <= value:
            return value
        return floor if self.target.is_bound else math.hypot(floor, value / 4)

    def with_marks(self, marks: list[Mark]) -> "Original":
        """Measure again, without the cells of some more `marks`."""
        tile = Tile(self.tile.cells, self.tile.marks + marks)
        return Original(tile, self._asked, self.workers) if marks else self

    @cached_property
    def with_zeros_marked(self) -> "Original":
        """The same cells, with a mark that sets their zeros right whatever is decoded there."""
        marked, mark = copy.copy(self), Mark(compact_mask(self.zeros), self.dtype.type(0))
        marked.marks, marked.marks_zeros = [*self.marks, mark.to_bytes(self.workers)], True
        return marked

    def error_in(self, errors: Errors) -> float:
        """Return the one of `errors` that the target limits."""
        return errors.largest if self.target.is_bound else errors.rmse

    def errors(self, decode: Piecewise, unit: float = 0.0) -> Errors:
        """Measure decoded cells. Their squares are taken in a `unit` near them, by default the target."""
        cells, distances, unit = self.cells.reshape(-1), codec_kernels().distances, unit or self._unit

        def measure(piece: slice) -> tuple[float, float, float, bool]:
            decoded = decode(piece)
            if self._lost_digits is None:
                return distances(cells[piece], decoded, 1 / unit)
            total, energy, largest, _ = distances(self._lost_digits[piece], decoded - cells[piece], 1 / unit)
            # A distance this long has been rounded twice, perhaps down.
            largest *= 1 + 2.0**-51 * (largest >= 2.0**52)
            return total, energy, largest, not decoded[cells[piece] == 0].any()

        totals, energies, largest, keeps_zeros = zip(*self._in_pieces(measure), strict=True)
        if 0 < max(largest) < 1e-100 * unit:
            # The squares have underflowed.
            return self.errors(decode, max(*largest, 1e-300))
        rmse, bias = unit * math.sqrt(sum(energies) / self._count), unit * (sum(totals) / self._count)
        return Errors(rmse, max(largest), bias, all(keeps_zeros))

    def bias_of(self, trial: Trial) -> float:
        """Return how far the mean has risen above the one that is to be kept."""
        return trial.errors.bias - (0 if self.target.repays_clipping else self.floor.bias)

    def keeps_zeros(self, trial: Trial) -> bool:
        return trial.errors.keeps_zeros or not self.has_zeros

    def keeps_totals(self, trial: Trial) -> bool:
        """Say whether the zeros come back, and the mean of floats nearly."""
        is_balanced = abs(self.bias_of(trial)) <= bias_allowed(self.target, trial.errors.rmse)
        return self.keeps_zeros(trial) and (is_balanced or self.dtype.kind != "f")

    def correction_step(self, bound: float, has_train: bool = False) -> float:
        """Return the largest step whose multiples bring every cell within `bound`, in the data's type."""
        if self._has_whole_steps:
            return 2.0 * math.floor(min(bound, self.high - self.low + 1)) + 1
        # Rounding to the type adds half a unit in the last place, but never doubles an error.
        # The values of a train are rounded once more, before their corrections are found.
        precision = float(np.finfo(self.dtype if self.dtype.kind == "f" else float).eps)
        rounding = self.moments.peak * ((1 + has_train) * precision / 2 + 4 * float(np.finfo(float).eps))
        step = shortened(min(max(2 * (bound - rounding), 0.99 * bound), 1e308), 16)
        return step if self.dtype.kind == "f" else float(max(math.floor(step), 1))

    def trial(self, values: np.ndarray | None, scaling: Scaling, bound: float = math.inf) -> Trial:
        """Decode the values of a train, if any, and correct the cells that are beyond `bound`."""
        if not (step := scaling.correction_step):
            return self.measured(values, scaling, None)
        # Doubles that stand for long integers are off by up to half a unit in their last place.
        bound -= (self._lost_digits is not None) * math.ulp(self.moments.peak)
        cells, corrections = self.cells.reshape(-1), np.empty(self.cells.size, self.cells.dtype)
        decode, find = self._decoder(values, scaling, None), codec_kernels().find_corrections
        self._in_pieces(lambda piece: find(cells[piece], decode(piece), bound, step, corrections[piece]))
        return self.measured(values, scaling, corrections.reshape(self.cells.shape))

    def measured(self, values: np.ndarray | None, scaling: Scaling, corrections: np.ndarray | None) -> Trial:
        return Trial(scaling, corrections, self.errors(self._decoder(values, scaling, corrections)))

    def _decoder(
        self, values: np.ndarray | None, scaling: Scaling, corrections: np.ndarray | None
    ) -> Piecewise:
        def decode(piece: slice) -> np.ndarray:
            own, more = (None if each is None else each.reshape(-1)[piece] for each in (values, corrections))
            decoded = finished(
                own, scaling, more, np.empty_like(self.cells.reshape(-1)[piece]), self.dtype, 1
            )
            if self.marks_zeros:
                np.copyto(decoded, 0, where=self.zeros.reshape(-1)[piece])
            return decoded

        return decode

    def _in_pieces(self, function: Callable[[slice], Result]) -> list[Result]:
        pieces = [slice(start, start + _PIECE) for start in range(0, self.cells.size, _PIECE)]
        return map_parallel(function, pieces, threads_for(self.cells.size, self.workers))


def _doubles_within(first: int, last: int) -> tuple[float, float]:
    """Return the doubles at the ends of a range, or just inside."""
    least = float(first) if float(first) >= first else math.nextafter(first, math.inf)
    most = float(last) if float(last) <= last else math.nextafter(last, -math.inf)
    return min(least, most), most
