"""The flops and bytes of the steps of TT-SVD, counted for one cell and in a common unit of time."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from sketchtt import tuning
from sketchtt.linalg.truncation import Precision


class Read(NamedTuple):
    """How to get a short side: of so many modes, and from a sketch of this size unless that is 0."""

    cost: float
    modes: int
    sketch_size: int


class Costs(tuning.Costs):
    """What the machine charges for each step."""

    def short_side(self, side: int, precision: Precision) -> float:
        """Return the cost of the Gram matrix, or of the QR factor, of `side` rows."""
        gram = precision.gram
        return self.read + side * (self.qr if gram is None else 1 if gram.char in "fF" else self.double)

    def projection(self, rank: float, side: float) -> float:
        """Return the cost of projecting `side` rows on `rank` vectors."""
        return self.read + 2 * rank + self.write * rank / side

    def is_short(self, side: int, cells: int, precision: Precision) -> bool:
        """Say whether the whole spectrum of a side costs less than iteration for a part of it."""
        return side <= self.longest_side and (
            self.short_side(side, precision) <= self.iteration + 20 * self.call / cells
        )

    def cheapest_read(
        self, side: int, modes: Sequence[int], ranks: Callable[[int], float], cells: int, precision: Precision
    ) -> Read:
        """Choose how to shrink the data from an end of `side` rows, next to which lie `modes`.

        ``ranks(count)`` guesses the rank after so many modes. More of them cost more flops, but shrink the
        data further. If later steps are like this one, their costs form a geometric series.
        """
        best = Read(math.inf, 1, 0)
        for count, length in enumerate(modes[:-1], 1):
            side *= length
            # A later bond must be left, to make up for what a sketch misjudges.
            may_sketch = precision.may_sketch and count + 1 < len(modes)
            exact = self.short_side(side, precision) + self.call / cells
            is_long = side**2 > cells or not self.is_short(side, cells, precision)
            if min(exact, self.sketch if may_sketch else exact) > best.cost or (count > 1 and is_long):
                break
            rank = ranks(count)
            size = math.ceil(self.sketch_columns * max(rank, side / 12))
            sketched = self.sketch + (size * side * (side + 4 * self.write) + 3 * self.call) / cells
            step, size = (sketched, size) if may_sketch and sketched < exact else (exact, 0)
            cost = (step + self.projection(rank, side)) / (1 - rank / side) if rank < side else math.inf
            best = Read(cost, count, size) if cost <= best.cost else best
        return best


COSTS = Costs()
