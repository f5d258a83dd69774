"""Sparse data seen as a matrix, and what is left of it once a basis has been taken."""

from collections.abc import Sequence

import numpy as np

from sketchtt._support.magnitude import squared_norm
from sketchtt.linalg.matrices import Matrix
from sketchtt.sources.sparse.entry_products import Vectors, share_slices, sum_outer_products, sum_products


class SparseUnfolding(Matrix):
    """What is left of sparse data after some cores: a vector for each distinct suffix of its coordinates.

    The rows are a rank index and the first remaining mode. The columns are the suffixes after that mode,
    of which there are never more than entries. Entries with the same suffix must be neighbours.
    """

    def __init__(self, coords: np.ndarray, vectors: np.ndarray, modes: Sequence[int], workers: int) -> None:
        self._coords = coords
        self._modes = modes
        self._workers = workers
        self._vectors = Vectors(vectors, np.arange(len(vectors), dtype=np.int32))
        self._is_new = np.ones(len(vectors), bool)
        self._is_new[1:] = (coords[1:, 1:] != coords[1:, :-1]).any(axis=0)
        self._columns = np.cumsum(self._is_new, dtype=np.int32) - 1
        shape = vectors.shape[1] * modes[0], int(self._columns[-1]) + 1
        super().__init__(shape, squared_norm(vectors), vectors.dtype)

    def times(self, basis: np.ndarray, dtype: np.dtype) -> np.ndarray:
        right = Vectors(np.ascontiguousarray(basis, self.double), self._columns)
        threads = self._workers if len(self._columns) > 10_000 else 1
        shares = share_slices(self._coords[0], self._modes[0], threads)
        return sum_outer_products(self._vectors, right, self._coords[0], shares).reshape(self.shape[0], -1)

    def project(self, basis: np.ndarray, dtype: np.dtype) -> np.ndarray:
        core = basis.conj().reshape(-1, self._modes[0], basis.shape[1]).astype(self.double, copy=False)
        return sum_products(self._vectors, core, self._coords[0], self._columns, self._workers).T

    def remainder(self, projected: np.ndarray) -> "SparseUnfolding":
        """Return the next unfolding, given rows of `project`."""
        coords = np.ascontiguousarray(self._coords[1:, self._is_new])
        return SparseUnfolding(coords, np.ascontiguousarray(projected.T), self._modes[1:], self._workers)
