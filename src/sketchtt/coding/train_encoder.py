"""A tile as a train: the search for the step that spends the error allowed."""

import math
from collections.abc import Generator, Iterator
from functools import partial

import numpy as np

from sketchtt import tuning
from sketchtt._kernels.dispatch import codec_kernels
from sketchtt.coding.balancing import balanced, centred
from sketchtt.coding.filling import filled
from sketchtt.coding.search import Fitted, NoiseRule, fit_train
from sketchtt.coding.settings import Effort
from sketchtt.coding.subject import Attempt, Subject
from sketchtt.stt.cells import Scaling
from sketchtt.stt.estimates import Energies, rounding_bits
from sketchtt.stt.exact import Method
from sketchtt.stt.fields import Writer, shortened
from sketchtt.stt.integers import LARGEST_INDEX, ArrayEncoder, line_order
from sketchtt.stt.tile_decoder import DOUBLE, SINGLE
from sketchtt.stt.train import expanded

# Noises are relative to the squared error that is asked for.
_NOISES = np.geomspace(1 / 16, 2**24, 225)
_MOST_TRIALS, _MOST_FITS = 8, 4
# A slice of the middle core with nothing above this share of the step is not worth its levels.
_NEGLIGIBLE = 0.65
# A train made for one step is made again if the step has moved by this factor, and its model likewise.
_REFIT_BEYOND, _REMODEL_BEYOND = 1.5, 1.12
# The bits that the trellis and the model lose on a coefficient that is kept.
_OVERHEAD = 0.1
_LARGE_CORE = 1 << 17


class OutOfRangeError(Exception):
    """The error asked for is too small beside the data for double precision."""


class TrainEncoder:
    """Makes trains of `subject`, in a `unit` near the error that it may have."""

    def __init__(self, subject: Subject, gaps: np.ndarray | None, unit: float, effort: Effort) -> None:
        if not (subject.high - subject.low < min(1e15 * unit, 1e300) and unit > 1e-300):
            raise OutOfRangeError
        self._subject, self._unit, self._effort = subject, unit, effort
        digits = max(0, math.frexp(subject.mean / unit)[1]) + 6
        # Taking out a mean raises the ranks by one, which only a large mean repays.
        mean = subject.mean if 4 * abs(subject.mean) > subject.spread else 0.0
        self._offset = shortened(min(max(mean, subject.low), subject.high), min(digits, 53))
        self._kind = SINGLE if subject.spread < tuning.Coding.single_up_to * unit else DOUBLE
        values = np.empty(subject.cells.shape, np.float32 if self._kind == SINGLE else float)
        limits = subject.low, subject.high
        codec_kernels().centre_cells(
            subject.cells.reshape(-1), *limits, self._offset, 1 / unit, values.reshape(-1)
        )
        self._values = values if gaps is None else filled(values, gaps)

    def within_bound(self, bound: float) -> Attempt | None:
        """Return a train whose errors are a fraction of `bound`, with corrections for the cells beyond it."""
        rounder = self._fit(self._noise_for_bound)
        scaling, train, values = rounder.at(rounder.planned_step)
        del rounder, self._values
        step = self._subject.correction_step(bound)
        if not (found := balanced(self._subject, values, scaling._replace(correction_step=step), bound)):
            return None
        return self._subject.attempt(self._kind, found, train, Method())

    def within_rmse(self, rmse: float) -> Iterator[Attempt]:
        """Yield trains whose errors close in on `rmse`, from either side."""
        rule: NoiseRule = self._noise_for_rmse
        for _ in range(_MOST_FITS):
            rounder = self._fit(rule)
            step = yield from self._close_in(rounder, rmse)
            if 1 / _REFIT_BEYOND < step / rounder.planned_step < _REFIT_BEYOND:
                return
            rule = partial(_fixed, tuning.Coding.noise_per_squared_step * step * rounder.planned_step)

    def _close_in(self, rounder: "_Rounder", rmse: float) -> Generator[Attempt, None, float]:
        """Search the step by secants, within the steps known to be too fine and too coarse."""
        step, slope = rounder.planned_step, rounder.slope()
        slack = 0.006 if rounder.size > _LARGE_CORE else 0.002
        fine, coarse, before = 0.0, math.inf, None
        for trial in range(2 * _MOST_TRIALS):
            scaling, train, values = rounder.at(step)
            found = centred(self._subject, values, scaling)
            yield self._subject.attempt(self._kind, found, train, Method())
            miss = math.log(max(found.errors.rmse / rmse, 1e-3))
            fine, coarse = (step, coarse) if miss <= 0 else (fine, step)
            is_near = -slack * min(1, 2 * slope) <= miss <= 0 or coarse < fine * (1 + slack)
            is_far = not 1 / 4 < step / rounder.planned_step < 4
            if is_near or is_far or (fine and trial + 1 >= _MOST_TRIALS):
                break
            if before and abs(math.log(step / before[0])) > 0.01:
                slope = min(max((miss - before[1]) / math.log(step / before[0]), 0.02), 1.5)
            before = step, miss
            step *= math.exp(min(max(-(miss + slack * min(0.5, slope)) / slope, -0.7), 0.7))
            step = step if fine < step < coarse else math.sqrt(fine * coarse)
        return step if fine else min(step, rounder.planned_step / 2)

    def _fit(self, rule: NoiseRule) -> "_Rounder":
        scaling = Scaling(self._subject.low, self._subject.high, self._offset, self._unit)
        return _Rounder(fit_train(self._values, rule, self._effort), scaling, self._effort)

    def _noise_for_rmse(self, energies: Energies) -> float:
        return math.exp(np.interp(self._values.size, energies.errors(_NOISES), np.log(_NOISES)))

    def _noise_for_bound(self, energies: Energies) -> float:
        """Take more than the usual noise only where the errors are so even that their bits can be told."""
        usual = tuning.Coding.noise_per_squared_bound
        noises = np.array([usual, *_NOISES[usual < _NOISES][::2]])
        deviations = np.sqrt(energies.errors(noises) / self._values.size)
        bits = energies.bits(noises, _OVERHEAD) + self._values.size * rounding_bits(deviations / 2)
        is_even = (deviations <= 1.1 * deviations[0]) | (deviations**2 > np.minimum(noises, 4) / 2)
        return float(noises[np.argmin(np.where(is_even, bits, math.inf))])


