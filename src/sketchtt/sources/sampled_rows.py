"""Rows of the design matrices of a train."""

import numpy as np

from sketchtt._support.memory import require_memory
from sketchtt.sources.sparse.entry_products import Vectors, sum_products
from sketchtt.train.cores import Cores


class SampledRows:
    """The rows at the cells `indices` (d, m), for each core in turn, in time linear in the order."""

    def __init__(self, indices: np.ndarray, workers: int) -> None:
        self._indices = indices.astype(np.int32)
        self._each = np.arange(indices.shape[1], dtype=np.int32)
        self._workers = workers
        self._left = np.empty(0)
        self._right: list[np.ndarray] = []

    def design(self, cores: Cores, k: int) -> np.ndarray:
        """Return the sampled design matrix of core `k`, transposed."""
        if k == 0:
            self._left = np.ones((len(self._each), 1), cores[0].dtype)
            self._right = [self._left]
            for mode in range(len(cores) - 1, 0, -1):
                self._right.append(self._advance(self._right[-1], cores[mode].T, mode))
        else:
            self._left = self._advance(self._left, cores[k - 1], k - 1)
        left, right = self._left.T, self._right.pop().T
        require_memory(len(left) * right.nbytes, "the sampled update", "lower the rank or sketch_size")
        return (left[:, None] * right).reshape(-1, len(self._each))

    def _advance(self, products: np.ndarray, core: np.ndarray, mode: int) -> np.ndarray:
        return sum_products(
            Vectors(products, self._each), core, self._indices[mode], self._each, self._workers
        )
