"""Samples of an array, from which the encoder judges it."""

import math
from functools import lru_cache

import numpy as np

_GOLDEN = (math.sqrt(5) - 1) / 2


def even_places(count: int) -> np.ndarray:
    """Return a place in each unit interval. Their drift keeps them out of step with the rows of an array."""
    return np.arange(count) + np.arange(1, count + 1) * _GOLDEN % 1


@lru_cache(16)
def sampled_boxes(shape: tuple[int, ...], cells: int, count: int) -> list[tuple[slice, ...]]:
    """Return `count` boxes of up to so many `cells`, from all over an array. One box lies in its middle."""
    sides = list(shape)
    # Long lines are quick to code, and the rank of a matrix shows only beside a longer side.
    weights = [1] * (len(sides) - 1) + [4 if sum(side > 1 for side in sides) == 2 else 2]
    while math.prod(sides) > cells:
        axis = max(range(len(sides)), key=lambda k: (sides[k] > 1) * sides[k] / weights[k])
        sides[axis] = sides[axis] * 9 // 10
    strides = [1 / count, *(_GOLDEN**-k for k in range(1, len(sides)))]
    boxes = []
    for number in range(count):
        shares = [(number + 0.5) * stride % 1 if count > 1 else 0.5 for stride in strides]
        starts = [
            int(share * (length - side)) for share, length, side in zip(shares, shape, sides, strict=True)
        ]
        boxes.append(tuple(slice(start, start + side) for start, side in zip(starts, sides, strict=True)))
    return boxes
