"""The offset at which a tile keeps its mean."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sketchtt import tuning
from sketchtt.coding.original import Original, Trial
from sketchtt.stt.cells import Scaling


def centred(original: Original, trial_at: Callable[[float], Trial], offset: float) -> Trial:
    """Move the `offset` of cells without corrections, until their errors cancel or the secants are spent."""
    trial, slope = trial_at(offset), 1.0
    for _ in range(tuning.Balancing.most_secants):
        if original.keeps_totals(trial) or not original.keeps_zeros(trial):
            break
        # Cells that are clipped or marked do not follow the offset, so the slope can be far below 1.
        before, shift = original.bias_of(trial), -original.bias_of(trial) / slope
        trial = trial_at(trial.scaling.offset + shift)
        after = original.bias_of(trial)
        # Where clipping leaves errors of one sign, secants would only come nearer and never arrive.
        slope = min(max((after - before) / shift, slope / 4), 1) / (2 if after / before > 0.1 else 1)
    return trial


def centred_values(original: Original, values: np.ndarray | None, scaling: Scaling) -> Trial:
    """Centre the values of a train, or a constant."""
    return centred(original, lambda at: original.trial(values, scaling._replace(offset=at)), scaling.offset)


def balanced(original: Original, values: np.ndarray, scaling: Scaling, bound: float) -> Trial | None:
    """Return a trial with corrections that keeps the totals, at the least shift of the offset that does.

    Corrections keep the bound at any shift. As the shift passes through one step, each cell's error takes
    every value within the bound, so unless cells are clipped their sum crosses zero somewhere.
    """
    trial = original.trial(values, scaling, bound)
    if original.keeps_totals(trial) or not original.keeps_zeros(trial):
        return trial if original.keeps_zeros(trial) else None
    search = _Shifts(original, values, scaling, bound)
    inner = dict.fromkeys((-1, 1), _Point(0.0, original.bias_of(trial)))
    if original.keeps_totals(trial := search.at(-original.bias_of(trial))):
        return trial
    for place in range(1, tuning.Balancing.places + 1):
        for side, last in list(inner.items()):
            shift = side * bound * place / tuning.Balancing.places
            if original.keeps_totals(trial := search.at(shift)):
                return trial
            if not original.keeps_zeros(trial):
                del inner[side]
                continue
            inner[side] = point = _Point(shift, original.bias_of(trial))
            if (last.bias < 0) != (point.bias < 0) and original.keeps_totals(
                trial := search.between(last, point)
            ):
                return trial
    return None


class _Point(NamedTuple):
    shift: float
    bias: float


class _Shifts:
    """Trials at shifted offsets. Their step leaves a little of the bound to spare."""

    def __init__(self, original: Original, values: np.ndarray, scaling: Scaling, bound: float) -> None:
        self._original, self._values, self._spare = original, values, tuning.Balancing.spare * bound
        self._bound = bound - self._spare
        step = original.correction_step(self._bound, has_train=True)
        self._scaling = scaling._replace(correction_step=step)

    def at(self, shift: float) -> Trial:
        scaling = self._scaling._replace(offset=self._scaling.offset + shift)
        return self._original.trial(self._values, scaling, self._bound)

    def between(self, one: _Point, other: _Point) -> Trial:
        """Close in from two points whose biases have opposite signs."""
        original = self._original
        while abs(one.shift - other.shift) > self._spare:
            shift = one.shift / 2 + other.shift / 2
            if original.keeps_totals(trial := self.at(shift)):
                return trial
            point = _Point(shift, original.bias_of(trial))
            one, other = (point, other) if (point.bias < 0) == (one.bias < 0) else (one, point)
        # The bias jumps past zero, since many cells are equal. What was spared lets only some of them cross.
        near, far = self.at(one.shift), self.at(other.shift).corrections
        assert near.corrections is not None and far is not None
        crossing = np.flatnonzero(near.corrections != far)
        crossing = crossing[: round(len(crossing) * one.bias / (one.bias - other.bias))]
        near.corrections.put(crossing, far.take(crossing))
        return original.measured(self._values, near.scaling, near.corrections)
