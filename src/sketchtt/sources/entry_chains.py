"""Products of core slices along the indices of sparse entries."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._kernels.dispatch import kernels
from .._support.memory import require_memory
from .._support.threads import run_parallel, split_range, threads_for
from ..train.cores import Cores


class Vectors(NamedTuple):
    """A vector for each entry: that of entry e is ``table[rows[e]]``."""

    table: np.ndarray
    rows: np.ndarray


class EntryChains:
    """The two steps of every sparse contraction, threaded so that no two threads write to one place."""

    def __init__(self, coords: Sequence[np.ndarray], shape: Sequence[int], workers: int) -> None:
        self.coords = coords
        self._shape = shape
        self._workers = workers
        self._each = np.arange(len(coords[0]), dtype=np.int32)
        self._none = np.zeros(len(coords[0]), np.int32)
        self._shares: dict[tuple[int, int], list[slice]] = {}

    def start(self, dtype: np.dtype) -> Vectors:
        """Return the empty product."""
        return Vectors(np.ones((1, 1), dtype), self._none)

    def advance(self, vectors: Vectors, core: np.ndarray, mode: int) -> Vectors:
        """Multiply each entry's vector by its slice of `core`."""
        if vectors.rows is self._none:
            return Vectors(np.ascontiguousarray(core[0]), self.coords[mode])
        return Vectors(sum_products(vectors, core, self.coords[mode], self._each, self._workers), self._each)

    def contract(self, left: Vectors, right: Vectors, values: np.ndarray, mode: int) -> np.ndarray:
        """Return the sum of ``value * outer(left, right)`` in each slice of `mode`, shaped like a core."""
        return sum_outer_products(left, right, values, self.coords[mode], self._share(mode, left, right))

    def _share(self, mode: int, left: Vectors, right: Vectors) -> list[slice]:
        threads = threads_for(
            len(self._each) * (8 + left.table.shape[1] * right.table.shape[1] // 2), self._workers
        )
        if (mode, threads) not in self._shares:
            self._shares[mode, threads] = share_slices(self.coords[mode], self._shape[mode], threads)
        return self._shares[mode, threads]


class SweptChains:
    """The chains on both sides of each core in turn, cached so that a sweep is linear in the order."""

    def __init__(self, chains: EntryChains) -> None:
        self._chains = chains
        self._left = chains.start(np.dtype(float))
        self._right: list[Vectors] = []

    def beside(self, cores: Cores, k: int) -> tuple[Vectors, Vectors]:
        """Return the conjugated chains before and after core `k`."""
        if k == 0:
            self._left = self._chains.start(cores[0].dtype)
            self._right = [self._left]
            for mode in range(len(cores) - 1, 0, -1):
                self._right.append(self._chains.advance(self._right[-1], cores[mode].T.conj(), mode))
        else:
            self._left = self._chains.advance(self._left, cores[k - 1].conj(), k - 1)
        return self._left, self._right.pop()


class EntryContractions(SweptChains):
    """The right-hand sides of one exact sweep."""

    def __init__(self, chains: EntryChains, values: np.ndarray) -> None:
        super().__init__(chains)
        self._values = values

    def around(self, cores: Cores, k: int) -> np.ndarray:
        return self._chains.contract(*self.beside(cores, k), self._values, k)


class SampledRows(SweptChains):
    """The rows of each core's design matrix at the cells `indices`."""

    def __init__(self, indices: np.ndarray, shape: Sequence[int], workers: int) -> None:
        super().__init__(EntryChains(list(indices.astype(np.int32)), shape, workers))

    def design(self, cores: Cores, k: int) -> np.ndarray:
        """Return the sampled design matrix of core `k`, transposed."""
        left, right = (side.table[side.rows].T.conj() for side in self.beside(cores, k))
        require_memory(len(left) * right.nbytes, "the sampled update", "lower the rank or sketch_size")
        return (left[:, None] * right).reshape(-1, left.shape[1])


def sum_products(
    vectors: Vectors, core: np.ndarray, indices: np.ndarray, destinations: np.ndarray, workers: int
) -> np.ndarray:
    """Add ``vector @ core[:, index]`` of each entry to the row `destinations` names, which never decreases."""
    count = int(destinations[-1]) + 1 if len(destinations) else 0
    require_memory(count * core.shape[2] * core.itemsize, "the entries' partial products", "lower the rank")
    out = np.zeros((count, core.shape[2]), core.dtype)
    slices = np.ascontiguousarray(core.transpose(1, 0, 2))
    threads = threads_for(len(indices) * (8 + slices[0].size // 2), workers)
    starts = [
        int(np.searchsorted(destinations, np.int32(rows.start))) for rows in split_range(count, threads)
    ]

    def add(part: slice) -> None:
        kernels().advance_entries(
            vectors.table, vectors.rows[part], slices, indices[part], destinations[part], out
        )

    run_parallel(add, list(map(slice, starts, [*starts[1:], None])))
    return out


def sum_outer_products(
    left: Vectors, right: Vectors, values: np.ndarray, indices: np.ndarray, shares: Sequence[slice]
) -> np.ndarray:
    """Add ``value * outer(left, right)`` of each entry to the slice of its index; return them as a core."""
    out = np.zeros((shares[-1].stop, left.table.shape[1], right.table.shape[1]), values.dtype)
    run_parallel(
        lambda own: kernels().contract_entries(*left, *right, values, indices, own.start, own.stop, out),
        shares,
    )
    return out.transpose(1, 0, 2)


def share_slices(indices: np.ndarray, length: int, threads: int) -> list[slice]:
    """Cut a mode into ranges of slices that hold about equally many entries."""
    sample = np.sort(indices[:: 1 + len(indices) // 4096])
    edges = [0, *(int(sample[len(sample) * part // threads]) for part in range(1, threads)), length]
    return list(map(slice, edges, edges[1:]))
