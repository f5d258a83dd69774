"""The loop of cross approximation: sweep where the guiding cells fit worst, check on fresh ones, and hunt."""

import itertools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from sketchtt.train.arithmetic import convert
from sketchtt.train.cores import Cores, as_double, ranks_of
from sketchtt.train.cross.hunt import Check, Hunt
from sketchtt.train.cross.interpolation import Interpolation
from sketchtt.train.cross.oracle import BudgetSpentError, Oracle
from sketchtt.train.cross.sample import Sample, sample_for, uniform_sample, values_at
from sketchtt.train.rounding import round_cores
from sketchtt.train.scaling import frobenius

_FIRST_GUIDES = 64
# The worst guiding cells, which offer their columns in a sweep.
_CANDIDATES = 4
# A check takes this share of the calls so far, within the limits.
_CHECK_SHARE, _SMALLEST_CHECK, _LARGEST_CHECK = 1 / 16, 300, 4096
# A function that has failed a check may hide more, so each failure doubles the next, up to this share.
_LARGEST_CHECK_SHARE = 1 / 3
# A long search is also checked from this many calls on, whenever they have grown by this factor.
_FIRST_ROUTINE_CHECK, _ROUTINE_GROWTH = 30_000, 3
# The share of the tolerance that a check may show, before rounding and after it.
_CHECKED_SHARE, _ROUNDED_SHARE = 0.7, 0.9
# Guiding cells flatter the train, since the worst of them became its columns. So they must show less.
_GUIDED_SHARE = 0.7

# After a sweep: its error and change on the guiding cells, and its cores. A true result stops the sweeps.
Observer = Callable[[float, float, Cores], Any]


class Crossed(NamedTuple):
    """A rounded train, the estimates of its error, and how the sweeps ended."""

    cores: Cores
    error: float
    rmse: float
    calls: int
    stop_reason: str


def fewest_calls(shape: Sequence[int], starts: int) -> int:
    """Return the budget that a train of rank 1 and its check need."""
    return min(
        sum(shape) + _CANDIDATES * len(shape) + _FIRST_GUIDES + _SMALLEST_CHECK + starts, math.prod(shape)
    )


