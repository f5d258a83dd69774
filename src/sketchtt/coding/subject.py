"""A tile that is being encoded, and the measuring of each attempt on it."""

import math
from typing import NamedTuple

import numpy as np

from sketchtt.coding.cells import Errors, Scaling, corrections_for, errors_of, finished, mean_and_spread
from sketchtt.coding.exact import Method, write_exact
from sketchtt.coding.fields import Writer, shortened
from sketchtt.coding.settings import TileGoal

_SAMPLED_CELLS = 4093
_APART = 4


class Attempt(NamedTuple):
    """The kind of a tile, its bytes after the marks, and the errors of what they decode to."""

    kind: int
    data: bytes | bytearray
    errors: Errors


class Subject:
    """`cells` are contiguous and floating, stand for `dtype`, and have NaN in all but `known` places."""

    def __init__(self, cells: np.ndarray, known: int, dtype: np.dtype, goal: TileGoal, workers: int) -> None:
        self.cells, self.known, self.dtype, self.workers = cells, known, dtype, workers
        least, most = (float(end.reduce(cells, axis=None)) for end in (np.fmin, np.fmax))
        self.mean, self.spread = mean_and_spread(cells, known, least, most, workers)
        self.ends, self.peak = (least, most), max(-least, most)
        # Values beyond the data's own range could only be further off.
        self.low, self.high = (min(max(end, goal.low), goal.high) for end in (least, most))
        self.size = math.hypot(self.mean, self.spread)
        self.goal = goal = (
            goal._replace(error=goal.error * self.size, is_relative=False) if goal.is_relative else goal
        )
        self._unit = max(goal.error, self.peak * 2.0**-60, 1e-300)
        # The errors that the bounds alone make.
        is_clipped = (self.low, self.high) != (least, most)
        self.floor = self.errors(np.clip(cells, self.low, self.high)) if is_clipped else Errors()

    def lone_extremes(self) -> list[float]:
        """Return the least or the largest value, if it is much further from the others than they are apart.

        That is how an undeclared fill value looks. It must come back exactly, and it would spoil a train.
        """
        sample = self.cells.reshape(-1)[:: 1 + self.cells.size // _SAMPLED_CELLS]
        found = []
        for end in self.ends:
            # What the sample rules out costs no pass over the cells.
            if self.low <= end <= self.high and all(
                _stands_apart(end, cells) for cells in (sample, self.cells)
            ):
                found.append(end)
        return found[: len(set(self.ends)) - 1]

    def errors(self, decoded: np.ndarray) -> Errors:
        return errors_of(self.cells, decoded, self.known, self._unit, self.workers)

    def correction_step(self, bound: float) -> float:
        """Return the largest step whose multiples bring every cell within `bound`, in the data's type."""
        if self.dtype.kind != "f":
            return 2.0 * math.floor(min(bound, self.high - self.low + 1)) + 1
        # Rounding to the type adds half a unit in the last place, but never doubles an error.
        rounding = self.peak * (float(np.finfo(self.dtype).eps) / 2 + 4 * float(np.finfo(float).eps))
        return shortened(min(max(2 * (bound - rounding), 0.99 * bound), 1e308), 16)

    def decoded(
        self, values: np.ndarray | None, scaling: Scaling, corrections: np.ndarray | None = None
    ) -> np.ndarray:
        return finished(values, scaling, corrections, np.empty_like(self.cells), self.dtype, self.workers)

    def corrected(
        self,
        kind: int,
        values: np.ndarray | None,
        scaling: Scaling,
        train: Writer,
        bound: float,
        method: Method,
    ) -> Attempt:
        """Return a train, if any, with the corrections that `bound` needs."""
        step = self.correction_step(bound)
        corrections = corrections_for(self.cells, self.decoded(values, scaling), bound, step, self.workers)
        data, largest = Writer(), max(-corrections.min(), corrections.max())
        if largest * 2 ** len(method.axes) >= 2 ** min(np.finfo(corrections.dtype).nmant, 50):
            return Attempt(kind, data, Errors(math.inf, math.inf))
        scaling = scaling._replace(correction_step=step if largest else 0.0)
        scaling.write(data)
        data.extend(train)
        if largest:
            write_exact(data, corrections, method, self.workers)
        decoded = finished(values, scaling, corrections, corrections, self.dtype, self.workers)
        return Attempt(kind, data, self.errors(decoded))


def _stands_apart(value: float, cells: np.ndarray) -> bool:
    others = cells != value
    low, high = (float(end.reduce(cells, None, where=others, initial=np.nan)) for end in (np.fmin, np.fmax))
    return not min(abs(value - low), abs(value - high)) <= _APART * (high - low)
