"""The loop of cross approximation: sweep where the guiding cells fit worst, and check on fresh ones."""

import itertools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from sketchtt.train.arithmetic import convert
from sketchtt.train.cores import Cores, as_double, ranks_of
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
# An error of this many roundings may be the function's own noise, and gets only as many calls again.
_NEAR_NOISE = 300
# A function with jumps or kinks shows itself by a train that is wrong on at most this share of the cells,
# and exact on the others: within this share of the goal.
_FEW_WRONG, _EXACT_SHARE = 0.25, 0.03
# The last wrong cells of such a function are rare. Each hunt for them takes as many cells as there have been
# calls, within the limits, and keeps a few.
_SMALLEST_HUNT, _LARGEST_HUNT, _KEPT_OF_HUNT = 1 << 13, 1 << 16, 64
# The most indices that a hunt holds, and the factor over an exact fit from which a single cell is wrong.
_HUNTED_INDICES, _HUNTED_ERROR = 1 << 22, 1000

# After a sweep: its error and change on the guiding cells, and its cores. A true result stops the sweeps.
Observer = Callable[[float, float, Cores], Any]


class Crossed(NamedTuple):
    """A rounded train, the estimates of its error, and how the sweeps ended."""

    cores: Cores
    error: float
    rmse: float
    calls: int
    stop_reason: str


