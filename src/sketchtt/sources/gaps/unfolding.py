"""A list of known entries as a sample of an unfolding."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from sketchtt.sources.sparse.entry_products import Vectors, share_slices, sum_outer_products, sum_products
from sketchtt.sources.sparse.unfolding import SparseUnfolding


class SampledUnfolding(SparseUnfolding):
    """An unfolding that keeps a vector for every entry, of which each cell had the chance `share`."""

    def __init__(
        self, coords: np.ndarray, vectors: np.ndarray, modes: Sequence[int], share: float, workers: int
    ) -> None:
        super().__init__(coords, vectors, modes, workers)
        self._share = share

    def gram_times(self, basis: np.ndarray) -> np.ndarray:
        """Multiply `basis` by an unbiased estimate of the whole unfolding's Gram matrix, up to a factor."""
        whole = self.times(self.project(basis, self.double).conj().T, self.double)
        by_slice = basis.reshape(-1, self._modes[0], basis.shape[1]).transpose(1, 0, 2)
        own = (self._squares @ by_slice).transpose(1, 0, 2).reshape(basis.shape)
        return whole - (1 - self._share) * own

    def after(self, core: np.ndarray) -> "SampledUnfolding":
        """Return the next unfolding, once the rows have been projected on `core`."""
        vectors = sum_products(self._vectors, core.conj(), self._coords[0], self._vectors.rows, self._workers)
        return SampledUnfolding(self._coords[1:], vectors, self._modes[1:], self._share, self._workers)

    def last_core(self) -> np.ndarray:
        """Estimate the core of the one mode that is left."""
        return self.times(np.ones((1, 1)), self.double).reshape(-1, self._modes[0], 1) / self._share

    @cached_property
    def _squares(self) -> np.ndarray:
        """For each slice, the part of the Gram matrix that comes from entries times themselves."""
        shares = share_slices(self._coords[0], self._modes[0], self._workers)
        conjugates = Vectors(self._vectors.table.conj(), self._vectors.rows)
        return sum_outer_products(self._vectors, conjugates, self._coords[0], shares).transpose(1, 0, 2)
