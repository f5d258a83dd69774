"""The exact right-hand sides of a sweep on sparse data."""

import numpy as np

from sketchtt.linalg.products import matmul
from sketchtt.sources.source import Contractions
from sketchtt.sources.sparse.entry_matrix import EntryMatrix
from sketchtt.train.cores import Cores


class SparseContractions(Contractions):
    """A product has a row for each prefix in the leading modes, and for each cell in the trailing ones.

    The entries are read only as a product passes from one part to the other.
    """

    def __init__(self, matrix: EntryMatrix) -> None:
        self._matrix, self._tree, self._split = matrix, matrix.pattern.tree, matrix.pattern.split
        self._last, self._workers = len(matrix.pattern.shape) - 1, matrix.workers
        one = np.ones((1, 1), matrix.double)
        super().__init__(one if self._split else self._by_cell(one[: matrix.shape[0]]), one)

    def extend_left(self, product: np.ndarray, core: np.ndarray, k: int) -> np.ndarray:
        if k >= self._split:
            slices = _stacked(core.conj())
            return matmul(product.reshape(-1, len(slices)), slices, self._workers)
        product = self._tree.extend(product, core.conj(), k)
        return self._by_cell(product) if k + 1 == self._split else product

    def extend_right(self, product: np.ndarray, core: np.ndarray, k: int) -> np.ndarray:
        if k < self._split:
            return self._tree.gather(product, core.conj(), k)
        slices = _stacked(core.conj())
        product = slices if k == self._last else matmul(product, slices.T, self._workers)
        product = product.reshape(-1, len(core))
        return self._matrix.times(product, product.dtype) if k == self._split else product

    def around(self, cores: Cores, k: int) -> np.ndarray:
        left, right = self.sides(cores, k)
        if k < self._split:
            return self._tree.contract(left, right, k)
        slices = left if k == self._last else matmul(left.reshape(len(right), -1).T, right, self._workers)
        return slices.reshape(-1, left.shape[1], right.shape[1]).transpose(1, 0, 2)

    def _by_cell(self, by_prefix: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(self._matrix.project(by_prefix.conj(), by_prefix.dtype).T)


def _stacked(core: np.ndarray) -> np.ndarray:
    """Return the slices of a core, one below another."""
    return core.transpose(1, 0, 2).reshape(-1, core.shape[2])
