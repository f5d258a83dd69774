"""The flops and bytes of the steps of TT-SVD, counted for one cell and in a common unit of time."""

import math
from collections.abc import Sequence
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

    def modes_to_read(
        self, stored_rank: int, rank: int, modes: Sequence[int], cells: int, precision: Precision
    ) -> int:
        """Return how many of `modes` one short side should cover, after an end that has reached `rank`.

        More modes cost more flops, but shrink the data further. If later steps are like this one, their
        costs form a geometric series.
        """
        guess, side = max(4.0, 1.25 * rank), stored_rank
        costs: list[float] = []
        for length in modes[:-1]:
            side *= length
            if costs and (side**2 > cells or not self.is_short(side, cells, precision)):
                break
            step = self.short_side(side, precision) + self.projection(guess, side) + self.call / cells
            costs.append(step / (1 - guess / side) if guess < side else math.inf)
        return len(costs) - costs[::-1].index(min(costs))
