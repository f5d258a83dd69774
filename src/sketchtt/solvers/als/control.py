"""Between sweeps: the history, the next σ, and whether to stop."""

import math
import time
from collections.abc import Callable
from typing import Literal

import numpy as np

from sketchtt import tuning
from sketchtt.solvers.settings import Settings, Sweep
from sketchtt.train import TensorTrain
from sketchtt.train.cores import Cores

# Relative errors and steps below the first are rounding. Below the second, cancellation may hide them.
_ROUNDING = 1e-14
_MEASURABLE = 1e-6

Kind = Literal["exact", "fixed", "fresh", "entries", "refilled"]


class Control:
    """Steers one run of sweeps and keeps its result in `cores` and `error`.

    `measure` returns the relative error of cores, and `as_train` turns them into what a callback sees.
    `kind` says what the subproblems are:

    - ``"exact"``: sweeps end when they hardly move the tensor.
    - ``"refilled"``: likewise, but momentum makes single steps uneven, and tiny errors can be measured.
    - ``"fixed"``: each core's sketch pulls its own way for ever, so they end when the error stops falling.
    - ``"entries"``: they end likewise, since cells that no entry pins down may drift for ever. A small σ
      keeps slices with few entries solvable.
    - ``"fresh"``: once the error stops falling, the default σ grows, and the train becomes a running mean
      of noisy solutions. They end when little noise is left in it.
    """

    def __init__(
        self,
        settings: Settings,
        measure: Callable[[Cores], float],
        as_train: Callable[[Cores], TensorTrain],
        kind: Kind,
    ) -> None:
        steering = settings.steering
        self._settings, self._steering = settings, steering
        self._measure = measure
        self._as_train = as_train
        self._kind = kind
        self._averages = kind == "fresh" and steering.sigma is None
        self._patience = tuning.Sweeps.plateau if isinstance(steering.init, str) else 0
        self._previous: Cores = []
        default_sigma = tuning.Sweeps.least_sigma * (kind in ("fresh", "entries"))
        self.sigma = default_sigma if steering.sigma is None else steering.sigma
        self.cores: Cores = []
        self.error = math.inf
        self.history: list[Sweep] = []
        self.stop_reason: str | None = None

    @property
    def is_final(self) -> bool:
        """Whether the user wants `cores` as they are: from the published algorithm, or a callback."""
        return self._steering.sigma is not None or self.stop_reason == "callback"

    def offer(self, cores: Cores, error: float | None = None) -> None:
        """Enter a start, which is kept if no sweep does better, and its `error` if that is known."""
        self.cores, self.error = cores, self._measure(cores) if error is None else error

    def record(self, cores: Cores, squared_steps: float) -> None:
        """Take the result of a sweep, whose cores are left-orthogonal."""
        settings = self._settings
        error, best = self._measure(cores), self.error
        # A constant σ is the published algorithm, which returns its last iterate.
        if error <= max(best, _ROUNDING) or self._steering.sigma is not None or not self.cores:
            self.cores, self.error = cores, error
        size = float(np.linalg.norm(cores[-1]))
        change = math.sqrt(squared_steps) / size if size else float(squared_steps > 0)
        sweep = Sweep(len(self.history) + 1, error, change, self.sigma, time.perf_counter() - settings.began)
        self.history.append(sweep)
        settings.progress.note(f"sweep {sweep.sweep}, error {error:.3g}")
        settings.progress.advance(0)

        if self._callback_stops(sweep, cores):
            self.stop_reason = "callback"
        elif self._has_converged(cores, best):
            self.stop_reason = "converged"
        elif sweep.sweep >= (self._steering.max_sweeps or tuning.Sweeps.max_sweeps):
            self.stop_reason = "max_sweeps"
        elif self._averages:
            is_stalled = error > tuning.Sweeps.headway * best and sweep.sweep > self._patience
            self.sigma = (
                math.floor(self.sigma) + 1.0 if is_stalled else max(tuning.Sweeps.least_sigma, self.sigma / 4)
            )
        self._previous = cores

    def _callback_stops(self, sweep: Sweep, cores: Cores) -> bool:
        callback = self._steering.callback
        try:
            return callback is not None and bool(callback(SweepState(sweep, lambda: self._as_train(cores))))
        except StopIteration:
            return True

    def _has_converged(self, cores: Cores, best: float) -> bool:
        rule, last = self._steering.stop, self.history[-1]
        if rule == "never":
            return False
        if rule == "cores":
            return _largest_core_change(cores, self._previous) <= self._threshold(tuning.Sweeps.core_change)
        if self._kind != "exact" and self.error <= _ROUNDING:
            return True
        if last.change <= _ROUNDING and (last.error < 1 or last.sweep > self._patience):
            return True
        if self._kind in ("fixed", "entries"):
            return (
                last.sweep > self._patience
                and last.error > (1 - self._threshold(tuning.Sweeps.stalled)) * best
            )
        if last.error < _MEASURABLE and self._kind == "refilled":
            return self.error > 0.9 * min((sweep.error for sweep in self.history[:-5]), default=math.inf)
        if last.error < _MEASURABLE and not self._averages:
            # The error may be below what can be measured, so go on for as long as the steps shrink.
            return last.sweep > 1 and last.change > 0.9 * self.history[-2].change
        if last.sweep <= self._patience or (self._averages and last.sigma < 1):
            return False
        lost = last.error**2
        captured = max(1 - lost, 0.1)
        noise = last.change**2 * captured * (1 + last.sigma) ** (1 if self._averages else 2)
        # Where the train holds little of the tensor, small steps still matter.
        share = self._threshold(tuning.Sweeps.averaged if self._averages else tuning.Sweeps.converged) ** 2
        return noise <= share * min(lost, 2 * captured)

    def _threshold(self, default: float) -> float:
        return default if self._steering.stop_tol is None else self._steering.stop_tol


class SweepState:
    """What a callback gets after each sweep: the fields of `Sweep`, and `train`, built on request."""

    def __init__(self, sweep: Sweep, build: Callable[[], TensorTrain]) -> None:
        self.sweep = sweep.sweep
        self.error = sweep.error
        self.change = sweep.change
        self.sigma = sweep.sigma
        self.seconds = sweep.seconds
        self._build = build

    @property
    def train(self) -> TensorTrain:
        """The train after this sweep."""
        return self._build()


def _largest_core_change(cores: Cores, previous: Cores) -> float:
    if not previous:
        return math.inf
    pairs = zip(cores, previous, strict=True)
    return max(float(np.linalg.norm(new - old) / (np.linalg.norm(new) or 1.0)) for new, old in pairs)
