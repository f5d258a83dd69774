"""Where the entries lie in the unfolding on which sweeps are cheapest."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from sketchtt import tuning
from sketchtt._kernels.dispatch import kernels
from sketchtt._support.threads import run_parallel, split_range, threads_for
from sketchtt.sources.sparse.entry_products import share_slices
from sketchtt.sources.sparse.prefix_tree import PrefixTree

# A block of 32 MiB or more teaches glibc nothing.
_LARGEST_KEPT = 31 << 20


class Pattern:
    """Sorted coordinates as a matrix: a row for each distinct prefix, and a column for each trailing cell.

    A core costs r² for each prefix that ends at its mode, or for each cell of the modes from it on. So the
    `split` modes that lead end where those cells become the fewer, and an entry costs only r.

    Row i has the indices ``prefixes[k][i]``. In the `columns` of the entries, the first trailing mode runs
    fastest. Ranges of that mode make bands of columns whose vectors stay in cache, and row i has the entries
    from ``cuts[b][i]`` to ``cuts[b + 1][i]`` in band b.
    """

    def __init__(self, coords: Sequence[np.ndarray], shape: Sequence[int], workers: int) -> None:
        self.shape = shape
        count = len(coords[0])
        # Once glibc has freed a block, it keeps twice as much for reuse. Without this one, which is never
        # touched, each sweep on few entries would spend half its time on fresh pages.
        np.empty(min(tuning.SparseProducts.kept_bytes * count, _LARGEST_KEPT), np.uint8)
        self._parts = split_range(count, threads_for(count, workers))
        self.split, is_first = self._leading(coords)
        starts = np.append(np.flatnonzero(is_first), count).astype(np.int64, copy=False)
        self.prefixes = [index[starts[:-1]].astype(np.int32) for index in coords[: self.split]]
        self.cuts = self._in_bands(coords[self.split], starts)
        self.bands = len(self.cuts) - 1
        self.tree = PrefixTree(self.prefixes, shape, workers)
        self.columns = np.zeros(count, np.int32)

        def number(part: slice) -> None:
            for k in reversed(range(self.split, len(shape))):
                kernels().append_index(coords[k][part], shape[k], self.columns[part])

        run_parallel(number, self._parts)

    @cached_property
    def rows(self) -> np.ndarray:
        """The row of each entry."""
        return np.repeat(self.numbers[: len(self.cuts[0])], self.cuts[-1] - self.cuts[0])

    @cached_property
    def numbers(self) -> np.ndarray:
        return np.arange(len(self.columns), dtype=np.int32)

    def _leading(self, coords: Sequence[np.ndarray]) -> tuple[int, np.ndarray]:
        """Return the number of leading modes, and whether each entry is the first of its row."""
        is_first = np.zeros(len(coords[0]), bool)
        is_first[:1] = True
        for k, index in enumerate(coords[:-1]):
            finer = self._refined(is_first, index)
            if k and math.prod(self.shape[k:]) <= np.count_nonzero(finer):
                return k, is_first
            is_first = finer
        return len(coords) - 1, is_first

    def _refined(self, is_first: np.ndarray, index: np.ndarray) -> np.ndarray:
        """Also mark the entries whose `index` differs from the one before."""
        finer = np.ones(len(index), bool)

        def mark(part: slice) -> None:
            own = slice(max(part.start, 1), part.stop)
            np.not_equal(index[own], index[own.start - 1 : own.stop - 1], finer[own])
            finer[own] |= is_first[own]

        run_parallel(mark, self._parts)
        return finer

    def _in_bands(self, index: np.ndarray, starts: np.ndarray) -> list[np.ndarray]:
        """Return where the rows begin in each band of the mode of `index`, and then where they end."""
        length, rows = self.shape[self.split], len(starts) - 1
        by_cache = math.prod(self.shape[self.split :]) // tuning.SparseProducts.columns
        bands = max(1, min(length, by_cache, len(index) // (tuning.SparseProducts.least_entries * rows + 1)))
        shares = share_slices(index, length, bands - bands % len(self._parts) or bands)
        edges = np.array([share.start for share in shares[1:]], np.int64)
        inner = np.empty((len(edges), rows), np.int64)
        run_parallel(
            lambda own: kernels().cut_rows(index, edges, starts[own.start :], inner[:, own]),
            split_range(rows, len(self._parts)),
        )
        return [starts[:-1], *inner, starts[1:]]
