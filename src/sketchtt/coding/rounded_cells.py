"""A tile without a train: each cell is rounded, and predicted from its neighbours.

That suits noise, counts, flat regions and data with many zeros, which a grid through 0 keeps for nothing.
"""

import math
from collections.abc import Iterator

import numpy as np

from sketchtt import tuning
from sketchtt.coding.balancing import balanced
from sketchtt.coding.original import Candidate, Original
from sketchtt.coding.secants import Secants
from sketchtt.coding.settings import Effort
from sketchtt.stt.cells import Scaling
from sketchtt.stt.exact import Method, best_method
from sketchtt.stt.sampling import sampled_boxes, sampled_runs


def rounded_cells(original: Original, to_beat: float, effort: Effort) -> Iterator[Candidate]:
    """Propose the coarsest rounding that was found to meet the target, if it is likely to be smaller."""
    if (to_beat := to_beat - original.bytes_of_marks) <= tuning.Coding.constant_bytes:
        return
    rules, limit = tuning.Rounding, original.limit
    grid, span = _Grid(original), original.high - original.low
    start = limit if original.target.is_bound else grid.bound_for(limit)
    search, best = Secants(start, 1, rules.slack, rules.stride, rules.tries), None
    errors: dict[Scaling, float] = {}
    for bound in search:
        # Many bounds give integers the same grid.
        if (scaling := grid.scaling(bound)) not in errors:
            if not span < scaling.correction_step * 2.0**50:
                break
            method, size = grid.estimate(scaling)
            if size > rules.doubt * to_beat:
                break
            trial = balanced(original, None, scaling, bound)
            # A finer grid has less bias to cancel.
            errors[scaling] = original.error_in(trial.errors) if trial else math.inf
            best = (trial, method) if trial and errors[scaling] <= limit else best
        if not limit or (best and (original.target.is_bound or bound > span)):
            break
        search.report(errors[scaling] / limit)
    if best:
        yield from original.written(*best)


def rounded_cells_between_zeros(original: Original, to_beat: float, effort: Effort) -> Iterator[Candidate]:
    """Zeros between values of both signs pin the grid, and only a mark sets it free to cancel the bias."""
    if original.zeros is not None and original.low < 0 < original.high:
        yield from rounded_cells(original.with_zeros_marked, to_beat, effort)


class _Grid:
    """Levels a step apart, and what a sample says of rounding to them."""

    def __init__(self, original: Original) -> None:
        self._original = original
        self._boxes, self._runs = sampled_boxes(original.cells), sampled_runs(original.cells)
        seen = np.concatenate([box[~np.isnan(box)][::7] for box in self._boxes] + [np.array([original.low])])
        self._seen = np.clip(seen.astype(float), original.low, original.high)
        self._is_through_zero = original.zeros is not None and not original.marks_zeros
        # The median is the background of sparse data, which then needs no correction.
        median = float(np.partition(self._seen, len(seen) // 2)[len(seen) // 2])
        self._anchor = 0.0 if self._is_through_zero else median

    def scaling(self, bound: float) -> Scaling:
        low, high = self._original.low, self._original.high
        # If 0 is an end of the range, clipping keeps the zeros wherever the other levels are moved.
        if self._is_through_zero and min(-low, high) < bound / 4:
            low, high = (0.0, high) if -low < high else (low, 0.0)
        return Scaling(low, high, self._anchor, 0.0, self._original.correction_step(bound))

    def bound_for(self, rmse: float) -> float:
        """Return about the largest bound that gives `rmse`. Cells on a level leave room for others."""
        bound, span = tuning.Rounding.bound_per_rmse * rmse, self._original.high - self._original.low
        for _ in range(tuning.Rounding.tries):
            wider = bound * tuning.Rounding.widening
            if not span * 2.0**-50 < bound < span / 4:
                break
            steps = (self._seen - self._anchor) / (2 * wider)
            if 2 * wider * math.sqrt(np.mean(np.square(steps - np.rint(steps)))) > rmse:
                break
            bound = wider
        return bound

    def estimate(self, scaling: Scaling) -> tuple[Method, float]:
        """Return the way to store the corrections, and about their bytes."""
        low, high, offset, _, step = scaling

        def rounded(parts: list[np.ndarray]) -> list[np.ndarray]:
            within = (np.clip(part.astype(float), low, high) for part in parts)
            return [np.nan_to_num(np.rint((part - offset) / step)) for part in within]

        method, bits = best_method(rounded(self._boxes), rounded(self._runs))
        return method, bits * self._original.cells.size / 8
