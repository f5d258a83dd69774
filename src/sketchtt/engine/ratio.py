"""The error at which a file has a ratio: samples give a first aim, and each encoding corrects it."""

import math
from collections.abc import Callable, Sequence
from decimal import ROUND_DOWN, Context
from typing import NamedTuple

import numpy as np

from sketchtt import tuning
from sketchtt.coding.curves import Curve
from sketchtt.coding.settings import Level
from sketchtt.stt.container import Container


class _Try(NamedTuple):
    """The `precision` is the logarithm to base 2 of the spread over the RMSE."""

    precision: float
    size: int
    # The natural logarithm of the size over that allowed, without what does not change with the error.
    miss: float


def within_ratio(
    encode: Callable[[float], Container],
    ratio: float,
    plain_bytes: int,
    curves: Sequence[Curve],
    spread: float,
    level: Level,
    other_bytes: int,
) -> Container:
    """Return the most exact file that `encode` gave at some RMSE, of those that are small enough.

    The `curves` are those of the tiles, and `spread` is the standard deviation of all their cells.
    The labels and the other variables add `other_bytes` to the file.
    """
    rules, allowed = tuning.Ratio, max(plain_bytes / ratio, 1)
    # At twice the spread a constant will do.
    precisions = np.linspace(-1, rules.most_bits, 8 * rules.most_bits)
    foreseen = sum((curve.bytes_at(spread, precisions) for curve in curves), precisions + 2)
    aim = max(allowed - other_bytes, 1) / (1 + ratio / rules.doubled_at[level == "fast"])
    precision, best, tries = float(np.interp(aim, foreseen, precisions)), None, list[_Try]()
    while True:
        tried = encode(spread * 2**-precision)
        size = tried.nbytes + other_bytes
        fixed = min(
            other_bytes + rules.fixed_bytes,
            allowed - min(allowed / 2, rules.fixed_bytes),
            size - tried.nbytes / 2,
        )
        tries.append(_Try(precision, size, math.log((size - fixed) / (allowed - fixed))))
        if size <= allowed and (best is None or tried.header.rmse < best.header.rmse):
            best = tried
        if best is None and (precision == precisions[0] or not spread):
            fewest = min(each.size for each in tries)
            raise _out_of_reach(ratio, plain_bytes, fewest, other_bytes)
        is_near = best and (
            best.nbytes >= (1 - rules.slack) * (allowed - other_bytes) or not best.header.rmse
        )
        if best and (is_near or len(tries) >= rules.tries):
            return best
        precision = _next_precision(tries, precisions, foreseen, allowed, ratio)


def _next_precision(
    tries: list[_Try], precisions: np.ndarray, foreseen: np.ndarray, allowed: float, ratio: float
) -> float:
    """Follow the secant of the two nearest tries, or else the slope of the sizes that were `foreseen`."""
    rules, (near, *others) = tuning.Ratio, sorted(tries, key=lambda each: abs(each.miss))
    if len(tries) > rules.tries:
        return float(precisions[0])
    margin = rules.slack / 3 + rules.caution * abs(near.miss)
    if len(tries) + 1 >= rules.tries and not any(-rules.wasteful < each.miss <= 0 for each in tries):
        # This try must fit, and the size of a small file jumps about.
        margin = (margin + 1 / math.sqrt(allowed)) * 1.5 * 4 ** (len(tries) + 1 - rules.tries)
    if others and (rise := near.miss - others[0].miss) * (run := near.precision - others[0].precision) > 0:
        step = -(near.miss + margin) * run / rise
        return float(np.clip(near.precision + step, precisions[0], precisions[-1]))
    # What the samples miss makes the size at a high ratio change more slowly than foreseen.
    power = len(tries) + ratio / (ratio + rules.doubled_at[0])
    aim = np.interp(near.precision, precisions, foreseen) * math.exp(-(near.miss + margin) * power)
    return float(np.interp(aim, foreseen, precisions))


def _out_of_reach(ratio: float, plain_bytes: int, fewest: int, label_bytes: int) -> ValueError:
    labels = f", of which the labels and the exact variables take {label_bytes:,}" * bool(label_bytes)
    # Three digits are kept and none rounded up, so that the ratio shown can be asked for.
    best = float(Context(3, ROUND_DOWN).create_decimal(plain_bytes / fewest))
    return ValueError(
        f"ratio={ratio:g} cannot be reached: the best ratio is {best:g}, "
        f"since the smallest file has {fewest:,} bytes{labels}; gaps, zeros and labels are always kept"
    )
