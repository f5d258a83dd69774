"""What is known of an input: before it is read, and once it has been."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sketchtt.sketching.scheme import Sizes
from sketchtt.train.gaps.gap_map import GapMap


class Gaps(NamedTuple):
    """What there is to say about the gaps of an input."""

    # The number of known cells, and their mean in the source's units.
    known: int
    mean: complex
    # For each mode, the slices that have no known cell.
    empty_slices: Sequence[np.ndarray]
    where: GapMap
    # The end modes along which every fibre is either wholly known or wholly a gap, as time is for land,
    # each with the fibres that are known.
    constant_modes: dict[int, np.ndarray] | None = None

    @property
    def share(self) -> float:
        """The known cells over all cells, outside the empty slices."""
        lengths = zip(self.where.shape, self.empty_slices, strict=True)
        return self.known / max(1, math.prod(length - len(empty) for length, empty in lengths))


class Survey(NamedTuple):
    """What the first read shows, whatever else it is for."""

    # The data times ``2 ** -exponent`` has this energy on its known cells, which is near 1.
    exponent: int
    energy: float
    # A type for every value. Those of a lazy array need not have the type that it declares.
    dtype: np.dtype
    gaps: Gaps | None = None

    @property
    def spread(self) -> float:
        """For data with gaps, the relative error of its mean, or the least that rounding lets that be."""
        assert self.gaps is not None
        share = self.gaps.known * abs(self.gaps.mean) ** 2 / (self.energy or 1.0)
        return max(1 - share, float(np.finfo(float).eps)) ** 0.5


class Traits(NamedTuple):
    """All that the planner sees of an input. A stream has ``None`` in its `shape`."""

    shape: tuple[Any, ...]
    dtype: np.dtype
    # The budget in bytes, if the data is read in blocks.
    memory: int | None = None
    gaps: Gaps | None = None
    can_reread: bool = True
    # Whether blocks are summed on other machines, which send their summaries back.
    is_remote: bool = False
    # If the data is held in a shorter form than its cells: its entries, its ranks, or its sketch's sizes.
    entries: int | None = None
    ranks: tuple[int, ...] | None = None
    sizes: Sizes | None = None

    @property
    def is_dense(self) -> bool:
        """Whether a read goes through every cell."""
        return self.entries is None and self.ranks is None and self.sizes is None

    @property
    def is_array(self) -> bool:
        """Whether every cell is in memory."""
        return self.memory is None and self.is_dense
