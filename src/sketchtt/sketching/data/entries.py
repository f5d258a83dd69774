"""The fibre sketches of a list of entries, in time linear in their number."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from sketchtt._kernels.dispatch import kernels
from sketchtt._support.threads import run_parallel, split_range, sum_in_parallel, threads_for
from sketchtt.sketching.grouping import Grouping
from sketchtt.sketching.hashes import Hash
from sketchtt.sketching.hashing import Hashing

# A sketch with more cells than this for each entry is mostly zeros, and is kept sparse.
DENSE_CELLS_PER_ENTRY = 8
_ALWAYS_DENSE = 1 << 16


class HashedEntries:
    """Entries with the TensorSketch hash of each, from which the sketch of any group follows."""

    def __init__(
        self, indices: Sequence[np.ndarray], hashes: Sequence[Hash], rows: Sequence[int], workers: int
    ):
        self._indices = indices
        self._codes = [_codes(hash_, count) for hash_, count in zip(hashes, rows, strict=True)]
        self._size = hashes[0].size
        self._totals = np.zeros(len(indices[0]), np.int32)

        def hash_part(part: slice) -> None:
            for index, codes in zip(indices, self._codes, strict=True):
                kernels().hash_entries(index[part], codes, self._size, self._totals[part])

        count = len(self._totals)
        run_parallel(hash_part, split_range(count, threads_for(4 * count * len(indices), workers)))

    def add_to(self, out: np.ndarray, keep: int | None, values: np.ndarray, threads: int = 1) -> None:
        """Add the entries, with real `values`, to the sketch that keeps group `keep`."""
        if keep is None:
            index, codes = np.zeros(len(values), np.int32), np.zeros(1, np.int32)
        else:
            index, codes = self._indices[keep], self._codes[keep]
        values = np.ascontiguousarray(values)

        def add(part: slice, total: np.ndarray) -> None:
            kernels().sketch_entries(index[part], values[part], self._totals[part], codes, total)

        sum_in_parallel(add, len(values), threads, out)

    def as_sparse(self, keep: int, values: np.ndarray) -> Any:
        """Return the sketch that keeps group `keep` as a SciPy sparse array."""
        from scipy.sparse import csr_array

        index, codes = self._indices[keep], self._codes[keep]
        own = codes[index]
        buckets = ((self._totals >> 1) - (own >> 1)) % self._size
        signed = np.where((self._totals ^ own) & 1, -values, values)
        return csr_array((signed, (index, buckets)), shape=(len(codes), self._size))


def hash_entries(
    grouping: Grouping,
    hashings: Sequence[Hashing],
    coords: Sequence[np.ndarray],
    rows: Sequence[int],
    workers: int,
) -> list[HashedEntries]:
    """Hash the entries for each hashing, once for all hashings that share their hashes."""
    indices = [
        np.ascontiguousarray(grouping.index(g, [coords[k] for k in modes]))
        for g, modes in enumerate(grouping.groups)
    ]
    distinct = {hashing.hashes for hashing in hashings}
    hashed = {hashes: HashedEntries(indices, hashes, rows, workers) for hashes in distinct}
    return [hashed[hashing.hashes] for hashing in hashings]


def sketch_entries(
    grouping: Grouping,
    hashings: Sequence[Hashing],
    coords: Sequence[np.ndarray],
    values: np.ndarray,
    workers: int,
) -> list[Any]:
    """Return the sketch for each hashing: an array, or a sparse array for a matrix of mostly zeros."""
    rows = grouping.rows()
    hashed = hash_entries(grouping, hashings, coords, rows, workers)
    threads = threads_for(8 * len(values) * len(hashings), workers)
    # Threads share out the entries if each can afford its own copy of a sketch, and else the sketches.
    shares_entries = all(threads * math.prod(hashing.shape(rows)) <= len(values) for hashing in hashings)
    most_dense = max(DENSE_CELLS_PER_ENTRY * len(values), _ALWAYS_DENSE)

    def sketch(number: int) -> Any:
        hashing = hashings[number]
        if hashing.keep is not None and math.prod(hashing.shape(rows)) > most_dense:
            return hashed[number].as_sparse(hashing.keep, values)
        planes = []
        for part in real_planes(values):
            planes.append(hashing.zeros(rows))
            hashed[number].add_to(planes[-1], hashing.keep, part, threads if shares_entries else 1)
        return from_planes(planes)

    shares = split_range(len(hashings), 1 if shares_entries else threads)
    numbers = range(len(hashings))
    return [
        each for share in run_parallel(lambda part: [*map(sketch, numbers[part])], shares) for each in share
    ]


def real_planes(values: np.ndarray) -> list[np.ndarray]:
    """Return `values` alone, or their real and imaginary parts."""
    return [values.real, values.imag] if values.dtype.kind == "c" else [values]


def from_planes(planes: Sequence[np.ndarray]) -> np.ndarray:
    """Undo `real_planes`."""
    return planes[0] if len(planes) == 1 else planes[0] + 1j * planes[1]


def _codes(hash_: Hash, count: int) -> np.ndarray:
    buckets, signs = hash_.at(np.arange(count))
    return 2 * buckets + (signs < 0)
