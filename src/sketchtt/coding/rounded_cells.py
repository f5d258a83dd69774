"""A tile without a train: each cell is rounded, and predicted from its neighbours.

That suits noise, counts, flat regions and data with many zeros, which a grid through 0 keeps for nothing.
"""

import math

import numpy as np

from sketchtt.coding.balancing import balanced
from sketchtt.coding.settings import error_in
from sketchtt.coding.subject import Attempt, Subject
from sketchtt.stt.cells import Scaling
from sketchtt.stt.exact import Method, best_method
from sketchtt.stt.fields import Writer
from sketchtt.stt.sampling import sampled_boxes, sampled_runs
from sketchtt.stt.tile_decoder import SINGLE
from sketchtt.target import Target

# Rounding is tried if an estimate puts it within this factor of the train.
_DOUBT = 1.1
# Errors that are spread evenly up to a bound have a root mean square of the bound over √3.
_BOUND_PER_RMSE = 1.7
_MOST_TRIALS = 8
_RMSE_SLACK, _MOST_GROWTH = 0.03, 1.5


def rounded_cells(subject: Subject, target: Target, bytes_to_beat: float) -> Attempt | None:
    """Return the coarsest rounding that was found to meet `target`, unless it is unlikely to be smaller."""
    grid = _Grid(subject)
    bound = target.value if target.is_bound else grid.bound_for(target.value)
    best, coarse = None, math.inf
    for _ in range(_MOST_TRIALS):
        scaling = grid.scaling(bound)
        if not subject.high - subject.low < scaling.correction_step * 2.0**50:
            break
        method, size = grid.estimate(scaling)
        if size > _DOUBT * bytes_to_beat:
            break
        if not (trial := balanced(subject, None, scaling, bound)):
            # A finer grid has less bias to cancel.
            coarse, bound = bound, 0.6 * bound
        else:
            room = target.value / max(error_in(trial.errors, target), target.value / _MOST_GROWTH, 5e-324)
            if room >= 1:
                best = bound, trial, method
                if target.is_bound or room < 1 + _RMSE_SLACK or bound > subject.high - subject.low:
                    break
            coarse = coarse if room >= 1 else bound
            bound *= room * (1 - _RMSE_SLACK / 3)
        if best and not best[0] < bound < coarse:
            break
    if not best:
        return None
    _, trial, method = best
    # Estimates are poor for levels that are not counted from the commonest one.
    methods = dict.fromkeys([method, grid.estimate(trial.scaling)[0] if trial.scaling != scaling else method])
    attempts = [subject.attempt(SINGLE, trial, Writer(), method) for method in methods]
    return min(attempts, key=lambda attempt: (attempt.errors.rmse, len(attempt.data)))


class _Grid:
    """Levels a step apart, and what a sample says of rounding to them."""

    def __init__(self, subject: Subject) -> None:
        self._subject = subject
        self._boxes, self._runs = sampled_boxes(subject.cells), sampled_runs(subject.cells)
        seen = np.concatenate([box[~np.isnan(box)][::7] for box in self._boxes] + [np.array([subject.low])])
        self._seen = np.clip(seen.astype(float), subject.low, subject.high)
        self._is_through_zero = subject.zeros is not None and not subject.marks_zeros
        # The median is the background of sparse data, which then needs no correction.
        median = float(np.partition(self._seen, len(seen) // 2)[len(seen) // 2])
        self._anchor = 0.0 if self._is_through_zero else median

    def scaling(self, bound: float) -> Scaling:
        low, high = self._subject.low, self._subject.high
        # If 0 is an end of the range, clipping keeps the zeros wherever the other levels are moved.
        if self._is_through_zero and min(-low, high) < bound / 4:
            low, high = (0.0, high) if -low < high else (low, 0.0)
        return Scaling(low, high, self._anchor, 0.0, self._subject.correction_step(bound))

    def bound_for(self, rmse: float) -> float:
        """Return about the largest bound that gives `rmse`. Cells on a level leave room for others."""
        bound, span = _BOUND_PER_RMSE * rmse, self._subject.high - self._subject.low
        for _ in range(_MOST_TRIALS):
            wider = bound * 1.25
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
        return method, bits * self._subject.cells.size / 8
