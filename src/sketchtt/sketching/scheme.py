"""What a one-pass sketch keeps: its groups of modes, their sketch sizes and their hashes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..train.ranks import feasible_ranks
from .grouping import Grouping, Shape, lean_groups
from .hashes import LARGEST_INDEX, PolynomialHash, draw_hashes
from .sizes import END_ROWS, INNER_ROWS, PROBE_SIZE, SMALLEST_SIZE, rows_for, unknowns
from .target import Target

Hashes = tuple[PolynomialHash, ...]

# Rows for each unknown below which a fit is mostly noise.
_FEWEST_ROWS = 2


@dataclass(frozen=True)
class Scheme:
    """Three independent TensorSketches: for the inner groups, for the two end groups, and for the probe."""

    grouping: Grouping
    inner: Hashes
    ends: Hashes
    probe: Hashes

    @cached_property
    def targets(self) -> list[Target]:
        """The sketch of each group, and then the probe, which keeps none."""
        last = len(self.grouping.groups) - 1
        kept = [Target(self.ends if g in (0, last) else self.inner, g) for g in range(last + 1)]
        return [*kept, Target(self.probe, None)]

    @property
    def sketch_size(self) -> int:
        """The number of rows of an inner group's sketch."""
        return self.inner[0].size

    def bond_ranks(self, ranks: Sequence[int]) -> list[int]:
        """Return those of the d + 1 `ranks` that lie between groups."""
        return [ranks[edge] for edge in self.grouping.edges]

    def rows_per_unknown(self, bonds: Sequence[int]) -> float:
        """Return the least that any group's sketch has, with ranks `bonds` between the groups."""
        return min(target.size / count for target, count in zip(self.targets, unknowns(bonds), strict=False))

    def require_support(self, ranks: Sequence[int]) -> None:
        """Refuse ranks that the sketch is too small for, and name the size that they need."""
        bonds = self.bond_ranks(ranks)
        if len(bonds) == 2 or self.rows_per_unknown(bonds) >= _FEWEST_ROWS:
            return
        inner, ends = _counts(bonds)
        least = _FEWEST_ROWS * max([*inner, ends])
        if _end_size(least, len(bonds) - 1) < _FEWEST_ROWS * ends:
            least = 4 * _FEWEST_ROWS * ends
        advised = max(rows_for(sum(inner), INNER_ROWS), rows_for(ends, END_ROWS))
        raise ValueError(
            f"rank {max(ranks)} needs a sketch_size of at least {least}, and {advised} for an error near the "
            f"best, but this sketch has sketch_size {self.sketch_size}; "
            "lower the rank or sketch the data again"
        )


def scheme_of_size(shape: Shape, size: int, rng: np.random.Generator, family: str) -> Scheme:
    """Draw a scheme with `size` rows for the inner groups."""
    grouping = lean_groups(shape)
    return _draw(grouping, size, _end_size(size, len(grouping.groups)), rng, family)


def scheme_for_rank(
    shape: Shape, rank: Any, rng: np.random.Generator, family: str, share: float = 1
) -> Scheme:
    """Draw the default scheme for `rank`, or one with only `share` of its rows."""
    grouping = lean_groups(shape)
    ranks = feasible_ranks([length or LARGEST_INDEX for length in shape], rank)
    inner, ends = _counts([ranks[edge] for edge in grouping.edges])
    end_size = rows_for(ends, math.ceil(END_ROWS * share))
    inner_size = rows_for(sum(inner), math.ceil(INNER_ROWS * share)) if inner else end_size
    return _draw(grouping, inner_size, end_size, rng, family)


def smallest_scheme(shape: Shape, rank: Any, rng: np.random.Generator, family: str) -> Scheme:
    """Draw the default scheme for `rank`, or keep the tensor itself where that takes less memory."""
    scheme = scheme_for_rank(shape, rank, rng, family)
    whole = Grouping(shape, (0, len(shape)))
    numbers = sum(math.prod(target.shape(scheme.grouping.sizes)) for target in scheme.targets[:-1])
    if None in shape or whole.sizes[0] > min(numbers, LARGEST_INDEX):
        return scheme
    return _draw(whole, scheme.sketch_size, 1, rng, family)


def _counts(bonds: Sequence[int]) -> tuple[list[int], int]:
    """Return the unknowns a slice of each inner group, and the most of the two ends."""
    counts = unknowns(bonds)
    return counts[1:-1], max(counts[0], counts[-1])


def _end_size(size: int, groups: int) -> int:
    """An end has r unknowns a slice where an inner group has r², so it gets a quarter of the rows."""
    return size if groups == 2 else max(size // 4, min(size, SMALLEST_SIZE))


def _draw(grouping: Grouping, inner: int, ends: int, rng: np.random.Generator, family: str) -> Scheme:
    # With a single group nothing is hashed, and the sketch is the tensor.
    sizes = inner, ends if len(grouping.groups) > 1 else 1, PROBE_SIZE
    return Scheme(grouping, *(draw_hashes(grouping.sizes, size, rng, family) for size in sizes))
