"""A tile as a train: centre and fill its cells, factorize, round, correct and balance, and write."""

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import partial

import numpy as np

from sketchtt import tuning
from sketchtt._kernels.dispatch import codec_kernels
from sketchtt.coding.balancing import balanced, centred_values
from sketchtt.coding.filling import filled
from sketchtt.coding.original import Candidate, Original, Trial
from sketchtt.coding.search import Fitted, fit_train
from sketchtt.coding.secants import Secants
from sketchtt.coding.settings import Effort
from sketchtt.stt.cells import Scaling
from sketchtt.stt.estimates import Energies, rounding_bits
from sketchtt.stt.fields import shortened
from sketchtt.stt.integers import LARGEST_INDEX
from sketchtt.stt.middle import as_lines, corner_of
from sketchtt.stt.tile import RoundedTrain, train_tile
from sketchtt.stt.train import expanded

# Noises are relative to the squared error that is asked for.
_NOISES = np.geomspace(*tuning.Coding.noises)


class OutOfRangeError(Exception):
    """The error asked for is too small beside the data for double precision."""


def trains(original: Original, effort: Effort) -> Iterator[Candidate]:
    """Propose trains, which need a mark to keep zeros."""
    original = original.with_zeros_marked if original.has_zeros else original
    is_exact = original.dtype.kind != "f" and original.limit < tuning.Coding.exact_integers_below
    with suppress(OutOfRangeError):
        yield from (_within_bound if original.target.is_bound or is_exact else _within_rmse)(original, effort)


def _within_bound(original: Original, effort: Effort) -> Iterator[Candidate]:
    """Propose a train whose errors are a fraction of the bound, with corrections for the cells beyond it."""
    bound = original.limit
    values, scaling = _centred_and_filled(original, original.correction_step(bound) / 2)
    noise_for = partial(_noise_for_bound, values.size)
    rounder = _Rounder(fit_train(values, noise_for, effort, may_overwrite=True), scaling, effort)
    del values
    scaling, train, values = rounder.at(rounder.planned_step)
    del rounder
    scaling = scaling._replace(correction_step=original.correction_step(bound, has_train=True))
    if trial := balanced(original, values, scaling, bound):
        yield from _written(original, trial, train)


def _within_rmse(original: Original, effort: Effort) -> Iterator[Candidate]:
    """Propose trains at steps whose errors close in on the RMSE, from either side."""
    rules = tuning.Steps
    values, scaling = _centred_and_filled(original, _rmse_of_train(original))
    noise_for = partial(_noise_for_rmse, values.size)
    for fits_left in reversed(range(rules.most_fits)):
        rounder = _Rounder(fit_train(values, noise_for, effort), scaling, effort)
        planned, search, best = rounder.planned_step, rounder.search(), None
        for step in search:
            rounded, train, decoded = rounder.at(step)
            trial = centred_values(original, decoded, rounded)
            if trial.errors.rmse <= original.limit and original.keeps_totals(trial):
                best = trial, train
            search.report(trial.errors.rmse / original.limit)
            if fits_left and not _is_near(step, planned, rules.give_up_beyond):
                break
        if best:
            yield from _written(original, *best)
        step = step if search.within else min(step, planned / rules.stride)
        if _is_near(step, planned, rules.refit_beyond):
            return
        noise_for = partial(_fixed, tuning.Coding.noise_per_squared_step * step * planned)


def _rmse_of_train(original: Original) -> float:
    """Rounding to integers, and the bounds, each take their part of the error."""
    is_integer = original.dtype.kind != "f"
    taken = math.hypot(original.floor.rmse, is_integer / math.sqrt(12))
    least = tuning.Steps.least_share_of_integers if is_integer else tuning.Steps.least_share
    return original.limit * math.sqrt(max(1 - (taken / original.limit) ** 2, least) if taken else 1)


def _centred_and_filled(original: Original, unit: float) -> tuple[np.ndarray, Scaling]:
    """Return the values to factorize, in a `unit` near the error allowed, and how they become cells."""
    low, high, (_, mean, spread, *_) = original.low, original.high, original.moments
    if not (high - low < min(1e15 * unit, 1e300) and unit > 1e-300):
        raise OutOfRangeError
    digits = max(0, math.frexp(mean / unit)[1]) + tuning.Coding.offset_digits
    mean = mean if abs(mean) > tuning.Coding.least_mean * spread else 0.0
    offset = shortened(min(max(mean, low), high), min(digits, 53))
    values = np.empty(
        original.cells.shape, np.float32 if spread < tuning.Coding.single_up_to * unit else float
    )
    codec_kernels().centre_cells(original.cells.reshape(-1), low, high, offset, 1 / unit, values.reshape(-1))
    if 0 < original.moments.known < values.size:
        values = filled(values, original.tile.is_marked)
    return values, Scaling(low, high, offset, unit)


