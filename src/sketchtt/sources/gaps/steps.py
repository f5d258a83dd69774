"""The difference of two trains that are close, in a form that single precision can hold."""

import math
from typing import NamedTuple

import numpy as np

from sketchtt._support.magnitude import squared_norm
from sketchtt.train.cores import Cores, core_times


class Step(NamedTuple):
    """A train of norm 1 or 0, times its `length`."""

    cores: Cores
    length: float


def step_between(start: Cores, end: Cores, dtype: np.dtype, workers: int) -> Step:
    """Return the step from a left-orthogonal `start` to a right-orthogonal `end`, which have several cores.

    It is a sum of orthogonal terms that cannot cancel: cores of `start`, one change, and cores of `end`.
    """
    changes, overlap = [], np.ones((1, 1))
    for own, other in zip(start[:0:-1], end[:0:-1], strict=True):
        carried = core_times(own, overlap, workers).reshape(len(own), -1)
        rows = other.reshape(len(other), -1)
        overlap = carried @ rows.conj().T
        changes.append((overlap @ rows - carried).reshape(len(own), *other.shape[1:]))
    changes.append(end[0] - core_times(start[0], overlap, workers))
    length = math.sqrt(sum(map(squared_norm, changes)))
    cores = []
    for own, other, change in zip(start, end, changes[::-1], strict=True):
        rows_before, size, columns = other.shape
        core = np.zeros((rows_before + len(own), size, columns + own.shape[2]), dtype)
        core[:rows_before, :, :columns] = other
        core[rows_before:, :, :columns] = change / (length or 1.0)
        core[rows_before:, :, columns:] = own
        cores.append(core)
    return Step([cores[0][1:], *cores[1:-1], cores[-1][..., :1].copy()], length)
