"""Which kind of tile will be smaller, as a sample says before either is made.

The sample is predicted as the tile would be. For the train it is transformed, and its rank is revealed.
"""

import math
from typing import NamedTuple

import numpy as np

from sketchtt import tuning
from sketchtt._kernels.dispatch import codec_kernels
from sketchtt.coding.boxes import Coefficients, boxes_of, known_in
from sketchtt.coding.original import Original
from sketchtt.stt.predicted import Rule, predict
from sketchtt.stt.streams import stream_bytes

# The states of a stream's lanes, which a whole tile hardly notices; and bits that keep a ratio steady near 0.
_STREAM_BYTES, _FEW_BITS = 60, 300


class Forecast(NamedTuple):
    """Whether a train is worth its time, and about the fewest bytes that predicted cells could take."""

    favours_train: bool
    predicted_bytes: float = 0.0


def forecast(original: Original, rule: Rule | None) -> Forecast:
    """Judge a tile that is not a constant, and whose cells would be predicted by `rule`, if at all."""
    rules, is_bound = tuning.Forecast, original.target.is_bound
    # The bound, or one whose errors would have the RMSE.
    unit = original.limit * (1 if is_bound else math.sqrt(3))
    unit = unit if original.dtype.kind == "f" else math.floor(min(unit, 1e300)) + 0.5
    if not (rule and original.high - original.low < 1e15 * unit and (boxes := boxes_of(original))):
        return Forecast(False)
    known = sum(map(known_in, boxes))
    predicted = _FEW_BITS + sum(_predicted_bits(box, rule) for box in boxes)
    samples = [Coefficients(original, box, unit) for box in boxes]
    common = _FEW_BITS + sum(map(_zero_bits, boxes)) if original.has_zeros else _FEW_BITS
    plain = sum(_rounded_bits(sample.transformed.copy()) for sample in samples)
    turned = sum(_rounded_bits(sample.turned) + rules.basis_share * sample.basis_bits for sample in samples)
    flattery = math.exp(rules.flattery / (1 + predicted / known))
    # At few bits a box flatters a train under a bound. Under an RMSE the train gains more than it shows.
    least_gain = rules.gain_within_bound * flattery if is_bound else rules.gain_within_rmse / flattery

    def is_enough(more: float) -> bool:
        gain_of_bases = max((plain + more) / (turned + more), 1)
        return predicted / (plain + more) * gain_of_bases**rules.rank_power > least_gain

    if is_bound:
        favours_train = is_enough(common) and is_enough(common + sum(map(_correction_bits, samples)))
    else:
        # A sample of so few bits tells nothing, and at so coarse an RMSE a train is mostly far smaller.
        favours_train = is_enough(common) or predicted < rules.fewest_bits
    # The zeros may lie outside the sample, and cost a train more than it shows.
    fewest_bits = 0 if original.has_zeros else (predicted - _FEW_BITS) / math.sqrt(flattery)
    return Forecast(favours_train, fewest_bits / 8 * original.moments.known / known)


def _predicted_bits(box: np.ndarray, rule: Rule) -> float:
    gaps = np.isnan(box)
    (slab,) = predict(box, gaps if gaps.any() else np.False_, rule, math.inf, 1).slabs
    return 8 * (len(stream_bytes(slab.stream)) - _STREAM_BYTES)


def _zero_bits(box: np.ndarray) -> float:
    """A train needs a mask for its zeros."""
    return tuning.Forecast.change_bits * int(np.count_nonzero(np.diff(box == 0)))


def _rounded_bits(coefficients: np.ndarray) -> float:
    """Round the `coefficients` in place."""
    rules, flat = tuning.Forecast, coefficients.reshape(-1)
    return codec_kernels().round_and_count(flat, rules.step, rules.dead_zone, rules.number_bits)


def _correction_bits(sample: Coefficients) -> float:
    """The cells that rounded coefficients leave more than a unit off must be corrected."""
    rules, misses = tuning.Forecast, (sample.values - sample.values_of(sample.turned)).reshape(-1)
    return rules.correction_weight * codec_kernels().round_and_count(misses, 2, 0, rules.number_bits)
