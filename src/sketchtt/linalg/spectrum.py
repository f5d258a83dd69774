"""The leading singular values and vectors of an unfolding, however they were found."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class Spectrum(NamedTuple):
    """Leading squared singular values, what gives so many of their vectors, and the sum of the others.

    The vectors come on demand, since the rank is chosen from the values, and fewer cost less.
    """

    energies: np.ndarray
    left_basis: Callable[[int], np.ndarray]
    beyond: float = 0.0
    # The precision in which products with the matrix may be taken.
    dtype: np.dtype = np.dtype(float)
    # The squared residuals of the leading vectors, as eigenvectors of the Gram matrix.
    residuals: np.ndarray | float = 0.0

    def tail(self, rank: int) -> float:
        """Return the energy that truncation to `rank` discards."""
        return self.beyond + float(self.energies[rank:].sum())


def columns_of(vectors: np.ndarray) -> Callable[[int], np.ndarray]:
    """Return the `left_basis` of a spectrum whose vectors are all at hand."""
    return lambda count: vectors[:, :count]
