"""CountSketch as a linear operator."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sketchtt._support.checks import Seed, positive_integer
from sketchtt.sketching.hashes import LARGEST_SIZE, Tables
from sketchtt.sketching.operators.base import SketchOperator
from sketchtt.sketching.operators.blocks import sketch_in_blocks
from sketchtt.sketching.operators.factors import Factors
from sketchtt.sketching.operators.mode_products import mode_product
from sketchtt.sketching.operators.operands import checked_operand
from sketchtt.sketching.operators.tables import draw_tables
from sketchtt.train.cores import numeric_array


class CountSketch(SketchOperator):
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

    def apply(self, x: Any, axis: int = 0) -> Any:
        """Return the mode product of `x` with the operator. ``S @ x`` is ``S.apply(x)``.

        Parameters
        ----------
        x : array_like or SciPy sparse array
            A vector, a matrix, a core or any other array. Sparse input may have any format, and takes time
            and memory for its entries alone.
        axis : int, optional
            The axis of length n.

        Returns
        -------
        numpy.ndarray or SciPy sparse array
            The array with that axis of length m. The sketch of a vector is always dense. That of a sparse
            matrix is sparse, in CSR format for axis 0 and CSC for axis 1; with more axes it is in COO format.
        """
        array = checked_operand(x, "x")
        length = self.shape[1]
        axis = np.lib.array_utils.normalize_axis_index(axis, array.ndim)
        if array.shape[axis] != length:
            raise ValueError(
                f"axis {axis} of x has length {array.shape[axis]}, but the operator takes {length}"
            )
        return mode_product(self._mode_tables, self._size, array, axis)

    __matmul__ = apply

    def apply_khatri_rao(self, factors: Sequence[Any]) -> np.ndarray:
        """Sketch a column-wise Kronecker product, of which only a block is formed at a time.

        The time follows the entries of the product: n for each column, or the nonzero ones if a factor is
        sparse. `TensorSketch.apply_khatri_rao` needs only those of the factors.

        Parameters
        ----------
        factors : sequence of array_like or SciPy sparse array
            Matrices with the same number of columns, whose numbers of rows multiply to n. A vector is one
            column.

        Returns
        -------
        numpy.ndarray
            ``S @ khatri_rao(factors[0], khatri_rao(factors[1], ...))``; a vector if every factor is one.
        """
        checked = Factors(factors)
        if (rows := math.prod(checked.rows)) != self.shape[1]:
            raise ValueError(
                f"the factors have {checked.rows} rows, which multiply to {rows}, "
                f"but the operator takes {self.shape[1]}"
            )
        return checked.sketch_khatri_rao(self._size, partial(sketch_in_blocks, self._tables, self._size))

    def __repr__(self) -> str:
        return f"CountSketch(n={self.shape[1]}, sketch_size={self._size})"

    @property
    def _mode_tables(self) -> Sequence[Tables]:
        return [self._tables]
