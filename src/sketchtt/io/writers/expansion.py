"""What every writer is given."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from sketchtt._support.progress import Progress
from sketchtt._support.tiling import Box, tile
from sketchtt.labels import Labels


class Expansion:
    """The cells of a train, in blocks of whole `chunks` and about `block_cells` cells."""

    def __init__(self, train: Any, block_cells: int, progress: Progress, labels: Labels | None) -> None:
        self.train, self.block_cells, self.progress, self.labels = train, block_cells, progress, labels
        self.shape, self.dtype = tuple(map(int, train.shape)), np.dtype(train.dtype)
        self.chunks, self.has_gaps = getattr(train, "chunks", None), getattr(train, "has_gaps", False)

    def boxes(self) -> Iterator[Box]:
        """Yield the places of the blocks."""
        return tile(self.shape, self.block_cells, chunks=self.chunks)

    def blocks(self, boxes: Iterable[Box] | None = None) -> Iterator[tuple[Box, np.ndarray]]:
        """Yield each box with its cells, and count them as written."""
        for box in boxes or self.boxes():
            block = np.asarray(self.train[box], self.dtype)
            yield box, block
            self.progress.advance(block.size)
