"""Dense data that is visited block by block."""

import math
from collections.abc import Callable, Iterator
from typing import Protocol, Self, TypeVar

import numpy as np

from .._support.progress import Progress

Block = tuple[tuple[int, ...], np.ndarray]


class Summary(Protocol):
    """A sum over blocks, which may arrive in any order and be summed in separate processes."""

    def absorb(self, block: np.ndarray, offset: tuple[int, ...], workers: int) -> None:
        """Add the block whose first cell is at `offset`. The block is neither changed nor kept."""

    def merge(self, other: Self) -> None:
        """Add the summary of other blocks to this one, in place."""


AnySummary = TypeVar("AnySummary", bound=Summary)


class BlockSource:
    """Dense data. A subclass supplies `blocks`, or `_reduce` if the blocks live elsewhere."""

    def __init__(self, shape: tuple[int, ...], dtype: np.dtype) -> None:
        self.shape = shape
        self.dtype = dtype
        self.passes = 0
        self.workers = 1
        self.progress = Progress()

    def blocks(self, start: int = 0) -> Iterator[Block]:
        """Yield ``(offset, block)`` for every block from number `start` on, always in the same order.

        A block may have any memory layout, and is valid only until the next one is requested.
        """
        raise NotImplementedError

    def reduce(self, empty: Callable[[], AnySummary]) -> AnySummary:
        """Read the data once and return its summary. `empty` makes a summary of nothing, and pickles."""
        self.passes += 1
        return self._reduce(empty)

    def _reduce(self, empty: Callable[[], AnySummary]) -> AnySummary:
        summary = empty()
        self.progress.stage(f"pass {self.passes}", math.prod(self.shape))
        for offset, block in self.blocks():
            summary.absorb(block, offset, self.workers)
            self.progress.advance(block.size)
        return summary
