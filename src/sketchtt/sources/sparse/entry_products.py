"""The two steps of every sparse contraction, threaded so that no two threads write to one place."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sketchtt._kernels.dispatch import kernels
from sketchtt._support.memory import require_memory
from sketchtt._support.threads import run_parallel, split_range, threads_for


class Vectors(NamedTuple):
    """A vector for each entry: that of entry e is ``table[rows[e]]``."""

    table: np.ndarray
    rows: np.ndarray


def sum_products(
    vectors: Vectors, core: np.ndarray, indices: np.ndarray, destinations: np.ndarray, workers: int
) -> np.ndarray:
    """Add ``vector @ core[:, index]`` of each entry to its row in `destinations`, which must be sorted."""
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
    left: Vectors, right: Vectors, indices: np.ndarray, shares: Sequence[slice]
) -> np.ndarray:
    """Add ``outer(left, right)`` of each entry to the slice of its index, and return the slices as a core."""
    out = np.zeros((shares[-1].stop, left.table.shape[1], right.table.shape[1]), left.table.dtype)
    run_parallel(
        lambda own: kernels().contract_entries(*left, *right, indices, own.start, own.stop, out), shares
    )
    return out.transpose(1, 0, 2)


def share_slices(indices: np.ndarray, length: int, threads: int) -> list[slice]:
    """Cut a mode into ranges of slices that hold about equally many entries."""
    sample = np.sort(indices[:: 1 + len(indices) // 4096])
    edges = [0, *(int(sample[len(sample) * part // threads]) for part in range(1, threads)), length]
    return list(map(slice, edges, edges[1:]))
