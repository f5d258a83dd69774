"""Samples that favour the parts of an array which will take most of its bits."""

import math
from collections.abc import Iterator

import numpy as np

_GOLDEN = (math.sqrt(5) - 1) / 2


def even_places(count: int) -> np.ndarray:
    """Return a place in each unit interval. Their drift keeps them out of step with the rows of an array."""
    return np.arange(count) + np.arange(1, count + 1) * _GOLDEN % 1


def sampled_boxes(array: np.ndarray, count: int, cells: int) -> Iterator[np.ndarray]:
    """Yield `count` boxes of about so many `cells` from all over `array`, or else all of it."""
    if array.size <= count * cells:
        yield array
        return
    sides = list(array.shape)
    while math.prod(sides) > cells:
        sides[int(np.argmax(sides))] = (max(sides) + 1) // 2
    for number in range(count):
        shares = (
            (number + 0.5) * _GOLDEN ** -np.arange(array.ndim) / count ** (np.arange(array.ndim) == 0)
        ) % 1
        starts = (shares * (np.array(array.shape) - sides)).astype(int)
        yield array[tuple(map(slice, starts, starts + sides))]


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
