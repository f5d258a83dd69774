"""What one sketch keeps and what it hashes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sketchtt.sketching.hashes import Hash


@dataclass(frozen=True)
class Hashing:
    """One sketch: a row for each index of group `keep` (one row for ``None``), the other groups hashed."""

    hashes: tuple[Hash, ...]
    keep: int | None

    @property
    def size(self) -> int:
        """The number of buckets."""
        return self.hashes[0].size

    def shape(self, rows: Sequence[int]) -> tuple[int, int]:
        """Return the shape of the sketch when the groups have `rows` indices."""
        return 1 if self.keep is None else rows[self.keep], self.size

    def zeros(self, rows: Sequence[int], dtype: type = float, layout: str = "C") -> np.ndarray:
        """Return an empty sketch, to which data in the memory order `layout` adds in contiguous runs."""
        line = len(rows) - 1 if layout == "C" else 0
        return np.zeros(self.shape(rows), dtype, "F" if self.keep == line else "C")
