"""The error at which a file has a ratio: samples give a first aim, and each encoding corrects it."""

import math
from collections.abc import Callable, Sequence
from decimal import ROUND_DOWN, Context

import numpy as np

from sketchtt import tuning
from sketchtt.coding.boxes import Curve
from sketchtt.stt.container import Container


def within_ratio(
    encode: Callable[[float], Container],
    ratio: float,
    plain_bytes: int,
    curves: Sequence[Curve],
    spread: float,
) -> Container:
    """Return the most exact file that `encode` gave at some RMSE, of those that are small enough.

    The `curves` are those of the tiles, and `spread` is the standard deviation of all their cells.
    """
    rules, allowed = tuning.Ratio, max(plain_bytes / ratio, 1)
    # At twice the spread a constant will do.
    precisions = np.linspace(-1, rules.most_bits, 8 * rules.most_bits)
    foreseen = sum((curve.bytes_at(spread, precisions) for curve in curves), precisions + 2)
    aim, best, seen = allowed, None, []
    while True:
        precision = float(np.interp(aim, foreseen, precisions))
        tried = encode(spread * 2**-precision)
        fixed = min(len(tried.header.labels) + rules.fixed_bytes, 0.9 * allowed, 0.9 * tried.nbytes)
        seen.append((float(np.clip(aim, foreseen[0], foreseen[-1])), tried.nbytes))
        if tried.nbytes <= allowed and (best is None or tried.header.rmse < best.header.rmse):
            best = tried
        if best is None and (precision == precisions[0] or not spread):
            raise _out_of_reach(ratio, plain_bytes, min(size for _, size in seen), len(tried.header.labels))
        if best and (
            len(seen) >= rules.tries or best.nbytes >= (1 - rules.slack) * allowed or not best.header.rmse
        ):
            return best
        varying = [(aimed, max(size - fixed, 1)) for aimed, size in seen]
        aim = _next_aim(varying, allowed - fixed, ratio) if len(seen) <= rules.tries else 0


def _next_aim(seen: list[tuple[float, float]], allowed: float, ratio: float) -> float:
    """Given the bytes that were foreseen and that were found, return those to foresee next."""
    rules, ordered = tuning.Ratio, sorted(seen, key=lambda each: abs(math.log(each[1] / allowed)))
    (aim, size), (other_aim, other_size) = ordered[0], ordered[:2][-1]
    # From the last try on, it matters more to fit than to come near.
    is_urgent = len(seen) >= rules.tries - 1 and all(found > allowed for _, found in seen)
    caution = rules.caution * (2.5 * 4 ** (len(seen) + 1 - rules.tries) if is_urgent else 1)
    # The size of a small file also jumps about.
    doubt = 3 * rules.slack + abs(math.log(size / allowed)) + is_urgent * 8 / math.sqrt(allowed)
    wanted = allowed * math.exp(-caution * doubt)
    if other_aim != aim and other_size != size:
        power = min(max(math.log(other_aim / aim) / math.log(other_size / size), 0.5), 4)
    else:
        power = 1 + 0.6 * ratio / (ratio + rules.sluggish_from)
    return aim * (wanted / size) ** power


def _out_of_reach(ratio: float, plain_bytes: int, fewest: int, label_bytes: int) -> ValueError:
    labels = f", of which the labels take {label_bytes:,}" * bool(label_bytes)
    # Three digits are kept and none rounded up, so that the ratio shown can be asked for.
    best = float(Context(3, ROUND_DOWN).create_decimal(plain_bytes / fewest))
    return ValueError(
        f"ratio={ratio:g} cannot be reached: the best ratio is {best:g}, "
        f"since the smallest file has {fewest:,} bytes{labels}; gaps, zeros and labels are always kept"
    )