def _written(original: Original, trial: Trial, train: RoundedTrain) -> Iterator[Candidate]:
    """Yield a trial as a candidate, unless its corrections are too large to be whole numbers."""
    corrections = np.zeros(1) if trial.corrections is None else trial.corrections
    largest = max(-corrections.min(), corrections.max())
    if largest < 2 ** min(np.finfo(corrections.dtype).nmant, 50):
        needed = corrections if largest else None
        is_marked = original.tile.is_marked | (original.zeros if original.marks_zeros else False)
        data = train_tile(original.marks, trial.scaling, train, needed, is_marked, original.workers)
        yield Candidate(data, trial.errors)


def _noise_for_rmse(cells: int, energies: Energies) -> float:
    return math.exp(np.interp(cells, energies.errors(_NOISES), np.log(_NOISES)))


def _noise_for_bound(cells: int, energies: Energies) -> float:
    """Take more than the usual noise only where the errors are so even that their bits can be told."""
    usual = tuning.Coding.noise_per_squared_bound
    noises = np.array([usual, *_NOISES[usual < _NOISES][::2]])
    deviations = np.sqrt(energies.errors(noises) / cells)
    bits = energies.bits(noises, tuning.Coding.overhead_bits) + cells * rounding_bits(deviations / 2)
    is_even = (deviations <= 1.1 * deviations[0]) | (deviations**2 > np.minimum(noises, 4) / 2)
    return float(noises[np.argmin(np.where(is_even, bits, math.inf))])


def _fixed(noise: float, _: Energies) -> float:
    return noise


def _is_near(step: float, other: float, factor: float) -> bool:
    return 1 / factor < step / other < factor


class _Rounder:
    """Rounds the middle core of one train, at any step. The step of `scaling` is the train's unit."""

    def __init__(self, fitted: Fitted, scaling: Scaling, effort: Effort) -> None:
        self._fitted, self._scaling, self._workers = fitted, scaling, effort.workers
        self.planned_step = math.sqrt(fitted.noise / tuning.Coding.noise_per_squared_step)
        self._peaks = _slice_peaks(fitted.middle)

    def search(self) -> Secants:
        """Start a search for the step. The energies tell about how the error grows with it."""
        fitted, rules = self._fitted, tuning.Steps
        lower, upper = fitted.energies.errors(fitted.noise * np.array([0.5, 2])) + 1e-30
        slope = max(math.log2(upper / lower) / 2, tuning.Secants.slopes[0])
        slack = rules.wide_slack if fitted.middle.size > rules.large_core else rules.slack
        # Where the error hardly grows, a little of it is worth much of the step.
        return Secants(self.planned_step, slope, slack * min(1, 2 * slope), rules.stride, rules.tries)

    def at(self, step: float) -> tuple[Scaling, RoundedTrain, np.ndarray]:
        """Return the scaling, the rounded train, and its values."""
        scaling = self._scaling._replace(step=shortened(step * self._scaling.step, tuning.Coding.step_digits))
        step, (layout, middle, *_) = scaling.step / self._scaling.step, self._fitted
        if self._peaks[0].max() >= LARGEST_INDEX * step:
            raise OutOfRangeError
        least = tuning.Coding.negligible * step
        extents = [int(np.flatnonzero(peak > least).max(initial=0)) + 1 for peak in self._peaks]
        lines = as_lines(middle[tuple(map(slice, extents))])
        indices, length = np.zeros(lines.shape, lines.dtype), lines.shape[-1]
        codec_kernels().trellis_indices(
            lines.reshape(-1, length), step, tuning.Entropy.rate_weight, indices.reshape(-1, length)
        )
        out = np.empty_like(lines) if np.may_share_memory(lines, middle) else lines
        values = expanded(layout, corner_of(indices, extents, out), self._workers)
        return scaling, RoundedTrain(layout, extents, indices), values


def _slice_peaks(array: np.ndarray) -> list[np.ndarray]:
    """Return for each axis the largest magnitude in each of its slices."""
    by_line, by_column = np.empty(array.shape[:-1]), np.zeros(array.shape[-1], array.dtype)
    codec_kernels().largest_magnitudes(array.reshape(-1, array.shape[-1]), by_line.reshape(-1), by_column)
    leading = range(by_line.ndim)
    return [*(by_line.max(axis=tuple(set(leading) - {axis})) for axis in leading), by_column]
