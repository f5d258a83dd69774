"""Exact contractions of sparse data, shared among entries whose coordinates begin alike."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sketchtt._support.threads import threads_for
from sketchtt.sources.sparse.entry_products import Vectors, share_slices, sum_outer_products, sum_products
from sketchtt.train.cores import Cores


class _Level(NamedTuple):
    """The distinct prefixes that end at one mode: the last index of each, and the prefix that it extends."""

    indices: np.ndarray
    parents: np.ndarray


class PrefixTree:
    """The distinct prefixes of sorted coordinates, mode by mode. At the last mode they are the entries.

    The r² work of a core is done once for each prefix, and only that of the last core, r, for each entry.
    """

    def __init__(self, coords: Sequence[np.ndarray], shape: Sequence[int], workers: int) -> None:
        self._shape = shape
        self._workers = workers
        self._levels = []
        self._numbers = np.arange(len(coords[0]) if coords else 0, dtype=np.int32)
        is_new = self._numbers == 0
        for index in coords:
            parents = np.cumsum(is_new, dtype=np.int32) - 1
            is_new[1:] |= index[1:] != index[:-1]
            self._levels.append(_Level(index[is_new], parents[is_new]))

    def extend(self, products: np.ndarray, core: np.ndarray, k: int) -> np.ndarray:
        """Return the product of the cores up to `k` along each prefix, from those along the shorter ones."""
        indices, parents = self._levels[k]
        return sum_products(Vectors(products, parents), core, indices, self._own(k), self._workers)

    def evaluate(self, cores: Cores) -> np.ndarray:
        """Return a train's value at each entry."""
        products = np.ones((1, 1), cores[0].dtype)
        for k, core in enumerate(cores):
            products = self.extend(products, core, k)
        return products[:, 0]

    def parents(self) -> list[np.ndarray]:
        """Return, for each mode, the number of each entry's prefix that ends before that mode."""
        numbers = [self._numbers]
        for level in reversed(self._levels):
            numbers.append(level.parents[numbers[-1]])
        return numbers[:0:-1]

    def gather(self, sums: np.ndarray, core: np.ndarray, k: int) -> np.ndarray:
        """Multiply the vector of each prefix at `k` by its slice of `core`, and add it to its parent's."""
        indices, parents = self._levels[k]
        return sum_products(Vectors(sums, self._own(k)), core.T, indices, parents, self._workers)

    def contract(self, products: np.ndarray, sums: np.ndarray, k: int) -> np.ndarray:
        """Return, for each slice of mode `k`, the sum of ``outer(parent's product, own sum)``."""
        indices, parents = self._levels[k]
        threads = threads_for(len(indices) * (16 + products.shape[1] * sums.shape[1]), self._workers)
        shares = share_slices(indices, self._shape[k], threads)
        return sum_outer_products(Vectors(products, parents), Vectors(sums, self._own(k)), indices, shares)

    def _own(self, k: int) -> np.ndarray:
        return self._numbers[: len(self._levels[k].indices)]
