"""What the coder expects of the integers in an array, before it has seen them. All of it is format."""

import math
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from sketchtt.stt.fields import Reader, require

# Levels are eighths of a factor of two. These are 2 ** (k / 8) in 1024ths.
_EIGHTHS = np.array([1024, 1117, 1218, 1328, 1448, 1579, 1722, 1878]) / 1024
_LINE_LEVELS, _COLUMN_LEVELS = (-24 * 8, 52 * 8), (-30 * 8, 30 * 8)
# A level covers at least this many integers, so that it saves more than it costs.
_LEAST_COVER = 96


class Model(NamedTuple):
    """The form that the kernels take. An array is a list of lines along its last axis."""

    line_scales: np.ndarray
    column_scales: np.ndarray
    # How many lines back each neighbouring line lies.
    distances: np.ndarray = np.zeros(0, np.int64)
    weights: np.ndarray = np.ones(4, np.float32)
    # With two passes, the odd columns are coded after the even ones, and know them.
    passes: int = 1
    has_trellis: bool = False
    # Whether line l begins at column l + 1.
    is_triangular: bool = False


def scales_of(levels: np.ndarray) -> np.ndarray:
    """Return about ``2 ** (levels / 8)``, with the same bits on every machine."""
    return np.ldexp(_EIGHTHS[levels & 7], (levels >> 3).astype(np.intc))


def grouping(shape: Sequence[int], axis: int) -> tuple[int, int]:
    """Return how many indices of an axis share a level, and the unit in which the levels are stored."""
    cover = math.prod(shape) // shape[axis]
    return -(-_LEAST_COVER // cover), 1 if cover >= 2048 else 2 if cover >= 128 else 4


def level_counts(shape: Sequence[int]) -> list[int]:
    """Return how many levels are stored for each axis."""
    return [-(-length // grouping(shape, axis)[0]) for axis, length in enumerate(shape)]


def flat_model(level: int, length: int) -> Model:
    """Return the model of one line whose numbers are all of one size."""
    return Model(scales_of(np.array([4 * (level - 8)])).astype(np.float32), np.ones(length, np.float32))


def model_of(shape: Sequence[int], levels: list[np.ndarray], has_trellis: bool, is_triangular: bool) -> Model:
    """Expand the stored levels of each axis. An integer's scale is the product over its indices."""
    full = []
    for axis, stored in enumerate(levels):
        group, unit = grouping(shape, axis)
        full.append(np.repeat(stored * unit, group)[: shape[axis]])
    by_line = reduce(lambda outer, inner: np.add.outer(outer, inner).ravel(), full[:-1])
    lines, columns = np.clip(by_line, *_LINE_LEVELS), np.clip(full[-1], *_COLUMN_LEVELS)
    line_scales, column_scales = (scales_of(part).astype(np.float32) for part in (lines, columns))
    return Model(line_scales, column_scales, has_trellis=has_trellis, is_triangular=is_triangular)


def read_weights(reader: Reader, model: Model, shape: Sequence[int], passes: int) -> Model:
    """Give `model` its neighbours and their stored weights. It has none if `passes` is 0."""
    if not passes:
        return model
    distances = neighbour_distances(shape)
    packed = np.frombuffer(reader.take(len(distances) + 2), np.uint8)
    require(packed[0] & 15, "a weight is zero")
    weights = np.stack([packed & 15, packed >> 4], 1).ravel().astype(np.float32) ** 2
    return model._replace(distances=distances, weights=weights * weight_units(len(distances)), passes=passes)


def neighbour_distances(shape: Sequence[int]) -> np.ndarray:
    """Return the lines that serve as neighbours: the nearest along up to three leading axes."""
    strides = [math.prod(shape[axis + 1 : -1]) for axis in range(len(shape) - 1) if shape[axis] > 1][::-1]
    wanted = [1, 2, 3]
    if len(strides) > 1:
        wanted += [strides[1] - 1, strides[1], strides[1] + 1, 2 * strides[1]]
    wanted += strides[2:3] if len(strides) > 1 else [4]
    return np.array(sorted({distance for distance in wanted if distance < math.prod(shape[:-1])}), np.int64)


def weight_units(taps: int) -> np.ndarray:
    """Return what a stored weight of 1 stands for. A stored w stands for w² times that."""
    return np.array([1 / 128, *[1 / 256, 1 / 1024] * taps, 1 / 128, 1 / 512, 1 / 512], np.float32)
