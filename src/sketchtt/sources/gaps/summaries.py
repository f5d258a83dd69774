"""What is summed over blocks that have gaps."""

from typing import Any, Self

import numpy as np

from sketchtt._support.memory import require_memory
from sketchtt.arrays import Missing
from sketchtt.sources.dense.filling import known_pieces, working_type


class KnownWhole:
    """The data times `scale` in one array, with zeros in its gaps, and a mask of those."""

    def __init__(self, shape: tuple[int, ...], dtype: np.dtype, order: Any, missing: Missing, scale: float):
        self.nbytes = np.prod(shape, dtype=object) * (dtype.itemsize + 1)
        require_memory(self.nbytes, "a copy of the data to fill in", "pass it as a file or a memory map")
        self.cells, self.gaps = np.zeros(shape, dtype, order), np.zeros(shape, bool, order)
        self._missing, self._scale = missing, scale

    def absorb(self, block: np.ndarray, offset: tuple[int, ...], workers: int) -> None:
        for piece in known_pieces(block, offset, self._missing, self._scale, working_type(block.dtype)):
            self.cells[piece.box], self.gaps[piece.box] = piece.cells, piece.gaps

    def merge(self, other: Self) -> None:
        self.cells += other.cells
        self.gaps |= other.gaps


class KnownList:
    """The coordinates and the values of the known cells, block by block."""

    def __init__(self, missing: Missing) -> None:
        self.coords: list[np.ndarray] = []
        self.values: list[np.ndarray] = []
        self._missing = missing

    @property
    def nbytes(self) -> int:
        return sum(part.nbytes for part in (*self.coords, *self.values))

    def absorb(self, block: np.ndarray, offset: tuple[int, ...], workers: int) -> None:
        gaps = self._missing.gaps_of(block, offset)
        is_known = np.ones(block.shape, bool) if gaps is None else ~gaps
        self.coords.append(np.array(np.nonzero(is_known), np.int32) + np.array(offset, np.int32)[:, None])
        self.values.append(np.asarray(block)[is_known])

    def merge(self, other: Self) -> None:
        self.coords += other.coords
        self.values += other.values
