"""What a one-pass sketch keeps: its groups of modes, their sketch sizes and their hashes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sketchtt.sketching.grouping import Grouping, Shape, lean_groups
from sketchtt.sketching.hashes import LARGEST_INDEX, PolynomialHash, draw_hashes
from sketchtt.sketching.hashing import Hashing
from sketchtt.sketching.sizes import END_ROWS, FEWEST_ROWS, INNER_ROWS, PROBE_SIZE, SMALLEST_SIZE, rows_for
from sketchtt.train.ranks import feasible_ranks, unknowns

Hashes = tuple[PolynomialHash, ...]


@dataclass(frozen=True)
class Sizes:
    """The rows of the sketch of each inner group, and of each of the two end groups."""

    grouping: Grouping
    inner: int
    ends: int

    @classmethod
    def given(cls, shape: Shape, size: int) -> "Sizes":
        """Return the sizes for a user's `sketch_size`."""
        grouping = lean_groups(shape)
        return cls(grouping, size, _end_size(size, len(grouping.groups)))

    @classmethod
    def for_rank(cls, shape: Shape, rank: Any, share: float = 1) -> "Sizes":
        """Return the default sizes for `rank`, or `share` of them."""
        grouping = lean_groups(shape)
        ranks = feasible_ranks([length or LARGEST_INDEX for length in shape], rank)
        inner, ends = _counts([ranks[edge] for edge in grouping.edges])
        end_size = rows_for(ends, math.ceil(END_ROWS * share))
        return cls(grouping, rows_for(inner, math.ceil(INNER_ROWS * share)) if inner else end_size, end_size)

    def or_whole(self) -> "Sizes":
        """Return these sizes, or those that keep the tensor itself if that takes less memory."""
        shape, lengths = self.grouping.shape, self.grouping.sizes
        numbers = sum(rows * length for rows, length in zip(self.rows, lengths, strict=True))
        if None in shape or math.prod(lengths) > min(numbers, LARGEST_INDEX):
            return self
        return Sizes(Grouping(shape, (0, len(shape))), self.inner, 1)

    @property
    def is_whole(self) -> bool:
        """Whether there is a single group. Nothing is then hashed, and the sketch is the tensor."""
        return len(self.grouping.groups) == 1

    @property
    def rows(self) -> list[int]:
        """The rows of each group's sketch."""
        return (
            [1] if self.is_whole else [self.ends, *[self.inner] * (len(self.grouping.groups) - 2), self.ends]
        )

    def bond_ranks(self, ranks: Sequence[int]) -> list[int]:
        """Return those of the d + 1 `ranks` that lie between groups."""
        return [ranks[edge] for edge in self.grouping.edges]

    def suited_bonds(self) -> list[int]:
        """Return the rank between groups at which these sizes are near their best."""
        inner = len(self.rows) - 2
        rank = math.isqrt(self.inner // (INNER_ROWS * inner)) if inner > 0 else self.ends // END_ROWS
        return [1, *[max(1, rank)] * (inner + 1), 1]

    def rows_per_unknown(self, bonds: Sequence[int]) -> float:
        """Return the least that any group's sketch has, with ranks `bonds` between the groups."""
        return min(rows / count for rows, count in zip(self.rows, unknowns(bonds), strict=True))

    def require_support(self, ranks: Sequence[int], advice: str = "sketch the data with more rows") -> None:
        """Refuse ranks that the sketch is too small for, and name the size that they need."""
        bonds = self.bond_ranks(ranks)
        if self.is_whole or self.rows_per_unknown(bonds) >= FEWEST_ROWS:
            return
        inner, ends = _counts(bonds)
        least = FEWEST_ROWS * max(unknowns(bonds))
        if _end_size(least, len(bonds) - 1) < FEWEST_ROWS * ends:
            least = 4 * FEWEST_ROWS * ends
        advised = max(rows_for(inner, INNER_ROWS), rows_for(ends, END_ROWS))
        raise ValueError(
            f"rank {max(ranks)} needs a sketch_size of at least {least}, and {advised} for an error near the "
            f"best, but sketch_size is {self.inner}; lower the rank, or {advice}"
        )

    def draw(self, rng: np.random.Generator, family: str) -> "Scheme":
        """Draw hashes of these sizes."""
        sizes = self.inner, self.rows[0], PROBE_SIZE
        return Scheme(self.grouping, *(draw_hashes(self.grouping.sizes, m, rng, family) for m in sizes))


@dataclass(frozen=True)
class Scheme:
    """Three independent TensorSketches: for the inner groups, for the two end groups, and for the probe."""

    grouping: Grouping
    inner: Hashes
    ends: Hashes
    probe: Hashes

    @cached_property
    def sizes(self) -> Sizes:
        """The scheme without its random hashes."""
        return Sizes(self.grouping, self.inner[0].size, self.ends[0].size)

    @cached_property
    def hashings(self) -> list[Hashing]:
        """The sketch of each group, and then the probe, which keeps none."""
        last = len(self.grouping.groups) - 1
        kept = [Hashing(self.ends if g in (0, last) else self.inner, g) for g in range(last + 1)]
        return [*kept, Hashing(self.probe, None)]


def _counts(bonds: Sequence[int]) -> tuple[int, int]:
    """Return the unknowns a slice of all inner groups together, and the most of the two ends."""
    counts = unknowns(bonds)
    return sum(counts[1:-1]), max(counts[0], counts[-1])


def _end_size(size: int, groups: int) -> int:
    """An end has r unknowns a slice where an inner group has r², so it gets a quarter of the rows."""
    return size if groups == 2 else max(size // 4, min(size, SMALLEST_SIZE))
