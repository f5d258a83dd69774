"""Telling land from gaps that are to be predicted."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from sketchtt import tuning
from sketchtt.sources.facts import Gaps
from sketchtt.train.ranks import degrees_of_freedom, feasible_ranks


def is_land(gaps: Gaps, ranks: Sequence[int] | None) -> bool:
    """Say whether the gaps are whole fibres that lie together, or that leave the rest well known.

    `ranks` are those of the fit, if it has any. The mask of the gaps must fit in memory.
    """
    is_plenty = gaps.share >= tuning.Gaps.few_known
    return any(
        _lie_together(seen) or (is_plenty and _is_ample(gaps, mode, ranks)) for mode, seen in _fibres(gaps)
    )


def _fibres(gaps: Gaps) -> Iterator[tuple[int, np.ndarray]]:
    """Yield each mode along which the gaps hardly move, with its fibres that have known cells."""
    if gaps.constant_modes:
        yield from gaps.constant_modes.items()
        return
    mask = gaps.where.to_array()
    for mode, length in enumerate(mask.shape):
        # Two slices rule out most modes for little work.
        first, last = mask.take([0, -1], axis=mode).swapaxes(0, mode)
        if length > 1 and np.mean(first == last) >= tuning.Gaps.nearly_all:
            seen = np.asarray(~mask.all(axis=mode))
            if gaps.known >= tuning.Gaps.nearly_all * np.count_nonzero(seen) * length:
                yield mode, seen


def _lie_together(seen: np.ndarray) -> bool:
    """Say whether neighbours along some axis differ much less often than scattered fibres would."""
    share = np.count_nonzero(seen) / seen.size
    by_chance = 2 * share * (1 - share)
    axes = (axis for axis, length in enumerate(seen.shape) if length > 1)
    return any(np.diff(seen, axis=axis).mean() < by_chance / 2 for axis in axes)


def _is_ample(gaps: Gaps, mode: int, ranks: Sequence[int] | None) -> bool:
    """Once `mode` is projected on its rank, compare the known numbers with the degrees of freedom."""
    shape = list(gaps.where.shape)
    if ranks is None:
        return shape[mode] > tuning.Gaps.most_channels
    fibres, shape[mode] = gaps.known // shape[mode], min(shape[mode], math.prod(ranks[mode : mode + 2]))
    return fibres * shape[mode] >= tuning.Gaps.ample * degrees_of_freedom(shape, feasible_ranks(shape, ranks))
