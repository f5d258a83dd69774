"""Samples that favour the parts of an array which will take most of its bits."""

import math

import numpy as np

from sketchtt import tuning

_GOLDEN = (math.sqrt(5) - 1) / 2


def even_places(count: int) -> np.ndarray:
    """Return a place in each unit interval. Their drift keeps them out of step with the rows of an array."""
    return np.arange(count) + np.arange(1, count + 1) * _GOLDEN % 1


def sampled_boxes(array: np.ndarray) -> list[np.ndarray]:
    """Return some boxes from all over `array`, or all of it if it is small."""
    parts, cells = tuning.Estimates.parts, tuning.Estimates.part_cells
    if array.size <= parts * cells:
        return [array]
    sides = np.array(array.shape)
    while sides.prod() > cells:
        sides[sides.argmax()] = (sides.max() + 1) // 2
    shares = np.outer(np.arange(parts) + 0.5, [1 / parts, *_GOLDEN ** -np.arange(1, array.ndim)]) % 1
    corners = (shares * (array.shape - sides)).astype(int)
    return [array[tuple(map(slice, corner, corner + sides))] for corner in corners]


def sampled_runs(array: np.ndarray) -> list[np.ndarray]:
    """Return some runs of cells that follow one another in a contiguous array."""
    cells = tuning.Estimates.part_cells
    count = max(1, min(tuning.Estimates.parts // 2, array.size // cells))
    starts = ((np.arange(count) + 0.5) / count * max(array.size - cells, 0)).astype(int)
    return [array.reshape(-1)[start : start + cells] for start in starts]


def systematic_sample(importance: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Return at most `size` indices, drawn in proportion to `importance`, and how many each stands for."""
    if len(importance) <= size:
        return np.arange(len(importance)), np.ones(len(importance))
    chances = importance.astype(float) + 1e-30
    for _ in range(3):
        chances = np.minimum(chances * (size / chances.sum()), 1)
    drawn = np.searchsorted(np.cumsum(np.where(chances < 1, chances, 0)), even_places(size))
    chosen = np.union1d(drawn[drawn < len(chances)], np.flatnonzero(chances == 1))
    return chosen, 1 / chances[chosen]
