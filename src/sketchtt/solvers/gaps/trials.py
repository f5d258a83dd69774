"""Runs of sweeps on a fold, and how well their results predict."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from sketchtt import tuning
from sketchtt.solvers.als.control import Rules
from sketchtt.solvers.als.history import ROUNDING, History
from sketchtt.solvers.als.solve import run_sweeps
from sketchtt.solvers.gaps.folds import Fold
from sketchtt.solvers.settings import Outcome
from sketchtt.train.cores import Cores, ranks_of


class Run(NamedTuple):
    """The cores of one fold, the weight of their ridge, and their errors on held and on fitted cells."""

    cores: Cores
    ridge: float
    held_error: float
    known_error: float


class Trial(NamedTuple):
    """A run on each fold, all with the same ranks."""

    runs: Sequence[Run]

    @property
    def error(self) -> float:
        return math.hypot(*(run.held_error for run in self.runs)) / math.sqrt(len(self.runs))

    @property
    def known_error(self) -> float:
        return max(run.known_error for run in self.runs)

    @property
    def leader(self) -> Run:
        return min(self.runs, key=lambda run: run.held_error)

    @property
    def ranks(self) -> tuple[int, ...]:
        return ranks_of(self.runs[0].cores)

    def beats(self, other: "Trial", gain: float = tuning.Selection.gain) -> bool:
        return self.error < (1 - gain) * other.error

    def or_better(self, other: "Trial") -> "Trial":
        return other if other.error < self.error else self


def unswept(fold: Fold, cores: Cores, ridge: float) -> Run:
    """Measure `cores` as they are."""
    fold.begin(cores, ridge, 0.0)
    return Run(cores, ridge, fold.held_error(cores), fold.known_error(cores))


class Pace(NamedTuple):
    """How long a run goes on."""

    # The share of the error that a sweep must gain.
    gain: float = tuning.Completion.brief
    # The shares of the ridge that the first sweeps have, so that new components can grow.
    eased: Sequence[float] = ()
    # It ends when this share of the error is left, since needless ranks may then be dropped.
    until: float = 0.0


def settle(fold: Fold, start: Cores, ridge: float, noise: float, pace: Pace) -> Run:
    """Sweep while the error on the held cells falls, and keep the best. That error lowers the `noise`."""

    def measure(cores: Cores) -> float:
        fold.advance(cores)
        error = fold.held_error(cores)
        fold.ridge, fold.noise = ridge * next(shares, 1.0), min(fold.noise, error)
        return error

    def is_done(history: History) -> bool:
        # While the tensor is still turning, its error may be about to fall.
        is_turning = history.last.change > tuning.Completion.turning * history.error
        patience = max(fold.patience, tuning.Completion.plateau * is_turning)
        return history.error < pace.until * noise or has_stalled(
            history, pace.gain, patience, len(pace.eased)
        )

    shares = iter(pace.eased)
    fold.begin(start, ridge * next(shares, 1.0), noise)
    fold.noise = min(noise, fold.held_error(start))
    found = _sweep(fold, start, measure, is_done)
    # Near the least number of cells, the full ridge can undo what the eased sweeps have found.
    best = min(found.history, key=lambda sweep: sweep.error).sweep
    is_undone = best <= len(pace.eased) and found.history[-1].error > tuning.Completion.undone * found.error
    share = pace.eased[best - 1] if is_undone else 1.0
    return Run(found.cores, share * ridge, found.error, fold.known_error(found.cores))


def refit(fold: Fold, start: Cores, ridge: float, noise: float) -> Run:
    """Sweep from a start that has seen the held cells. They have no say, so that the fit forgets them."""

    def is_done(history: History) -> bool:
        return has_stalled(history, tuning.Completion.thorough, tuning.Completion.plateau)

    fold.begin(start, ridge, noise)
    found = _sweep(fold, start, fold.measure_sweep, is_done)
    return Run(found.cores, ridge, fold.held_error(found.cores), found.error)


def tighten(fold: Fold, start: Cores, ridge: float, noise: float, aim: float) -> Run:
    """Lower the ridge from sweep to sweep, until the fitted cells are within `aim`, or come no nearer."""

    def measure(cores: Cores) -> float:
        if (error := fold.measure_sweep(cores)) > aim:
            least, most = tuning.Completion.loosening
            fold.ridge *= min(max((aim / error) ** 2, least), most)
        return error

    def is_done(history: History) -> bool:
        return history.error <= aim or has_stalled(history, tuning.Completion.brief / 2, 2 * fold.patience)

    fold.begin(start, ridge, noise)
    found = _sweep(fold, start, measure, is_done)
    return Run(found.cores, fold.ridge, fold.held_error(found.cores), found.error)


def has_stalled(history: History, gain: float, patience: int, least_sweeps: int = 0) -> bool:
    """Say whether the last `patience` sweeps have each taken less than a share `gain` off the least error."""
    earlier = min((sweep.error for sweep in history.sweeps[:-patience]), default=math.inf)
    is_slow = len(history.sweeps) > least_sweeps and history.error >= (1 - gain) ** patience * earlier
    return history.error <= ROUNDING or is_slow


def _sweep(
    fold: Fold, start: Cores, measure: Callable[[Cores], float], is_done: Callable[[History], bool]
) -> Outcome:
    fold.rules = Rules(is_done, tuning.Sweeps.least_sigma)
    return run_sweeps(start, fold, measure, fold.as_train, fold.settings)