def _fixed(noise: float, _: Energies) -> float:
    return noise


class _Rounder:
    """Rounds the middle core of one train, at any step. The step of `scaling` is the train's unit."""

    def __init__(self, fitted: Fitted, scaling: Scaling, effort: Effort) -> None:
        self._fitted, self._scaling, self._workers = fitted, scaling, effort.workers
        self.planned_step = math.sqrt(fitted.noise / tuning.Coding.noise_per_squared_step)
        self.size, self._head, self._modelled_step = fitted.middle.size, Writer(), math.inf
        fitted.layout.write(self._head)
        self._peaks = _slice_peaks(fitted.middle)

    def slope(self) -> float:
        """Return about how the logarithm of the error grows with that of the step."""
        lower, upper = self._fitted.energies.errors(self._fitted.noise * np.array([0.5, 2])) + 1e-30
        return max(math.log2(upper / lower) / 2, 0.02)

    def at(self, step: float) -> tuple[Scaling, Writer, np.ndarray]:
        """Return the scaling, the bytes, and the values that they decode to."""
        scaling = self._scaling._replace(step=shortened(step * self._scaling.step, 14))
        step = scaling.step / self._scaling.step
        if self._peaks[0].max() >= LARGEST_INDEX * step:
            raise OutOfRangeError
        if not 1 / _REMODEL_BEYOND < step / self._modelled_step < _REMODEL_BEYOND:
            self._extents = [
                np.flatnonzero(peak > _NEGLIGIBLE * step).max(initial=0) + 1 for peak in self._peaks
            ]
            corner = self._fitted.middle[tuple(map(slice, self._extents))].transpose(
                line_order(self._extents)
            )
            self._encoder, self._modelled_step = ArrayEncoder(np.ascontiguousarray(corner), step, True), step
        coded, train = self._encoder.encode(step, self._workers), Writer(self._head)
        train.counts(*self._extents)
        train.extend(coded.data)
        middle = coded.rounded.transpose(np.argsort(line_order(self._extents)))
        return scaling, train, expanded(self._fitted.layout, middle, self._workers)


def _slice_peaks(array: np.ndarray) -> list[np.ndarray]:
    """Return for each axis the largest magnitude in each of its slices."""
    by_line, by_column = np.empty(array.shape[:-1]), np.zeros(array.shape[-1], array.dtype)
    codec_kernels().largest_magnitudes(array.reshape(-1, array.shape[-1]), by_line.reshape(-1), by_column)
    leading = range(by_line.ndim)
    return [*(by_line.max(axis=tuple(set(leading) - {axis})) for axis in leading), by_column]