class _Check(NamedTuple):
    error: float
    cores: Cores
    sample: Sample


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
        # The cells that must each be fitted, and their values: the user's, and those found by hunting.
        self._starts = starts, oracle(starts)
        self._is_piecewise = False
        self._guides = uniform_sample(oracle, _FIRST_GUIDES, rng)
        # Interpolation is far from the best train of its ranks, so it goes beyond them and is then rounded.
        self._interpolation = Interpolation(oracle, [cap + cap // 4 + 2 for cap in caps])
        self._cores: Cores = [np.zeros((1, size, 1)) for size in oracle.shape]
        self._checks: list[_Check] = []
        self._next_check = _FIRST_ROUTINE_CHECK

    def run(self, observe: Observer) -> Crossed:
        try:
            reason = self._sweep_until_done(observe)
        except BudgetSpentError:
            reason = "max_calls"
        fresh = (self._checked or self._check()).sample
        if reason != "callback":
            # Beyond the level of a function's noise, more ranks make the train worse.
            _, self._cores, fresh = min(self._checks, key=lambda check: check.error)
        cores, error = self._rounded(fresh)
        if self._tol and reason != "callback":
            is_met = max(error, self._start_error(cores, fresh.size)) <= self._tol
            reason = "converged" if is_met else "max_calls" if reason == "max_calls" else "tol not reached"
        return Crossed(cores, error, error * fresh.size, self._oracle.calls, reason)

    @property
    def _checked(self) -> _Check | None:
        """The latest check, if the train has not changed since."""
        return self._checks[-1] if self._checks and self._checks[-1].cores is self._cores else None

    @property
    def _rounding(self) -> float:
        return self._oracle.precision * math.sqrt(self._order)

    @property
    def _goal(self) -> float:
        return max(_CHECKED_SHARE * self._tol, 4 * self._rounding)

    @property
    def _exact(self) -> float:
        return max(_EXACT_SHARE * self._goal, _NEAR_NOISE * self._rounding)

    def _sweep_until_done(self, observe: Observer) -> str:
        predicted, was_idle, last_call = np.zeros(len(self._guides.values)), False, math.inf
        for sweep in itertools.count(1):
            previous, is_idle = predicted, not self._sweep(predicted)
            if is_idle and was_idle:
                break
            predicted, was_idle = values_at(self._cores, self._guides.cells), is_idle
            error, change = self._guides.error(predicted), frobenius(predicted - previous)
            if not is_idle and observe(error, change / (frobenius(predicted) or 1), self._cores):
                return "callback"
            at_starts = self._start_error(self._cores, self._guides.size)
            # At the caps, a check gives better guides for the ranks that go beyond them.
            is_due = is_idle or sweep == max(self._caps) or self._oracle.calls >= self._next_check
            if is_due or (at_starts <= self._goal and error <= _GUIDED_SHARE * self._goal):
                checked, _, fresh = self._check()
                if (worst := max(error, checked, at_starts)) <= self._goal:
                    del self._checks[:-1]
                    if not (self._is_piecewise and checked <= self._exact and self._hunt(fresh.size)):
                        break
                    was_idle = False
                    continue
                self._guides = self._guides.joined(fresh)
                predicted = values_at(self._cores, self._guides.cells)
                if worst < _NEAR_NOISE * self._rounding:
                    last_call = min(last_call, 2 * self._oracle.calls)
            if self._oracle.calls >= last_call:
                break
        return "converged"

    def _sweep(self, predicted: np.ndarray) -> bool:
        """Sweep at the cells that fit worst, and return whether the train has grown."""
        (starts, at_starts), guides = self._starts, self._guides
        if not (size := guides.size or np.abs(at_starts).max(initial=0)):
            return False
        cells, misses, scales = guides.cells, predicted - guides.values, size / guides.weights
        if len(at_starts):
            cells = np.concatenate([cells, starts], axis=1)
            misses = np.concatenate([misses, values_at(self._cores, starts) - at_starts])
            scales = np.concatenate([scales, np.maximum(np.abs(at_starts), size)])
        errors = np.abs(misses) / scales
        worst = np.argsort(errors)[-_CANDIDATES:]
        if not self._is_piecewise and errors[worst[-1]] > max(self._goal, self._exact):
            self._is_piecewise = bool(np.count_nonzero(errors > self._exact) <= _FEW_WRONG * len(errors))
        # The second limit makes sure that some bond answers for the worst cell.
        share = min(self._goal / math.sqrt(self._order), errors[worst[-1]] / self._order)
        negligible = np.maximum(max(share, self._oracle.precision) * scales[worst], np.finfo(float).tiny)
        if self._budget < math.prod(self._oracle.shape):
            kept = min(max(_SMALLEST_CHECK, int(_CHECK_SHARE * self._budget)), _LARGEST_CHECK)
            self._oracle.budget = self._budget - kept
        if has_grown := self._interpolation.sweep(cells[:, worst], negligible):
            self._cores = as_double(self._interpolation.cores)
        return has_grown

    def _check(self) -> _Check:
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
        check = _Check(fresh.error(values_at(self._cores, fresh.cells)), self._cores, fresh)
        # Of the earlier ones only the best is kept, and none that this one repeats.
        earlier = [old for old in self._checks if old.cores is not self._cores]
        self._checks = [*sorted(earlier, key=lambda old: old.error)[:1], check]
        self._next_check = max(self._next_check, _ROUTINE_GROWTH * oracle.calls)
        return check

    def _hunt(self, size: float) -> bool:
        """Look for wrong cells that are too rare for a check to meet. Return whether there were any."""
        oracle = self._oracle
        for is_near in (True, False):
            count = min(max(oracle.calls, _SMALLEST_HUNT), _LARGEST_HUNT, _HUNTED_INDICES // self._order)
            if self._budget < math.prod(oracle.shape):
                count = min(count, (self._budget - oracle.calls - _SMALLEST_CHECK) // 2)
            if count < 1:
                break
            cells = (
                self._interpolation.near_pivots(count, self._rng)
                if is_near
                else sample_for(self._cores, oracle, count, self._rng).cells
            )
            values = oracle(cells)
            is_wrong = _errors_at(self._cores, cells, values, size) > _HUNTED_ERROR * self._exact
            if len(wrong := np.flatnonzero(is_wrong)[:_KEPT_OF_HUNT]):
                starts, at_starts = self._starts
                self._starts = (
                    np.hstack([starts, cells.take(wrong, axis=1)]),
                    np.hstack([at_starts, values[wrong]]),
                )
                self._checks.clear()
                return True
        return False

    def _start_error(self, cores: Cores, size: float) -> float:
        """Return the largest error at a cell that must be fitted."""
        return float(_errors_at(cores, *self._starts, size).max()) if len(self._starts[1]) else 0.0

    def _rounded(self, fresh: Sample) -> tuple[Cores, float]:
        """Spend what the tolerance leaves on lower ranks. Return the cores and their error."""
        error = fresh.error(values_at(self._cores, fresh.cells))
        spare = math.sqrt(max((_ROUNDED_SHARE * self._tol) ** 2 - error**2, 0))
        # Rounding looks only at the norm, in which a starting cell may count for nothing.
        tries: list[float | None] = [max(spare, self._rounding)]
        for tol in tries + [spare / 4, spare / 100, None] * bool(spare):
            is_needless = tol is None and all(map(operator.le, ranks_of(self._cores), self._caps))
            cores = self._cores if is_needless else round_cores(self._cores, self._caps, tol)
            cores = [np.array(core, order="C") for core in convert(cores, self._oracle.dtype)]
            error = fresh.error(values_at(cores, fresh.cells))
            if max(error, self._start_error(cores, fresh.size)) <= self._tol:
                break
        return cores, error


def _errors_at(cores: Cores, cells: np.ndarray, values: np.ndarray, size: float) -> np.ndarray:
    """Return the error at each cell, relative to its value or to the usual `size` if that is larger."""
    scales = np.maximum(np.abs(values), size or np.abs(values).max(initial=0) or 1)
    return np.abs(values_at(cores, cells) - values) / scales
