"""Between sweeps: the user's steering, and the defaults of each kind of subproblem."""

import math
from collections.abc import Callable
from typing import NamedTuple

from sketchtt import tuning
from sketchtt.solvers.als.history import History
from sketchtt.solvers.als.stopping import cores_are_still, noise_is_averaged
from sketchtt.solvers.settings import Sweep
from sketchtt.train import TensorTrain
from sketchtt.train.cores import Cores


class Rules(NamedTuple):
    """How a kind of subproblem is swept, unless the user says otherwise. Without `next_sigma`, σ is held."""

    has_converged: Callable[[History], bool]
    sigma: float = 0.0
    next_sigma: Callable[[History], float] | None = None


def _averaging_sigma(history: History) -> float:
    """Once the error stops falling, σ grows by 1 a sweep, which makes a running mean of noisy solutions."""
    last = history.last
    if last.error > tuning.Sweeps.headway * history.error_before and not history.may_idle:
        return math.floor(last.sigma) + 1.0
    return max(tuning.Sweeps.least_sigma, last.sigma / 4)


# For subproblems that are drawn afresh in each sweep.
AVERAGING = Rules(noise_is_averaged, tuning.Sweeps.least_sigma, _averaging_sigma)


class Control:
    """Sets `sigma` for each sweep, and `stop_reason` after the last.

    `measure` returns the relative error of cores, and `as_train` turns them into what a callback sees.
    """

    def __init__(
        self,
        history: History,
        rules: Rules,
        measure: Callable[[Cores], float],
        as_train: Callable[[Cores], TensorTrain],
    ) -> None:
        self._history, self._rules, self._steering = history, rules, history.steering
        self._measure, self._as_train = measure, as_train
        self.sigma = rules.sigma if self._steering.sigma is None else self._steering.sigma
        self.stop_reason: str | None = None

    @property
    def error(self) -> float:
        return self._history.error

    def record(self, cores: Cores, squared_steps: float) -> None:
        """Take the result of a sweep."""
        history, steering = self._history, self._steering
        history.add(cores, self._measure(cores), squared_steps, self.sigma)
        has_converged = cores_are_still if steering.stop == "cores" else self._rules.has_converged
        if self._callback_stops(cores):
            self.stop_reason = "callback"
        elif steering.stop != "never" and has_converged(history):
            self.stop_reason = "converged"
        elif len(history.sweeps) >= (steering.max_sweeps or tuning.Sweeps.max_sweeps):
            self.stop_reason = "max_sweeps"
        elif self._rules.next_sigma and steering.sigma is None:
            self.sigma = self._rules.next_sigma(history)

    def _callback_stops(self, cores: Cores) -> bool:
        callback, last = self._steering.callback, self._history.last
        try:
            return callback is not None and bool(callback(SweepState(last, lambda: self._as_train(cores))))
        except StopIteration:
            return True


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
