"""A tile as predicted cells: search for the steps that meet the target, and keep the mean."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from sketchtt import tuning
from sketchtt.coding.balancing import centred
from sketchtt.coding.original import Candidate, Original, Trial
from sketchtt.coding.rules import rule_at, rule_within
from sketchtt.coding.secants import Secants
from sketchtt.coding.settings import bias_allowed
from sketchtt.stt.cells import Scaling
from sketchtt.stt.predicted import Prediction, Rule, finished_values, predict
from sketchtt.stt.tile import predicted_tile


class _Attempt(NamedTuple):
    rule: Rule
    prediction: Prediction
    trial: Trial


def predictions(original: Original, first: Rule) -> Iterator[Candidate]:
    """Propose the coarsest steps that were found to meet the target, beginning with the `first` rule."""
    if first.step == first.quantum:
        found: _Attempt | None = _attempt(original, first)
    else:
        found = (_within_bound if original.target.is_bound else _within_rmse)(original, first)
    if found:
        data = predicted_tile(original.marks, found.rule, found.prediction, original.workers)
        yield Candidate(data, found.trial.errors)


def _within_bound(original: Original, first: Rule) -> _Attempt | None:
    """Leave more and more of the bound to the offset, until that can restore the mean."""
    if _is_met(original, found := _attempt(original, first)):
        return found
    for margin in tuning.Prediction.margins:
        rule = rule_within(original, (1 - margin) * original.limit)
        if rule and rule.step < first.step and _is_met(original, found := _attempt(original, rule)):
            return found
    return None


def _within_rmse(original: Original, first: Rule) -> _Attempt | None:
    """Search for the largest step at which the RMSE holds."""
    limits, best = tuning.Prediction, None
    search = Secants(first.step, 1, limits.slack, limits.stride, limits.tries)
    for step in search:
        if not (rule := rule_at(original, step)):
            break
        found = _attempt(original, rule)
        best = found if _is_met(original, found) else best
        if best and step > 2 * (original.high - original.low):
            break
        # A finer step has less bias to cancel.
        share = found.trial.errors.rmse / original.limit
        search.report(share if best is found or share > 1 else 1 + limits.slack)
    return best


def _is_met(original: Original, attempt: _Attempt) -> bool:
    return original.error_in(attempt.trial.errors) <= original.limit and original.keeps_totals(attempt.trial)


def _attempt(original: Original, rule: Rule) -> _Attempt:
    """Predict the cells, and cancel with the offset any bias that steering has left."""
    is_steered, workers = original.dtype.kind == "f" and not rule.quantum, original.workers
    tolerance = bias_allowed(original.target, min(original.limit, rule.step / 4)) if is_steered else math.inf
    prediction = predict(original.cells, original.tile.is_marked, rule, tolerance, workers)

    def trial_at(offset: float) -> Trial:
        cells = finished_values(prediction.values, rule._replace(offset=offset), original.dtype, workers)
        errors = original.errors(lambda piece: cells.reshape(-1)[piece])
        return Trial(Scaling(rule.low, rule.high, offset), None, errors)

    trial = centred(original, trial_at, 0.0)
    return _Attempt(rule._replace(offset=trial.scaling.offset), prediction, trial)
