"""A tile as predicted cells: choose their step, predict, and keep the zeros and the mean."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sketchtt import tuning
from sketchtt._kernels.dispatch import codec_kernels
from sketchtt.coding.balancing import centred
from sketchtt.coding.original import Candidate, Original, Trial
from sketchtt.coding.secants import Secants
from sketchtt.coding.settings import Effort, bias_allowed
from sketchtt.stt.cells import Scaling
from sketchtt.stt.fields import shortened
from sketchtt.stt.predicted import Prediction, Rule, finished_values, predict
from sketchtt.stt.tile import predicted_tile

_SINGLE, _DOUBLE = 2.0**-24, 2.0**-53


class _Attempt(NamedTuple):
    rule: Rule
    prediction: Prediction
    trial: Trial


def predictions(rule: Rule, original: Original, to_beat: float, effort: Effort) -> Iterator[Candidate]:
    """Propose the coarsest steps that were found to meet the target, beginning with the `first_rule`."""
    if rule.step == rule.quantum:
        found: _Attempt | None = _attempt(original, rule)
    else:
        found = (_within_bound if original.target.is_bound else _within_rmse)(original, rule)
    if found:
        data = predicted_tile(original.marks, found.rule, found.prediction, original.workers)
        yield Candidate(data, found.trial.errors)


def first_rule(original: Original) -> Rule | None:
    """Return the rule to begin with, unless the cells are beyond what double precision can predict."""
    limit = original.limit
    if original.target.is_bound:
        chance = tuning.Prediction.standard_errors * limit / math.sqrt(3 * max(original.moments.known, 1))
        margin = max(chance - bias_allowed(original.target, 0), 0) * (original.dtype.kind == "f")
        rule = _rule_for(original, limit - min(margin, limit / 2))
    else:
        # Rounding to integers, and the bounds, each take their part of the error.
        taken = math.hypot(original.floor.rmse, (original.dtype.kind != "f") / math.sqrt(12)) / (limit or 1)
        rule = rule_at(
            original, tuning.Prediction.step_per_rmse * limit * math.sqrt(1 - min(taken, 0.98) ** 2)
        )
    return _exact_rule(original, tuning.Prediction.exact_from * rule.step if rule else 0) or rule


def _within_bound(original: Original, rule: Rule) -> _Attempt | None:
    """Leave more and more of the bound to the offset, until that can restore the mean."""
    wider = (_rule_for(original, (1 - margin) * original.limit) for margin in tuning.Prediction.margins)
    for each in (rule, *wider):
        if (
            each
            and (each is rule or each.step < rule.step)
            and _is_met(original, found := _attempt(original, each))
        ):
            return found
    return None


def _within_rmse(original: Original, first: Rule) -> _Attempt | None:
    """Search for the largest step at which the RMSE holds."""
    rules, best = tuning.Prediction, None
    search = Secants(first.step, 1, rules.slack, rules.stride, rules.tries)
    for step in search:
        if not (rule := rule_at(original, step)):
            break
        found = _attempt(original, rule)
        best = found if _is_met(original, found) else best
        if best and step > 2 * (original.high - original.low):
            break
        share = found.trial.errors.rmse / original.limit
        search.report(share if best is found or share > 1 else 1 + rules.slack)
    return best


def _is_met(original: Original, attempt: _Attempt) -> bool:
    return original.error_in(attempt.trial.errors) <= original.limit and original.keeps_totals(attempt.trial)


def _attempt(original: Original, rule: Rule) -> _Attempt:
    """Predict the cells, and cancel with the offset any bias that steering has left."""
    is_steered = original.dtype.kind == "f" and not rule.quantum
    tolerance = bias_allowed(original.target, min(original.limit, rule.step / 4)) if is_steered else math.inf
    prediction = predict(original.cells, original.tile.is_marked, rule, tolerance, original.workers)

    def trial_at(offset: float) -> Trial:
        cells = finished_values(
            prediction.values, rule._replace(offset=offset), original.dtype, original.workers
        )
        return Trial(
            Scaling(rule.low, rule.high, offset), None, original.errors(cells.reshape(-1).__getitem__)
        )

    trial = centred(original, trial_at, 0.0)
    return _Attempt(rule._replace(offset=trial.scaling.offset), prediction, trial)


def _rule_for(original: Original, bound: float) -> Rule | None:
    """Return the rule with the largest step that keeps every cell within `bound`."""
    bound = min(bound, original.high - original.low)
    if original.dtype.kind != "f" and original.moments.peak < 2.0**50:
        return _on_quantum(original, 1.0, original.correction_step(bound))
    if not (rule := rule_at(original, 2 * bound)) or rule.slack >= bound / 2:
        return None
    return rule._replace(step=original.correction_step(bound - rule.slack))


def rule_at(original: Original, step: float) -> Rule | None:
    """Return a rule for a `step`, whose slack is the most that rounding adds to an error."""
    low, high, peak, has_zeros = original.low, original.high, original.moments.peak, original.has_zeros
    if not (1e-300 < step < 1e300 and high - low < 2.0**48 * step and peak < 1e300):
        return None
    # Six roundings are of the distance from the prediction, and opening the line at 0 adds two of the cell.
    rounded = 6 * (high - low + step) + 2 * has_zeros * (peak + step)
    is_precise = _SINGLE * (rounded + peak) <= tuning.Prediction.single_share * step / 2
    is_single = original.cells.dtype == np.float32 and is_precise and step > 1e-25 and peak + step < 1e30
    slack = shortened(1.01 * rounded * (_SINGLE if is_single else _DOUBLE), 8)
    return Rule(low, high, _centre(original), shortened(step, 16), 0.0, slack, 0.0, not is_single, has_zeros)


def _exact_rule(original: Original, least: float) -> Rule | None:
    """Return a rule that loses nothing, if the cells are multiples of a power of two of at least `least`."""
    ends, peak = [original.low, original.high], max(original.moments.peak, -original.low, original.high)
    if not 1e-280 < peak < 1e300:
        return None
    least, find = max(least, peak * 2.0**-50), codec_kernels().coarsest_quantum
    quantum = find(np.array(ends), math.ldexp(1, math.frexp(peak)[1]), least)
    quantum = find(original.cells.reshape(-1), quantum, least)
    return _on_quantum(original, quantum, quantum) if quantum else None


def _on_quantum(original: Original, quantum: float, step: float) -> Rule:
    """Return a rule whose arithmetic is exact. The `step` is an odd multiple of the `quantum`."""
    low, high = original.low, original.high
    is_single = max(-low, high) + step < 2**20 * quantum and 1e-25 < quantum < 1e24
    centre = quantum * round(_centre(original) / quantum)
    return Rule(
        low, high, centre, step, quantum, 0.0, 0.0, not is_single, original.has_zeros and step > quantum
    )


def _centre(original: Original) -> float:
    """Return what cells are if their neighbours tell nothing: the background of sparse data, or the mean."""
    mean = float(original.cells.dtype.type(original.moments.mean))
    return 0.0 if original.has_zeros else min(max(mean, original.low), original.high)
