"""The loop of cross approximation: sweep where the guiding cells fit worst, and check on fresh ones."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from sketchtt._kernels.cell_table import MOST_CELLS
from sketchtt._support.checks import Seed, generator, positive_integer
from sketchtt._support.notices import AccuracyWarning, warn_caller
from sketchtt._support.progress import Progress
from sketchtt.train.arithmetic import convert
from sketchtt.train.cores import Cores, ranks_of
from sketchtt.train.cross.interpolation import Interpolation
from sketchtt.train.cross.oracle import BudgetSpent, Oracle
from sketchtt.train.cross.sample import Sample, sample_for, uniform_sample
from sketchtt.train.expansion import entries
from sketchtt.train.ranks import checked_limits
from sketchtt.train.rounding import round_cores
from sketchtt.train.scaling import frobenius

MAX_CALLS = 10_000_000
_FIRST_GUIDES = 64
# A check takes this share of the calls so far, or two for each index of a mode, within these limits.
_CHECK_SHARE, _CHECK_SIZES = 1 / 24, (300, 4096)
# A function that has failed a check may hide more, so each failure doubles the next, up to this share.
_LARGEST_CHECK_SHARE = 1 / 3
# The share of the tolerance that an estimate may show. The rest covers its own error.
_MARGIN = 0.7
# The guiding cells flatter the train, since the worst of them became its columns.
_GUIDE_MARGIN = 0.7
# The worst guiding cells that offer their columns in a sweep.
_CANDIDATES = 4
# An error of this many roundings may be the function's own noise, and gets only as many calls again.
_NEAR_NOISE = 300
_NEGLIGIBLE = 1.0

# After a sweep: its error and change on the guiding cells, and its cores. A true result stops the sweeps.
Observer = Callable[[float, float, Cores], Any]


class Crossed(NamedTuple):
    """A rounded train, the estimates of its error, and how the sweeps ended."""

    cores: Cores
    error: float
    rmse: float
    calls: int
    stop_reason: str


def cross_cores(
    function: Callable[[np.ndarray], Any],
    shape: tuple[int, ...],
    rank: int | Sequence[int] | None,
    tol: float | None,
    start: Any,
    max_calls: int,
    rng: Seed,
    progress: bool | None,
    observe: Observer | None = None,
) -> Crossed:
    """Check the arguments that `cross` and `TensorTrain.apply` share, run, and warn of a missed goal."""
    caps, tol = checked_limits(shape, rank, tol)
    starts, budget = _checked_start(start, shape), positive_integer(max_calls, "max_calls", MOST_CELLS // 2)
    least = sum(shape) + _CANDIDATES * len(shape) + _FIRST_GUIDES + _CHECK_SIZES[0] + starts.shape[1]
    if budget < (least := min(least, math.prod(shape))):
        raise ValueError(f"max_calls={budget} is too few for this shape: rank 1 and its check need {least}")
    with Progress(progress) as bar:
        bar.stage("sampling", None)
        run = _Run(Oracle(function, shape, budget, bar), caps, tol or 0.0, starts, generator(rng))
        result = run.solve(bar, observe)
    _warn_of_shortfall(result, tol, caps)
    return result


class _Run:
    def __init__(
        self, oracle: Oracle, caps: Sequence[int], tol: float, starts: np.ndarray, rng: np.random.Generator
    ) -> None:
        self._oracle, self._caps, self._tol, self._rng = oracle, caps, tol, rng
        self._budget, self._order = oracle.budget, len(oracle.shape)
        self._starts = starts, oracle(starts)
        self._guides = uniform_sample(oracle, _FIRST_GUIDES, rng)
        # Interpolation is far from the best train of its ranks, so it goes beyond them and is then rounded.
        self._interpolation = Interpolation(oracle, [cap + cap // 4 + 2 for cap in caps])
        self._cores: Cores = [np.zeros((1, size, 1)) for size in oracle.shape]
        self._checked: Sample | None = None
        self._failed_size = 0

    @property
    def _rounding(self) -> float:
        return self._oracle.precision * math.sqrt(self._order)

    @property
    def _goal(self) -> float:
        return max(_MARGIN * self._tol, 4 * self._rounding)

    def solve(self, progress: Progress, observe: Observer | None) -> Crossed:
        try:
            reason = self._sweep_until_done(progress, observe)
        except BudgetSpent:
            reason = "max_calls"
        cores, error, size = self._rounded(self._checked or self._check())
        if reason == "converged" and self._tol and max(error, self._start_error(cores, size)) > self._tol:
            reason = "tol not reached"
        return Crossed(cores, error, error * size, self._oracle.calls, reason)

    def _sweep_until_done(self, progress: Progress, observe: Observer | None) -> str:
        predicted, was_idle, last_call = np.zeros(len(self._guides.values)), False, math.inf
        sweeps = 0
        while self._oracle.calls < last_call:
            self._keep_calls_for_a_check()
            previous, has_grown = predicted, self._sweep(predicted)
            if has_grown:
                predicted = entries(self._cores, self._guides.cells)
            elif was_idle:
                break
            error, was_idle = self._guides.error(predicted), not has_grown
            progress.note(f"rank {max(ranks_of(self._cores))}, error {error:.1e}")
            change = frobenius(predicted - previous) / (frobenius(predicted) or 1)
            if has_grown and observe and observe(error, change, self._cores):
                return "callback"
            # At the caps, fresh cells guide the ranks that go beyond them.
            sweeps += 1
            if was_idle or sweeps == max(self._caps) or self._seems_done(error):
                fresh = self._check()
                values = entries(self._cores, fresh.cells)
                if (error := fresh.error(values)) <= self._goal and (self._is_begun or not fresh.size):
                    break
                self._guides, predicted = self._guides.joined(fresh), np.concatenate([predicted, values])
                self._failed_size = len(values)
                if error < _NEAR_NOISE * self._rounding:
                    last_call = min(last_call, 2 * self._oracle.calls)
        return "converged"

    def _seems_done(self, error: float) -> bool:
        is_near = error <= _GUIDE_MARGIN * self._goal
        return is_near and self._start_error(self._cores, self._guides.size) <= self._goal

    @property
    def _is_begun(self) -> bool:
        return bool(self._interpolation.cores[0].size)

    def _sweep(self, predicted: np.ndarray) -> bool:
        """Sweep at the cells that fit worst, and return whether the train has grown."""
        (starts, at_starts), guides = self._starts, self._guides
        size = guides.size or np.abs(at_starts).max(initial=0)
        if not size:
            return False
        cells, misses, scales = guides.cells, predicted - guides.values, size / guides.weights
        if len(at_starts):
            cells = np.concatenate([cells, starts], axis=1)
            misses = np.concatenate([misses, entries(self._cores, starts) - at_starts])
            scales = np.concatenate([scales, np.maximum(np.abs(at_starts), size)])
        errors = np.abs(misses) / scales
        worst = np.argsort(errors)[-_CANDIDATES:]
        # The second limit makes sure that some bond answers for the worst cell.
        share = min(_NEGLIGIBLE * self._goal / math.sqrt(self._order), errors[worst[-1]] / self._order)
        negligible = np.maximum(max(share, self._oracle.precision) * scales[worst], np.finfo(float).tiny)
        if not self._interpolation.sweep(cells[:, worst], negligible):
            return False
        cores = self._interpolation.cores
        dtype = np.result_type(*{core.dtype for core in cores})
        self._cores, self._checked = [core.astype(dtype, copy=False) for core in cores], None
        return True

    def _check_size(self, calls: int) -> int:
        least, most = _CHECK_SIZES
        doubled = min(2 * self._failed_size, _LARGEST_CHECK_SHARE * calls)
        return int(max(least, min(max(_CHECK_SHARE * calls, 2 * sum(self._oracle.shape), doubled), most)))

    def _keep_calls_for_a_check(self) -> None:
        if self._budget < math.prod(self._oracle.shape):
            kept = max(_CHECK_SIZES[0], min(self._budget // 24, _CHECK_SIZES[1]))
            self._oracle.budget = self._budget - kept

    def _check(self) -> Sample:
        """Evaluate cells that are drawn anew, and so have had no part in the train."""
        oracle = self._oracle
        oracle.budget, count = self._budget, self._check_size(oracle.calls)
        if self._budget < math.prod(oracle.shape):
            count = min(count, self._budget - oracle.calls)
        self._checked = sample_for(self._cores, oracle, count, self._rng)
        return self._checked

    def _start_error(self, cores: Cores, size: float) -> float:
        """Return the largest error at a starting cell, relative to its value or to the usual `size`."""
        cells, values = self._starts
        if not len(values):
            return 0.0
        scales = np.maximum(np.abs(values), size or np.abs(values).max() or 1)
        return float(np.max(np.abs(entries(cores, cells) - values) / scales))

    def _rounded(self, fresh: Sample) -> tuple[Cores, float, float]:
        """Spend what the tolerance leaves on lower ranks. Return the cores, their error and their size."""
        error, size = fresh.error(entries(self._cores, fresh.cells)), fresh.size
        spare = math.sqrt(max((0.9 * self._tol) ** 2 - error**2, 0))
        # Rounding looks only at the norm, in which a starting cell may count for nothing.
        for tol in (spare, spare / 4, spare / 100, 0):
            cores = round_cores(self._cores, self._caps, max(tol, self._rounding))
            cores = [np.ascontiguousarray(core) for core in convert(cores, self._oracle.dtype)]
            error = fresh.error(entries(cores, fresh.cells))
            if not tol or max(error, self._start_error(cores, size)) <= self._tol:
                break
        return cores, error, size


def _checked_start(start: Any, shape: tuple[int, ...]) -> np.ndarray:
    if start is None:
        return np.empty((len(shape), 0), np.intp)
    cells = np.asarray(start)
    if cells.dtype.kind not in "iu":
        raise TypeError(f"start must hold integer indices, not {cells.dtype}")
    if cells.ndim not in (1, 2) or len(cells) != len(shape):
        raise ValueError(
            f"start must be one cell, or indices of shape ({len(shape)}, n) with a column for each cell, "
            f"not of shape {cells.shape}"
        )
    cells = cells.reshape(len(shape), -1)
    is_outside = ((cells < 0) | (cells >= np.array(shape)[:, None])).any(axis=0)
    if is_outside.any():
        cell = tuple(cells[:, is_outside.argmax()].tolist())
        raise IndexError(f"the starting cell {cell} is outside the shape {shape}")
    return np.array(cells, np.intp, order="C")


def _warn_of_shortfall(result: Crossed, tol: float | None, caps: Sequence[int]) -> None:
    if result.stop_reason == "callback":
        return
    if not result.error and not all(core.any() for core in result.cores):
        warn_caller(
            f"the function was zero at all {result.calls:,} cells that were tried, so the train is zero; "
            "if it has other values, give such cells as start",
            AccuracyWarning,
        )
    elif result.stop_reason == "max_calls" and result.error > (tol or 0):
        goal = f"tol={tol:g} was" if tol else "the ranks were"
        warn_caller(
            f"{goal} not reached within max_calls: the error is about {result.error:.3g} "
            f"after {result.calls:,} calls",
            AccuracyWarning,
        )
    elif result.stop_reason == "tol not reached":
        is_capped = any(
            rank == cap for rank, cap in zip(ranks_of(result.cores)[1:-1], caps[1:], strict=False)
        )
        cause = "the cap on the ranks" if is_capped else "the precision of the values"
        where = (
            f"is about {result.error:.3g}" if result.error > (tol or 0) else "at a starting cell is larger"
        )
        warn_caller(f"tol={tol:g} was not reached because of {cause}: the error {where}", AccuracyWarning)
