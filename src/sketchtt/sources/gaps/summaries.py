"""What is summed over blocks that have gaps."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np

from sketchtt._support.memory import require_memory
from sketchtt._support.tiling import LARGEST_BLOCK_BYTES, box_offset
from sketchtt.arrays import Missing
from sketchtt.sources.dense.census import known_pieces, working_type
from sketchtt.train.cores import Cores
from sketchtt.train.expansion import fill_gaps

_FEWEST_CELLS = 1 << 16


class Filling:
    """Passes the data times `scale` on to a `summary`, with zeros or the values of a train in its gaps.

    `lost` is the squared distance of the known cells from that train.
    """

    def __init__(self, empty: Callable[[], Any], missing: Missing, scale: float, cores: Cores | None) -> None:
        self.summary = empty()
        self.lost = 0.0
        self._missing, self._scale, self._cores = missing, scale, cores

    @property
    def nbytes(self) -> int:
        return getattr(self.summary, "nbytes", 0)

    def absorb(self, block: np.ndarray, offset: tuple[int, ...], workers: int) -> None:
        is_complex = self._cores is not None and self._cores[0].dtype.kind == "c"
        dtype = working_type(np.result_type(block.dtype, np.complex64) if is_complex else block.dtype)
        block = block.astype(dtype) if is_complex and block.dtype.kind != "c" else block
        # The copy is no larger than the block, for which the budget has room.
        most = max(_FEWEST_CELLS, min(block.nbytes, LARGEST_BLOCK_BYTES) // dtype.itemsize)
        for cells, gaps, box in known_pieces(block, offset, self._missing, self._scale, dtype, most):
            if self._cores is not None:
                part = [core[:, side] for core, side in zip(self._cores, box, strict=True)]
                self.lost += fill_gaps(cells, gaps, part, workers)
            self.summary.absorb(cells, box_offset(box), workers)

    def merge(self, other: Self) -> None:
        self.summary.merge(other.summary)
        self.lost += other.lost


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