class Search:
    """One run. A `tol` of zero leaves the d + 1 `caps` as the only goal."""

    def __init__(
        self, oracle: Oracle, caps: Sequence[int], tol: float, starts: np.ndarray, rng: np.random.Generator
    ) -> None:
        self._oracle, self._caps, self._tol, self._rng = oracle, caps, tol, rng
        self._budget, self._order = oracle.budget, len(oracle.shape)
        self._starts = Sample(starts, oracle(starts), np.ones(starts.shape[1]))
        self._guides = uniform_sample(oracle, _FIRST_GUIDES, rng)
        self._hunt = Hunt(oracle, rng)
        self._start_afresh()
        self._cores: Cores = [np.zeros((1, size, 1)) for size in oracle.shape]
        self._checks: list[Check] = []
        self._next_check = _FIRST_ROUTINE_CHECK

    def run(self, observe: Observer) -> Crossed:
        try:
            while (reason := self._sweep_until_done(observe)) == "converged" and self._has_more_to_fit():
                pass
        except BudgetSpentError:
            reason = "max_calls"
        fresh = ((self._checked or self._check()) if reason == "callback" else self._return_to_best()).sample
        cores, error = self._rounded(fresh)
        error = max(error, self._worst(self._hunt.found, self._cores, fresh))
        if reason == "converged" and 0 < self._tol < max(error, self._worst(self._starts, cores, fresh)):
            reason = "tol not reached"
        return Crossed(cores, error, error * self._size(fresh), self._oracle.calls, reason)

    @property
    def _checked(self) -> Check | None:
        """The latest check, if the train has not changed since."""
        return self._checks[-1] if self._checks and self._checks[-1].cores is self._cores else None

    @property
    def _required(self) -> Sample:
        """The cells that must each be fitted."""
        return self._starts.joined(self._hunt.found)

    @property
    def _goal(self) -> float:
        return max(_CHECKED_SHARE * self._tol, 4 * self._oracle.rounding)

    def _size(self, sample: Sample) -> float:
        """Estimate the function's root mean square, even if the `sample` has missed its largest value."""
        peak = self._oracle.peak
        return max(sample.size, peak * self._oracle.cell_weight) or peak

    def _worst(self, cells: Sample, cores: Cores, sample: Sample) -> float:
        """Return the largest error at one of `cells`, in a function whose size the `sample` shows."""
        return float(cells.errors_of(cores, self._size(sample) or 1).max()) if len(cells.values) else 0.0

    def _start_afresh(self) -> None:
        # Interpolation is far from the best train of its ranks, so it goes beyond them and is then rounded.
        self._interpolation = Interpolation(self._oracle, [cap + cap // 4 + 2 for cap in self._caps])
        self._is_begun, self._found_at_first = False, len(self._hunt.found.values)

    def _sweep_until_done(self, observe: Observer) -> str:
        predicted, was_idle, last_call = values_at(self._cores, self._guides.cells), False, math.inf
        for sweep in itertools.count(1):
            previous, is_idle = predicted, not self._sweep(predicted)
            if is_idle and was_idle:
                break
            predicted, was_idle = values_at(self._cores, self._guides.cells), is_idle
            error, change = self._guides.error(predicted), frobenius(predicted - previous)
            if not is_idle and observe(error, change / (frobenius(predicted) or 1), self._cores):
                return "callback"
            at_required = self._worst(self._required, self._cores, self._guides)
            # At the caps, a check gives better guides for the ranks that go beyond them.
            is_due = is_idle or sweep == max(self._caps) or self._oracle.calls >= self._next_check
            if is_due or (at_required <= self._goal and error <= _GUIDED_SHARE * self._goal):
                checked, _, fresh, _ = self._check()
                if (worst := max(error, checked, at_required)) <= self._goal:
                    del self._checks[:-1]
                    break
                self._hunt.learn(max(error, at_required), checked)
                self._guides = self._guides.joined(fresh)
                predicted = values_at(self._cores, self._guides.cells)
                # What may be the function's own noise gets only as many calls again.
                if worst < self._oracle.noise:
                    last_call = min(last_call, 2 * self._oracle.calls)
            if self._oracle.calls >= last_call:
                break
        return "converged"

    def _sweep(self, predicted: np.ndarray) -> bool:
        """Sweep at the cells that fit worst, and return whether the train has grown."""
        oracle = self._oracle
        if not oracle.peak:
            return False
        if self._is_begun:
            cells, negligible = self._candidates(predicted)
        else:
            # First pivots in the far tail of a peak would make the interpolation unstable.
            self._is_begun, cells, negligible = True, oracle.peak_cell, np.array([oracle.peak])
        if self._budget < math.prod(oracle.shape):
            kept = min(max(_SMALLEST_CHECK, int(_CHECK_SHARE * self._budget)), _LARGEST_CHECK)
            oracle.budget = self._budget - kept
        if has_grown := self._interpolation.sweep(cells, negligible):
            self._cores = as_double(self._interpolation.cores)
        return has_grown

    def _candidates(self, predicted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the cells that fit worst, and the error that one bond may leave at each."""
        required, guides, size = self._required, self._guides, self._size(self._guides)
        cells, misses, scales = guides.cells, predicted - guides.values, size / guides.weights
        if len(required.values):
            cells = np.concatenate([cells, required.cells], axis=1)
            misses = np.concatenate([misses, values_at(self._cores, required.cells) - required.values])
            scales = np.concatenate([scales, required.scales(size)])
        errors = np.abs(misses) / scales
        worst = np.argsort(errors)[-_CANDIDATES:]
        # The second limit makes sure that some bond answers for the worst cell.
        share = min(self._goal / math.sqrt(self._order), errors[worst[-1]] / self._order)
        negligible = max(share, self._oracle.precision) * scales[worst]
        return cells[:, worst], np.maximum(negligible, np.finfo(float).tiny)

    def _check(self) -> Check:
        """Evaluate cells that are drawn anew, and so have had no part in the train."""
        oracle, failed = self._oracle, len(self._checks[-1].sample.values) if self._checks else 0
        doubled = min(2 * failed, _LARGEST_CHECK_SHARE * oracle.calls)
        wanted = max(_SMALLEST_CHECK, _CHECK_SHARE * oracle.calls, doubled)
        oracle.budget, count = self._budget, int(min(wanted, _LARGEST_CHECK))
        if self._budget < math.prod(oracle.shape):
            if self._checked and self._budget - oracle.calls < _SMALLEST_CHECK:
                raise BudgetSpentError
            count = min(count, self._budget - oracle.calls)
        fresh = sample_for(self._cores, oracle, count, self._rng)
        error = fresh.error(values_at(self._cores, fresh.cells))
        error = max(error, self._worst(self._hunt.found, self._cores, fresh))
        check = Check(error, self._cores, fresh, self._size(fresh))
        # Of the earlier ones only the best is kept, and none that this one repeats.
        earlier = [old for old in self._checks if old.cores is not self._cores]
        self._checks = [*sorted(earlier, key=lambda old: old.error)[:1], check]
        self._next_check = max(self._next_check, _ROUTINE_GROWTH * oracle.calls)
        return check

    def _return_to_best(self) -> Check:
        """Take up the best train checked. Below a function's noise, more ranks make a train worse."""
        if not self._checked:
            self._check()
        best = min(self._checks, key=lambda check: check.error)
        self._checks, self._cores = [best], best.cores
        return best

    def _has_more_to_fit(self) -> bool:
        """Hunt for errors that the checks have missed, and return whether to sweep again."""
        oracle, check = self._oracle, self._return_to_best()
        if not oracle.peak or self._order == 1 or len(check.sample.values) == math.prod(oracle.shape):
            return False
        if (
            check.error > max(self._goal, oracle.noise)
            and len(self._hunt.found.values) > self._found_at_first
        ):
            # The pivots were chosen without regard to what the hunt then found, and cannot be given up.
            self._start_afresh()
            return True
        oracle.budget = self._budget
        landmarks = np.hstack([self._interpolation.pivots, self._starts.cells, oracle.peak_cell])
        if found := self._hunt.run(check, landmarks, max(self._tol, self._goal)):
            self._checks, self._guides = [check._replace(error=found)], self._guides.joined(check.sample)
        return bool(found)

    def _rounded(self, fresh: Sample) -> tuple[Cores, float]:
        """Spend what the tolerance leaves on lower ranks. Return the cores and their error."""
        error = fresh.error(values_at(self._cores, fresh.cells))
        spare = math.sqrt(max((_ROUNDED_SHARE * self._tol) ** 2 - error**2, 0))
        # Rounding looks only at the norm, in which a starting cell may count for nothing.
        tries: list[float | None] = [max(spare, self._oracle.rounding)]
        for tol in tries + [spare / 4, spare / 100, None] * bool(spare):
            is_needless = tol is None and all(map(operator.le, ranks_of(self._cores), self._caps))
            cores = self._cores if is_needless else round_cores(self._cores, self._caps, tol)
            cores = [np.array(core, order="C") for core in convert(cores, self._oracle.dtype)]
            error = fresh.error(values_at(cores, fresh.cells))
            if max(error, self._worst(self._starts, cores, fresh)) <= self._tol:
                break
        return cores, error
