"""The flops and bytes of the steps of TT-SVD, counted for one cell and in a common unit of time."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from sketchtt.linalg.truncation import Precision


class Costs(NamedTuple):
    """What the machine charges. `planning.tuning` gives the values and their reasons."""

    read: float
    write: float
    call: float
    double: float
    qr: float
    iteration: float
    longest_side: int
    sampled_side: int
    sampled_from: int
    clear_gain: float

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
    ) -> tuple[float, int]:
        """Return the cost of shrinking the data from an end of `side` rows, and the `modes` to take at once.

        ``ranks(count)`` guesses the rank after so many modes. More of them cost more flops, but shrink the
        data further. If later steps are like this one, their costs form a geometric series.
        """
        best = math.inf, 1
        for count, length in enumerate(modes[:-1], 1):
            side *= length
            step = self.short_side(side, precision) + self.call / cells
            if step > best[0] or (
                count > 1 and (side**2 > cells or not self.is_short(side, cells, precision))
            ):
                break
            rank = ranks(count)
            cost = (step + self.projection(rank, side)) / (1 - rank / side) if rank < side else math.inf
            best = (cost, count) if cost <= best[0] else best
        return best
