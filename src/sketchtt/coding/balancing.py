"""The offset at which a tile keeps its mean."""

from typing import NamedTuple

import numpy as np

from sketchtt.coding.subject import Subject, Trial
from sketchtt.stt.cells import Scaling

_MOST_SECANTS = 8
# Shifts of up to the bound are tried at so many places on either side.
_PLACES = 8
_SPARE = 1 / 120


def centred(subject: Subject, values: np.ndarray | None, scaling: Scaling) -> Trial:
    """Shift values that get no corrections, until their errors cancel or the secants are spent."""
    trial, slope = subject.trial(values, scaling), 1.0
    for _ in range(_MOST_SECANTS):
        if subject.keeps_totals(trial) or not trial.keeps_zeros:
            break
        # Cells that are clipped or marked do not follow the offset, so the slope can be far below 1.
        before, shift = subject.bias_of(trial), -subject.bias_of(trial) / slope
        trial = subject.trial(values, trial.scaling._replace(offset=trial.scaling.offset + shift))
        slope = min(max((subject.bias_of(trial) - before) / shift, slope / 4), 1)
    return trial


def balanced(subject: Subject, values: np.ndarray | None, scaling: Scaling, bound: float) -> Trial | None:
    """Return a trial with corrections that keeps the totals, at the least shift of the offset that does.

    Corrections keep the bound at any shift. As the shift passes through one step, each cell's error takes
    every value within the bound, so unless cells are clipped their sum crosses zero somewhere.
    """
    trial = subject.trial(values, scaling, bound)
    if subject.keeps_totals(trial) or not trial.keeps_zeros:
        return trial if trial.keeps_zeros else None
    search = _Shifts(subject, values, scaling, bound)
    inner = dict.fromkeys((-1, 1), _Point(0.0, subject.bias_of(trial)))
    if subject.keeps_totals(trial := search.at(-subject.bias_of(trial))):
        return trial
    for place in range(1, _PLACES + 1):
        for side, last in list(inner.items()):
            shift = side * bound * place / _PLACES
            if subject.keeps_totals(trial := search.at(shift)):
                return trial
            if not trial.keeps_zeros:
                del inner[side]
                continue
            inner[side] = point = _Point(shift, subject.bias_of(trial))
            if (last.bias < 0) != (point.bias < 0) and subject.keeps_totals(
                trial := search.between(last, point)
            ):
                return trial
    return None


class _Point(NamedTuple):
    shift: float
    bias: float


class _Shifts:
    """Trials at shifted offsets. Their step leaves a little of the bound to spare."""

    def __init__(self, subject: Subject, values: np.ndarray | None, scaling: Scaling, bound: float) -> None:
        self._subject, self._values, self._spare = subject, values, _SPARE * bound
        self._bound = bound - self._spare
        self._scaling = scaling._replace(correction_step=subject.correction_step(self._bound))

    def at(self, shift: float) -> Trial:
        low, high, offset, _, step = self._scaling
        offset += shift
        if self._values is None:
            # The same levels can be counted from any of them, and the offset itself would be clipped.
            offset += step * ((offset < low) - (offset > high))
        return self._subject.trial(self._values, self._scaling._replace(offset=offset), self._bound)

    def between(self, one: _Point, other: _Point) -> Trial:
        """Close in from two points whose biases have opposite signs."""
        subject = self._subject
        while abs(one.shift - other.shift) > self._spare:
            shift = one.shift / 2 + other.shift / 2
            if subject.keeps_totals(trial := self.at(shift)):
                return trial
            point = _Point(shift, subject.bias_of(trial))
            one, other = (point, other) if (point.bias < 0) == (one.bias < 0) else (one, point)
        # The bias jumps past zero, since many cells are equal. What was spared lets only some of them cross.
        near, (scaling, far, *_) = self.at(one.shift), self.at(other.shift)
        assert near.corrections is not None and far is not None
        far += round((scaling.offset - near.scaling.offset) / scaling.correction_step)
        crossing = np.flatnonzero(near.corrections != far)
        crossing = crossing[: round(len(crossing) * one.bias / (one.bias - other.bias))]
        near.corrections.put(crossing, far.take(crossing))
        return subject.measured(self._values, near.scaling, near.corrections)
