"""The rules that say when sweeps have converged. Each kind of subproblem names its own."""

import math

import numpy as np

from sketchtt import tuning
from sketchtt.solvers.als.history import ROUNDING, History

# Below this relative error, cancellation may hide it.
_MEASURABLE = 1e-6


def steps_are_small(history: History) -> bool:
    """For exact subproblems: a sweep hardly moves the tensor."""
    last = history.last
    if _stands_still(history):
        return True
    if last.error < _MEASURABLE:
        # The error may be below what can be measured, so go on for as long as the steps shrink.
        return last.sweep > 1 and last.change > 0.9 * history.sweeps[-2].change
    return _is_negligible(last.change * (1 + last.sigma), history, tuning.Sweeps.converged)


def gaps_have_settled(history: History) -> bool:
    """For refilling: likewise, but momentum makes single steps uneven, and tiny errors can be measured."""
    if history.last.error >= _MEASURABLE:
        return history.error <= ROUNDING or steps_are_small(history)
    earlier = min((sweep.error for sweep in history.sweeps[:-5]), default=math.inf)
    return _is_finished(history) or history.error > 0.9 * earlier


def error_has_stalled(history: History) -> bool:
    """For steps that never end: fixed sketches each pull their own way, and cells without an entry drift."""
    needed = (1 - threshold(history, tuning.Sweeps.stalled)) * history.error_before
    return _is_finished(history) or (not history.may_idle and history.last.error > needed)


def noise_is_averaged(history: History) -> bool:
    """For fresh sketches or samples: a growing σ has left little noise in the running mean of solutions."""
    last = history.last
    if _is_finished(history):
        return True
    if history.steering.sigma is not None:
        return steps_are_small(history)
    noise = last.change * math.sqrt(1 + last.sigma)
    return last.sigma >= 1 and _is_negligible(noise, history, tuning.Sweeps.averaged)


def cores_are_still(history: History) -> bool:
    """The published rule, which the user may ask for: no core changes by more than a share of its norm."""
    if len(history.iterates) < 2:
        return False
    pairs = zip(*history.iterates, strict=True)
    change = max(float(np.linalg.norm(new - old) / (np.linalg.norm(new) or 1.0)) for old, new in pairs)
    return change <= threshold(history, tuning.Sweeps.core_change)


def _is_finished(history: History) -> bool:
    return history.error <= ROUNDING or _stands_still(history)


def _stands_still(history: History) -> bool:
    return history.last.change <= ROUNDING and (history.last.error < 1 or not history.may_idle)


def _is_negligible(step: float, history: History, share: float) -> bool:
    """Say whether a `step`, relative to the train, is within a `share` of the error."""
    lost = history.last.error**2
    captured = max(1 - lost, 0.1)
    # Where the train holds little of the tensor, small steps still matter.
    allowed = threshold(history, share) ** 2 * min(lost, 2 * captured)
    return not history.may_idle and step**2 * captured <= allowed


def threshold(history: History, default: float) -> float:
    """Return the user's `stop_tol`, or else a rule's `default`."""
    return default if history.steering.stop_tol is None else history.steering.stop_tol
