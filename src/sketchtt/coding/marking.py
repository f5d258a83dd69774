"""The cells of a tile that are kept exactly, by a mark, although the data does not say so."""

import itertools

import numpy as np

from sketchtt import tuning
from sketchtt.coding.original import Original
from sketchtt.stt.marks import MOST_MARKS, Mark


def with_odd_zeros_marked(original: Original) -> Original:
    """Mark zeros that are too few to repay a place in the rounding, and negative ones in lossless data."""
    if not original.has_zeros:
        return original
    if original.target.value:
        is_rare = original.extremes.zeros * tuning.Prediction.long_run <= original.moments.known
        is_amid = original.low < 0 < original.high
        return original.with_marks(
            [Mark(original.zeros, original.dtype.type(0))] if is_rare and is_amid else []
        )
    negative = original.zeros & np.signbit(original.cells)
    return original.with_marks([Mark(negative, original.dtype.type(-0.0))] if negative.any() else [])


def with_wild_values_marked(original: Original) -> Original:
    """Keep the values that would spoil a train, and loosen a relative target."""
    marks = []
    for value in wild_values(original.cells, original.extremes.values):
        mask = original.cells == value
        # A double may stand for several long integers, and 0 has two signs.
        held = original.given[mask]
        if original.target.low <= held[0].item() <= original.target.high and (held == held[0]).all():
            marks.append(Mark(mask, held[0] if value else original.dtype.type(0)))
    # One mark is left for the zeros.
    return original.with_marks(marks[: MOST_MARKS - 1 - len(original.tile.marks)])


def wild_values(cells: np.ndarray, extremes: np.ndarray) -> list[float]:
    """Return the few values at the ends of the range of `cells` that stand apart, the outermost first.

    They are much further from the others than those are apart, as a glitch or an undeclared fill value is.
    The `extremes` are some of the cells, with the least and the greatest.
    """
    most, apart = tuning.WildValues.most_at_an_end, tuning.WildValues.apart
    spread = cells.reshape(-1)[:: 1 + cells.size // tuning.WildValues.sampled_cells]
    sample = _distinct(np.concatenate([spread, extremes]))
    if len(sample) > 2 * most + 1:
        low, high = sample[most], sample[-1 - most]
        # What the sample rules out costs no pass over the cells.
        if max(low - sample[0], sample[-1] - high) <= apart * (high - low):
            return []
        cells = cells[(cells <= low) | (cells >= high)]
    values = _distinct(cells)
    if len(values) == 2:
        return values[:1]
    counts = itertools.product(range(most + 1), repeat=2)
    for below, above in sorted(counts, key=sum, reverse=True):
        if below + above + 2 > len(values):
            continue
        low, high = values[below], values[-1 - above]
        distances = [low - values[below - 1]] * bool(below) + [values[-above] - high] * bool(above)
        if all(distance > apart * (high - low) for distance in distances):
            wild = values[:below] + values[len(values) - above :]
            return sorted(wild, key=lambda value: -abs(value - low))
    return []


def _distinct(cells: np.ndarray) -> list[float]:
    """Return the values in rising order, without those in the middle that are never looked at."""
    values = np.unique(cells[~np.isnan(cells)])
    kept = tuning.WildValues.most_at_an_end + 1
    return (values if len(values) <= 2 * kept else np.concatenate([values[:kept], values[-kept:]])).tolist()
