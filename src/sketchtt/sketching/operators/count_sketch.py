"""CountSketch as a linear operator."""

import math

import numpy as np
from numpy.typing import ArrayLike

from sketchtt._kernels.dispatch import kernels
from sketchtt._support.checks import Seed, positive_integer
from sketchtt._support.memory import require_memory
from sketchtt.sketching.hashes import LARGEST_SIZE
from sketchtt.sketching.operators.tables import draw_tables, explicit_matrix, for_kernel
from sketchtt.train.cores import core_type, numeric_array


class CountSketch:
    """The m × n matrix with one entry of ±1 in each column.

    For fixed x and y, ``(S @ x) · (S @ y)`` estimates ``x · y`` without bias, with a variance of at most
    ``2 ‖x‖² ‖y‖² / m``. Applying S takes one addition for each number.

    Parameters
    ----------
    n : int
        The length of the vectors to sketch.
    sketch_size : int
        The length m of their sketches.
    rng : int or numpy.random.Generator, optional
        The source of randomness.
    hashes : {"independent", "contiguous"}, optional
        Buckets that are 3-wise independent, or that run consecutively from random starts. Signs are 4-wise
        independent in both.

    Examples
    --------
    >>> CountSketch.from_tables([0, 1, 0], [1, -1, -1], sketch_size=2) @ [5.0, 2.0, 1.0]
    array([ 4., -2.])
    """

    def __init__(self, n: int, sketch_size: int, *, rng: Seed = None, hashes: str = "independent") -> None:
        self._size = positive_integer(sketch_size, "sketch_size", LARGEST_SIZE)
        (self._tables,) = draw_tables([n], self._size, rng, hashes)

    @classmethod
    def from_tables(cls, buckets: ArrayLike, signs: ArrayLike, sketch_size: int) -> "CountSketch":
        """Build the operator from explicit hashes.

        Parameters
        ----------
        buckets : array_like of int
            The row, from 0 to ``sketch_size - 1``, of the entry in each column.
        signs : array_like
            That entry, 1 or -1.
        sketch_size : int
            The number of rows.

        Returns
        -------
        CountSketch
            The operator, with its own copy of the tables.
        """
        size = positive_integer(sketch_size, "sketch_size", LARGEST_SIZE)
        rows, entries = numeric_array(buckets, "buckets"), numeric_array(signs, "signs")
        if rows.ndim != 1 or not rows.size or rows.shape != entries.shape:
            raise ValueError(
                f"buckets and signs must be vectors of one length, not {rows.shape} and {entries.shape}"
            )
        if rows.dtype.kind not in "iu" or rows.min() < 0 or rows.max() >= size:
            raise ValueError(f"buckets must be integers from 0 to {size - 1}")
        if not np.isin(entries, (-1, 1)).all():
            raise ValueError("signs must be 1 or -1")
        operator = cls.__new__(cls)
        operator._size, operator._tables = size, (rows.astype(np.int32), entries.real.astype(float))
        return operator

    @property
    def buckets(self) -> np.ndarray:
        """A copy of the 0-based bucket of each index."""
        return self._tables[0].copy()

    @property
    def signs(self) -> np.ndarray:
        """A copy of the sign of each index."""
        return self._tables[1].copy()

    @property
    def shape(self) -> tuple[int, int]:
        """The shape (m, n) of the matrix."""
        return self._size, len(self._tables[0])

    def apply(self, x: ArrayLike, axis: int = 0) -> np.ndarray:
        """Return the mode product of `x` with the operator. ``S @ x`` is ``S.apply(x)``.

        Parameters
        ----------
        x : array_like
            A vector, a matrix, a core or any other array.
        axis : int, optional
            The axis of length n.

        Returns
        -------
        numpy.ndarray
            The array with that axis of length m.
        """
        array = numeric_array(x, "x")
        size, length = self.shape
        axis = np.lib.array_utils.normalize_axis_index(axis, array.ndim)
        if array.shape[axis] != length:
            raise ValueError(
                f"axis {axis} of x has length {array.shape[axis]}, but the operator takes {length}"
            )
        before, after = array.shape[:axis], array.shape[axis + 1 :]
        core = for_kernel(array).reshape(math.prod(before), length, math.prod(after))
        require_memory(core.nbytes // length * size, "the sketch")
        out = np.empty((len(core), core.shape[2], size), core.dtype)
        if out.size:
            kernels().count_sketch_core(core, *self._tables, out)
        return (
            out.transpose(0, 2, 1).reshape(*before, size, *after).astype(core_type(array.dtype), copy=False)
        )

    __matmul__ = apply

    def to_matrix(self) -> np.ndarray:
        """Write the operator out.

        Returns
        -------
        numpy.ndarray
            The dense m × n matrix.
        """
        return explicit_matrix([self._tables], self._size)

    def __repr__(self) -> str:
        return f"CountSketch(n={self.shape[1]}, sketch_size={self._size})"
