"""The right-hand sides of an exact sweep on dense data."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from sketchtt.sources.dense.summaries import Frames
from sketchtt.train.cores import Cores, merge_cores


class HalfContractions:
    """Two reads serve a whole sweep: one for the cores left of a middle bond, and one for the others."""

    def __init__(self, shape: tuple[int, ...], project: Callable[[Frames], np.ndarray]) -> None:
        self._shape, self._project = shape, project
        bonds = range(1, len(shape)) or [1]
        self._middle = min(bonds, key=lambda bond: math.prod(shape[:bond]) + math.prod(shape[bond:]))
        # The half being swept: its first core's left rank, its modes still to come, and its right rank.
        self._half = np.empty(0)

    def around(self, cores: Cores, k: int) -> np.ndarray:
        shape, middle = self._shape, self._middle
        if k == 0:
            right = merge_cores(cores[middle:])[..., 0].T.conj() if cores[middle:] else None
            frames = Frames(right=None if right is None else right.reshape(*shape[middle:], -1))
            self._half = self._project(frames)
        elif k == middle:
            left = merge_cores(cores[:middle]).conj().reshape(*shape[:middle], -1)
            self._half = self._project(Frames(left=left))
        else:
            done = cores[k - 1].reshape(-1, cores[k].shape[0])
            self._half = done.conj().T @ self._half.reshape(len(done), -1)
        # From the far end inwards, so that each product shrinks the array.
        result = self._half
        for core in reversed(cores[k + 1 : middle if k < middle else len(cores)]):
            result = result.reshape(-1, core[0].size) @ core.reshape(len(core), -1).conj().T
        return result.reshape(cores[k].shape)


def numbers_in_halves(shape: Sequence[int], ranks: Sequence[int]) -> int:
    """Count the numbers that the two halves of an exact sweep hold."""
    sides = [math.prod(shape[:bond]) for bond in range(len(ranks))]
    numbers, rank = min((side + sides[-1] // side, rank) for side, rank in zip(sides, ranks, strict=True))
    return numbers * rank
