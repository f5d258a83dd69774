"""A tile that is being encoded, and the measuring of each attempt on it."""

import copy
import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sketchtt.coding.settings import bias_allowed
from sketchtt.stt.cells import (
    LARGEST_EXACT_INTEGER,
    Errors,
    Scaling,
    corrections_for,
    errors_of,
    finished,
    moments_of,
    range_of,
    wide_type,
)
from sketchtt.stt.exact import Method, write_exact
from sketchtt.stt.fields import Writer, shortened
from sketchtt.target import Target


class Trial(NamedTuple):
    """What a scaling and its corrections decode to, before any bytes are spent on them."""

    scaling: Scaling
    corrections: np.ndarray | None
    errors: Errors
    keeps_zeros: bool


class Attempt(NamedTuple):
    """The kind of a tile, its bytes after the marks, and what they decode to."""

    kind: int
    data: bytes | bytearray
    errors: Errors
    # Whether the zeros are left to a mark.
    marks_zeros: bool = False


class Subject:
    """The `known` cells of a tile that are not `marked`. `cells` holds them as floats, and NaN elsewhere."""

    def __init__(
        self, given: np.ndarray, marked: np.ndarray | None, known: int, target: Target, workers: int
    ) -> None:
        self.dtype, self.known, self.workers = given.dtype.newbyteorder("="), known, workers
        self.cells = cells = np.array(
            given, wide_type(self.dtype), order="C", copy=marked is not None or None
        )
        if marked is not None:
            np.copyto(cells, np.nan, where=marked)
        elif not cells.flags.aligned:
            self.cells = cells = cells.copy()
        self.moments = moments_of(cells, known, workers)
        _, self.mean, self.spread, least, most = self.moments
        self.ends, self.peak = (least, most), self.moments.peak
        self.target = target = (
            target.as_rmse(target.value * self.moments.size) if target.measure == "tol" else target
        )
        self._unit, self.marks_zeros = max(target.value, self.peak * 2.0**-60, 1e-300), False
        self.has_whole_steps = self.dtype.kind != "f" and self.peak < LARGEST_EXACT_INTEGER
        self._lost_digits: np.ndarray | None = None
        if self.dtype.kind != "f" and not self.has_whole_steps:
            least, most = self._hold_long_integers(given)
        # Values beyond the data's own range could only be further off.
        self.low, self.high = (min(max(end, target.low), target.high) for end in (least, most))
        # The errors that the bounds alone make.
        is_clipped = least < target.low or most > target.high
        self.floor = self.errors(np.clip(cells, self.low, self.high)) if is_clipped else Errors()

    def _hold_long_integers(self, given: np.ndarray) -> tuple[float, float]:
        """Keep what doubles lose of `given`. Return the doubles at the ends of its range, or just inside."""
        is_known, top = ~np.isnan(self.cells), range_of(self.dtype)[1]
        np.minimum(self.cells, top, out=self.cells)
        rounded = np.where(is_known, self.cells, 0).astype(self.dtype)
        self._lost_digits = np.where(is_known, (given - rounded).astype(np.int64), np.nan).astype(float, "C")
        first, last = int(given[is_known].min()), int(given[is_known].max())
        least = float(first) if float(first) >= first else math.nextafter(first, math.inf)
        most = float(last) if float(last) <= last else math.nextafter(last, -math.inf)
        return min(least, most), most

    @cached_property
    def zeros(self) -> np.ndarray | None:
        """The cells that must come back as 0, if there are any. Among signed integers 0 is not special."""
        if not self.low <= 0 <= self.high or (self.dtype.kind != "f" and self.low < 0):
            return None
        zeros = self.cells == 0
        return zeros if zeros.any() else None

    def with_zeros_marked(self) -> "Subject":
        """Return a subject whose zeros are right whatever is decoded there."""
        if self.zeros is None:
            return self
        marked = copy.copy(self)
        marked.marks_zeros = True
        return marked

    def errors(self, decoded: np.ndarray) -> Errors:
        if self._lost_digits is not None:
            return errors_of(self._lost_digits, decoded - self.cells, self.known, self._unit, self.workers)
        return errors_of(self.cells, decoded, self.known, self._unit, self.workers)

    def bias_of(self, trial: Trial) -> float:
        """Return how far the mean has risen above the one that is to be kept."""
        return trial.errors.bias - (0 if self.target.repays_clipping else self.floor.bias)

    def keeps_totals(self, trial: Trial) -> bool:
        """Say whether the zeros come back, and the mean of floats nearly."""
        is_balanced = abs(self.bias_of(trial)) <= bias_allowed(trial.errors, self.target)
        return trial.keeps_zeros and (is_balanced or self.dtype.kind != "f")

    def correction_step(self, bound: float) -> float:
        """Return the largest step whose multiples bring every cell within `bound`, in the data's type."""
        if self.has_whole_steps:
            return 2.0 * math.floor(min(bound, self.high - self.low + 1)) + 1
        # Rounding to the type adds half a unit in the last place, but never doubles an error.
        precision = float(np.finfo(self.dtype if self.dtype.kind == "f" else float).eps)
        rounding = self.peak * (precision / 2 + 4 * float(np.finfo(float).eps))
        step = shortened(min(max(2 * (bound - rounding), 0.99 * bound), 1e308), 16)
        return step if self.dtype.kind == "f" else float(max(math.floor(step), 1))

    def trial(self, values: np.ndarray | None, scaling: Scaling, bound: float = math.inf) -> Trial:
        """Decode the values of a train, if any, and correct the cells that are beyond `bound`."""
        if not (step := scaling.correction_step):
            return self.measured(values, scaling, None)
        # Doubles that stand for long integers are off by up to half a unit in their last place.
        bound -= (self._lost_digits is not None) * math.ulp(self.peak)
        decoded = self._decoded(values, scaling, None)
        return self.measured(values, scaling, corrections_for(self.cells, decoded, bound, step, self.workers))

    def measured(self, values: np.ndarray | None, scaling: Scaling, corrections: np.ndarray | None) -> Trial:
        decoded = self._decoded(values, scaling, corrections)
        keeps_zeros = self.marks_zeros or self.zeros is None or not np.logical_and(decoded, self.zeros).any()
        return Trial(scaling, corrections, self.errors(decoded), keeps_zeros)

    def attempt(self, kind: int, trial: Trial, train: Writer, method: Method) -> Attempt:
        """Write a trial. One that cannot be written, or loses zeros or the mean, has infinite errors."""
        data, corrections = Writer(), np.zeros(1) if trial.corrections is None else trial.corrections
        largest = max(-corrections.min(), corrections.max())
        is_writable = largest * 2 ** len(method.axes) < 2 ** min(np.finfo(corrections.dtype).nmant, 50)
        if not (is_writable and self.keeps_totals(trial)):
            return Attempt(kind, data, Errors(math.inf, math.inf))
        (trial.scaling if largest else trial.scaling._replace(correction_step=0.0)).write(data)
        data.extend(train)
        if largest:
            write_exact(data, corrections, method, self.workers)
        return Attempt(kind, data, trial.errors, self.marks_zeros)

    def _decoded(
        self, values: np.ndarray | None, scaling: Scaling, corrections: np.ndarray | None
    ) -> np.ndarray:
        decoded = finished(values, scaling, corrections, np.empty_like(self.cells), self.dtype, self.workers)
        if self.marks_zeros:
            np.copyto(decoded, 0, where=self.zeros)
        return decoded
