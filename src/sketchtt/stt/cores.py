"""The outer cores of a stored train: orthonormal bases, kept as reflections with integer normals.

Whatever the integers are, the basis is exactly orthonormal. So the error of the train is the error of its
middle core, and a basis that is rounded coarsely only gathers the energy a little less well.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sketchtt import tuning
from sketchtt._kernels.dispatch import codec_kernels
from sketchtt.stt.fields import require
from sketchtt.stt.integers import NORMALS, NumberReader, NumberWriter
from sketchtt.stt.model import scales_of

# The diagonal of the normals is 2 ** (level / 2).
LARGEST_LEVEL = 96
_LARGEST_RANK = 1024


class OuterCore(NamedTuple):
    """A basis for the joint index of some `axes`. Its `rank` coefficients take the place of the first."""

    axes: tuple[int, ...]
    rank: int
    # For each reflection, the level of its diagonal entry, and the entries after that.
    levels: np.ndarray
    normals: np.ndarray

    def basis(self) -> np.ndarray:
        """Return the orthonormal columns."""
        normals, basis = self.normals.copy(), np.eye(self.normals.shape[1], self.rank)
        np.fill_diagonal(normals, scales_of(4 * self.levels))
        codec_kernels().apply_reflections(normals, basis, np.empty(self.rank))
        return basis

    def write(self, writer: NumberWriter) -> None:
        writer.counts(len(self.axes), *self.axes, self.rank, len(self.levels))
        writer.counts(self.levels[0])
        writer.integers(np.diff(self.levels, prepend=self.levels[0]))
        writer.array(self.normals, NORMALS)


def rounded_core(axes: tuple[int, ...], vectors: np.ndarray, levels: np.ndarray, rank: int) -> OuterCore:
    """Return a core whose first columns are near `vectors`, to within about ``2 ** (1 - levels / 2)``."""
    normals = np.zeros((len(levels), len(vectors)))
    np.fill_diagonal(normals, scales_of(4 * levels))
    columns = np.array(vectors[:, : len(levels)], float, order="C")
    codec_kernels().round_reflections(columns, tuning.Entropy.basis_rounding, normals, np.empty(len(levels)))
    np.fill_diagonal(normals, 0)
    return OuterCore(axes, rank, levels, normals)


def read_core(reader: NumberReader, shape: Sequence[int], most_cells: int) -> OuterCore:
    """Decode a core for an array of this shape."""
    axes = tuple(reader.count(len(shape) - 1) for _ in range(reader.count(len(shape), 1)))
    require(list(axes) == sorted(set(axes)), "the axes of a core are out of order")
    rows = math.prod(shape[axis] for axis in axes)
    rank = reader.count(min(rows, most_cells // rows, _LARGEST_RANK), 1)
    count = reader.count(rank, 1)
    levels = reader.count(LARGEST_LEVEL) + np.cumsum(reader.integers(count))
    require(levels.min() >= 0 and levels.max() <= LARGEST_LEVEL, "a level is out of range")
    return OuterCore(axes, rank, levels, reader.array((count, rows), float, NORMALS))


def joined(array: np.ndarray, axes: Sequence[int]) -> np.ndarray:
    """Merge `axes` into the first of them, and leave the others with length 1."""
    together = np.moveaxis(array, axes, range(axes[0], axes[0] + len(axes)))
    return together.reshape(joined_shape(array.shape, axes, -1))


def separated(array: np.ndarray, axes: Sequence[int], lengths: Sequence[int]) -> np.ndarray:
    """Undo `joined`."""
    others = [length for axis, length in enumerate(array.shape) if axis not in axes]
    together = array.reshape(*others[: axes[0]], *lengths, *others[axes[0] :])
    return np.moveaxis(together, range(axes[0], axes[0] + len(axes)), axes)


def joined_shape(shape: Sequence[int], axes: Sequence[int], length: int) -> tuple[int, ...]:
    """Return the shape once `axes` have become one of this `length`."""
    return tuple(length if k == axes[0] else 1 if k in axes else n for k, n in enumerate(shape))
