"""Values that are much further from the others than those are apart.

That is how a glitch or an undeclared fill value looks. They would spoil a train, and are kept exactly.
"""

import itertools

import numpy as np

_SAMPLED_CELLS = 4093
_MOST_AT_AN_END = 6
_APART = 4


def wild_values(cells: np.ndarray, ends: tuple[float, float]) -> list[float]:
    """Return the few values at the `ends` of the range of `cells` that stand apart, the outermost first."""
    sample = _distinct(cells.reshape(-1)[:: 1 + cells.size // _SAMPLED_CELLS])
    if len(sample) > 2 * _MOST_AT_AN_END + 1:
        low, high = sample[_MOST_AT_AN_END], sample[-1 - _MOST_AT_AN_END]
        # What the sample rules out costs no pass over the cells.
        if max(low - ends[0], ends[1] - high) <= _APART * (high - low):
            return []
        cells = cells[(cells <= low) | (cells >= high)]
    values = _distinct(cells)
    if len(values) == 2:
        return values[:1]
    counts = itertools.product(range(_MOST_AT_AN_END + 1), repeat=2)
    for below, above in sorted(counts, key=sum, reverse=True):
        if below + above + 2 > len(values):
            continue
        low, high = values[below], values[-1 - above]
        distances = [low - values[below - 1]] * bool(below) + [values[-above] - high] * bool(above)
        if all(distance > _APART * (high - low) for distance in distances):
            wild = values[:below] + values[len(values) - above :]
            return sorted(wild, key=lambda value: -abs(value - low))
    return []


def _distinct(cells: np.ndarray) -> list[float]:
    """Return the values in rising order, without those in the middle that are never looked at."""
    values = np.unique(cells[~np.isnan(cells)])
    kept = _MOST_AT_AN_END + 1
    return (values if len(values) <= 2 * kept else np.concatenate([values[:kept], values[-kept:]])).tolist()
