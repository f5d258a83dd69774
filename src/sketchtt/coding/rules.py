"""The rule by which a tile's cells are predicted: its step, its precision, and its quantum."""

import math

import numpy as np

from sketchtt import tuning
from sketchtt._kernels.dispatch import codec_kernels
from sketchtt.coding.original import Original
from sketchtt.coding.settings import bias_allowed
from sketchtt.stt.fields import shortened
from sketchtt.stt.predicted import Rule

# The most by which one rounding is off, as a share of its result.
_SINGLE, _DOUBLE = 2.0**-24, 2.0**-53


def first_rule(original: Original) -> Rule | None:
    """Return the rule to begin with, unless the cells are beyond what double precision can predict."""
    limit, is_floating, settings = original.limit, original.dtype.kind == "f", tuning.Prediction
    if original.target.is_bound:
        chance = settings.standard_errors * limit / math.sqrt(3 * max(original.moments.known, 1))
        margin = max(chance - bias_allowed(original.target, 0), 0) if is_floating else 0
        rule = rule_within(original, limit - min(margin, limit / 2))
    else:
        # Rounding to integers, and the bounds, each take their part of the error.
        taken = math.hypot(original.floor.rmse, (not is_floating) / math.sqrt(12)) / (limit or 1)
        rule = rule_at(original, settings.step_per_rmse * limit * math.sqrt(1 - min(taken, 0.98) ** 2))
    return _exact_rule(original, settings.exact_from * rule.step if rule else 0) or rule


def rule_within(original: Original, bound: float) -> Rule | None:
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
    rule = Rule(low, high, _centre(original), shortened(step, 16), slack=slack)
    return rule._replace(is_double=not is_single, keeps_zeros=has_zeros)


def lossless_rule(original: Original) -> Rule | None:
    """Return a rule that loses nothing, if there is one and no cell is clipped."""
    return None if original.floor.largest else _exact_rule(original, 0)


def integer_rule(least: int, most: int, centre: int) -> Rule:
    """Return the rule that loses nothing of integers in this range."""
    return Rule(least, most, centre, 1.0, 1.0, is_double=max(-least, most) + 1 >= 2**20)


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
    rule = Rule(low, high, quantum * round(_centre(original) / quantum), step, quantum)
    return rule._replace(is_double=not is_single, keeps_zeros=original.has_zeros and step > quantum)


def _centre(original: Original) -> float:
    """Return what cells are if their neighbours tell nothing: the background of sparse data, or the mean."""
    mean = float(original.cells.dtype.type(original.moments.mean))
    return 0.0 if original.has_zeros else min(max(mean, original.low), original.high)
