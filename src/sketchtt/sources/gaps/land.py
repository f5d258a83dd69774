"""Telling land from gaps that are to be predicted."""

import math
from collections.abc import Sequence

import numpy as np

from sketchtt import tuning
from sketchtt.sources.facts import Gaps
from sketchtt.train.ranks import degrees_of_freedom, feasible_ranks


def is_land(gaps: Gaps, ranks: Sequence[int] | None) -> bool:
    """Say whether the gaps are whole fibres that lie together, or that leave the rest well known.

    `ranks` are those of the fit, if it has any. The mask of the gaps must fit in memory.
    """
    shape = gaps.where.shape
    for mode, seen in (gaps.constant_modes or {}).items():
        if _lie_together(seen) or (gaps.share >= tuning.Gaps.few_known and _is_ample(gaps, mode, ranks)):
            return True
    if gaps.constant_modes:
        return False
    mask = gaps.where.to_array()
    for mode in (k for k, length in enumerate(shape) if length > 1):
        # Two slices rule out most modes for little work.
        ends = mask.take([0, -1], axis=mode).swapaxes(0, mode)
        if np.count_nonzero(ends[0] != ends[1]) <= (1 - tuning.Gaps.nearly_all) * ends[0].size:
            seen = np.asarray(~mask.all(axis=mode))
            if gaps.known >= tuning.Gaps.nearly_all * np.count_nonzero(seen) * shape[mode] and _lie_together(
                seen
            ):
                return True
    return False


def _lie_together(seen: np.ndarray) -> bool:
    """Say whether neighbours along some axis differ much less often than scattered fibres would."""
    share = np.count_nonzero(seen) / seen.size
    by_chance = 2 * share * (1 - share)
    axes = (axis for axis, length in enumerate(seen.shape) if length > 1)
    return any(np.diff(seen, axis=axis).mean() < by_chance / 2 for axis in axes)


def _is_ample(gaps: Gaps, mode: int, ranks: Sequence[int] | None) -> bool:
    """Once `mode` is projected on its rank, compare the known numbers with the degrees of freedom."""
    if ranks is None:
        return True
    shape = list(gaps.where.shape)
    fibres, shape[mode] = gaps.known // shape[mode], math.prod(ranks[mode : mode + 2])
    return fibres * shape[mode] >= tuning.Gaps.ample * degrees_of_freedom(shape, feasible_ranks(shape, ranks))
