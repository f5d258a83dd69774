"""The right-hand sides of an exact sweep on dense data."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from sketchtt.sources.dense.summaries import Frames
from sketchtt.sources.source import Contractions
from sketchtt.train.cores import Cores
from sketchtt.train.ranks import middle_bond


class HalfContractions(Contractions):
    """Two reads serve a whole sweep: one for the cores left of a middle bond, and one for the others.

    A product short of that bond is a frame: a matrix between its cells and its rank. One that reaches the
    bond is the data projected on that frame, which each further core shrinks.
    """

    def __init__(self, shape: tuple[int, ...], project: Callable[[Frames], np.ndarray]) -> None:
        super().__init__(np.ones((1, 1)), np.ones((1, 1)))
        self._shape, self._project = shape, project
        self._middle = middle_bond(shape)

    def extend_left(self, product: np.ndarray, core: np.ndarray, k: int) -> np.ndarray:
        columns = core.conj().reshape(-1, core.shape[2])
        if k >= self._middle:
            return columns.T @ product.reshape(len(columns), -1)
        frame = (product @ columns.reshape(len(core), -1)).reshape(-1, core.shape[2]) if k else columns
        if k + 1 < self._middle:
            return frame
        return self._project(Frames(left=frame.reshape(*self._shape[: k + 1], -1)))

    def extend_right(self, product: np.ndarray, core: np.ndarray, k: int) -> np.ndarray:
        rows = core.conj().reshape(len(core), -1)
        if k < self._middle:
            return product.reshape(-1, rows.shape[1]) @ rows.T
        is_last = k == len(self._shape) - 1
        frame = rows if is_last else (rows.reshape(-1, len(product)) @ product).reshape(len(core), -1)
        if k > self._middle:
            return frame
        return self._project(Frames(right=frame.T.reshape(*self._shape[k:], -1)))

    def around(self, cores: Cores, k: int) -> np.ndarray:
        if len(cores) == 1:
            return self._project(Frames()).reshape(cores[0].shape)
        left, right = self.sides(cores, k)
        # At either end the frame is the number 1, and a product with it would only copy a core.
        if k < self._middle:
            result = left.T @ right.reshape(len(left), -1) if k else right
        else:
            result = left.reshape(-1, right.shape[1]) @ right.T if k < len(cores) - 1 else left
        return result.reshape(cores[k].shape)


def numbers_in_halves(shape: Sequence[int], ranks: Sequence[int]) -> int:
    """Count the numbers that the two halves of an exact sweep hold."""
    sides = [math.prod(shape[:bond]) for bond in range(len(ranks))]
    numbers, rank = min((side + sides[-1] // side, rank) for side, rank in zip(sides, ranks, strict=True))
    return numbers * rank
