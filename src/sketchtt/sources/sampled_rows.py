"""Rows of the design matrices of a train."""

import numpy as np

from sketchtt._support.memory import require_memory
from sketchtt.sources.sparse.entry_products import Vectors, sum_products
from sketchtt.train.cores import Cores
from sketchtt.train.environments import Environments


class SampledRows(Environments):
    """The rows at the cells `indices` (d, m), for cores of `dtype`."""

    def __init__(self, indices: np.ndarray, dtype: np.dtype, workers: int) -> None:
        ones = np.ones((indices.shape[1], 1), dtype)
        super().__init__(ones, ones)
        self._indices = indices.astype(np.int32)
        self._each = np.arange(len(ones), dtype=np.int32)
        self._workers = workers

    def extend_left(self, product: np.ndarray, core: np.ndarray, k: int) -> np.ndarray:
        return sum_products(Vectors(product, self._each), core, self._indices[k], self._each, self._workers)

    def extend_right(self, product: np.ndarray, core: np.ndarray, k: int) -> np.ndarray:
        return self.extend_left(product, core.T, k)

    def design(self, cores: Cores, k: int) -> np.ndarray:
        """Return the sampled design matrix of core `k`, transposed."""
        left, right = self.sides(cores, k)
        require_memory(left.shape[1] * right.nbytes, "the sampled update", "lower the rank or sketch_size")
        return (left.T[:, None] * right.T).reshape(-1, len(self._each))
