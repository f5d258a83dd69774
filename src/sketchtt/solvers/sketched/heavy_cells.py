"""Cells that stand out of a sketch, found by name and taken out of it.

Least squares on a sketch fails when a few cells hold much of the energy: two of them in one bucket cannot be
told apart. But such a cell shows as a peak in the sketch of every group, and each peak gives the cell's index
in that group and the sum of its buckets. Peaks whose sums agree therefore spell out the cell.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from sketchtt import tuning
from sketchtt._support.magnitude import squared_norm
from sketchtt._support.pairs import equal_pairs
from sketchtt._support.threads import split_range
from sketchtt.linalg.matrices import as_matrix
from sketchtt.sketching.chains import BLOCK
from sketchtt.sketching.data.entries import hash_entries, real_planes
from sketchtt.sketching.grouping import each_mode
from sketchtt.sketching.hashing import Hashing
from sketchtt.solvers.settings import Settings
from sketchtt.solvers.sketched.start import leading_vectors
from sketchtt.sparse_tensor import SparseTensor

# The median of a squared standard normal variable, and enough buckets of a row to find its own.
_MEDIAN_SQUARE = 0.455
_SAMPLE = 64


def peak_energy(sketch: Any, basis: np.ndarray, settings: Settings) -> float:
    """Return the energy of the peaks that a sketch has within the span of `basis`, its singular vectors."""
    components = as_matrix(sketch, settings.workers).project(basis, sketch.dtype)
    return float(_peaks(components)[2].sum())


def peel(
    sketches: Sequence[Any], hashings: Sequence[Hashing], rank: int, settings: Settings
) -> tuple[SparseTensor, list[Any]]:
    """Return the heavy cells, and the sketches of the rest. The last sketch, the probe, names no cell.

    The cells may lie on a smooth background of up to `rank` components. Dense sketches are overwritten.
    """
    sketches = list(sketches)
    grouping = each_mode(tuple(sketch.shape[0] for sketch in sketches[:-1]))
    indices, rounds = np.zeros((len(sketches) - 1, 0), int), []
    # Each round sees the background better, and reaches cells that heavier ones have hidden.
    for _ in range(tuning.HeavyCells.rounds):
        with _without_background(sketches[:-1], rank, settings) as foreground:
            indices = np.unique(np.hstack([indices, _locate(foreground, hashings[:-1])]), axis=1)
            values = _values_at(indices, foreground, hashings[:-1]) if indices.size else np.zeros(0)
            energy = as_matrix(foreground[0], 1).energy
        rounds.append((indices, values))
        if not values.any():
            break
        hashed = hash_entries(grouping, hashings, list(indices), grouping.rows(), settings.workers)
        for number, (entries, hashing) in enumerate(zip(hashed, hashings, strict=True)):
            if isinstance(sketch := sketches[number], np.ndarray):
                for plane, part in zip(real_planes(sketch), real_planes(values), strict=True):
                    entries.add_to(plane, hashing.keep, -part)
            else:
                sketches[number] = sketch - entries.as_sparse(number, values)
        if squared_norm(values) < tuning.HeavyCells.least_share * energy:
            break
    # The constructor adds up the corrections of each cell.
    indices, values = (np.hstack(parts) for parts in zip(*rounds, strict=True))
    return SparseTensor(indices, values, grouping.sizes), sketches


@contextmanager
def _without_background(sketches: Sequence[Any], rank: int, settings: Settings) -> Iterator[Sequence[Any]]:
    """Take out, for a while, the leading components that are spread over all buckets and would hide peaks."""
    dense = [sketch for sketch in sketches if isinstance(sketch, np.ndarray)]
    backgrounds = [_background(sketch, rank, settings) for sketch in dense]

    def add(sign: int) -> None:
        for sketch, (basis, components) in zip(dense, backgrounds, strict=True):
            for band in _bands(sketch) if len(components) else []:
                sketch[band] += (sign * basis[band]) @ components

    add(-1)
    yield sketches
    add(1)


def _background(sketch: np.ndarray, rank: int, settings: Settings) -> tuple[np.ndarray, np.ndarray]:
    basis = leading_vectors(sketch, min(rank, min(sketch.shape) // 4 + 1), settings)[0]
    components = basis.conj().T @ sketch
    rows, _, energies = _peaks(components)
    in_peaks = np.bincount(rows, energies, len(components))
    is_spread = 2 * in_peaks < np.array([*map(squared_norm, components)])
    return basis[:, is_spread], components[is_spread]


def _bands(sketch: np.ndarray) -> list[slice]:
    return split_range(len(sketch), -(-sketch.size // BLOCK))


def _locate(sketches: Sequence[Any], hashings: Sequence[Hashing]) -> np.ndarray:
    """Return the indices, shaped (groups, cells), of the cells that have a peak in every sketch."""
    last = len(sketches) - 1
    ends, inner = [0, last], list(range(1, last))
    rows, sums = _match(sketches, hashings, ends)
    if inner:
        # The two ends have hashes of their own. What the inner peaks leave of their sum is the ends' share.
        inner_rows, inner_sums = _match(sketches, hashings, inner)
        left_over = (inner_sums - _hash(hashings[1], inner, inner_rows)[0]) % hashings[1].size
        outer, middle = equal_pairs(_hash(hashings[1], ends, rows)[0], left_over)
        rows, sums = np.vstack([rows[0, outer], inner_rows[:, middle], rows[1, outer]]), sums[outer]
    return rows[:, _hash(hashings[0], range(last + 1), rows)[0] == sums]


def _values_at(indices: np.ndarray, sketches: Sequence[Any], hashings: Sequence[Hashing]) -> np.ndarray:
    """Find the values by least squares on all sketches, so that a collision in one is settled by another."""
    from scipy.sparse import csr_array, vstack
    from scipy.sparse.linalg import lsqr

    designs, readings = [], []
    for g, (sketch, hashing) in enumerate(zip(sketches, hashings, strict=True)):
        others = [k for k in range(len(sketches)) if k != g]
        buckets, signs = _hash(hashing, others, indices[others])
        places, place_of_cell = np.unique(indices[g] * hashing.size + buckets, return_inverse=True)
        # With more buckets, each holds less of the rest of the tensor.
        weight = hashing.size**0.5
        designs.append(
            csr_array((weight * signs, (place_of_cell, np.arange(len(signs)))), dtype=sketch.dtype)
        )
        readings.append(weight * sketch[np.divmod(places, hashing.size)])
    return lsqr(vstack(designs), np.concatenate(readings), atol=0, btol=0, iter_lim=tuning.HeavyCells.steps)[
        0
    ]


def _match(
    sketches: Sequence[Any], hashings: Sequence[Hashing], groups: Sequence[int]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows of peaks, one in each of `groups`, with the same sum of buckets, and those sums."""
    matched, sums = np.zeros((0, 0), int), np.zeros(0, int)
    for g in groups:
        # With no more peaks than buckets, chance matches do not multiply from one group to the next.
        rows, buckets, energies = _peaks(sketches[g])
        count = min(len(rows), hashings[g].size)
        highest = np.argpartition(-energies, count - 1)[:count]
        rows = rows[highest]
        own_sums = (buckets[highest] + hashings[g].hashes[g].at(rows)[0]) % hashings[g].size
        if g == groups[0]:
            matched, sums = rows[None], own_sums
        else:
            earlier, own = equal_pairs(sums, own_sums)
            matched, sums = np.vstack([matched[:, earlier], rows[own]]), sums[earlier]
    return matched, sums


def _peaks(sketch: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the row, the bucket and the energy of the entries that are far above the rest of their row."""
    if not isinstance(sketch, np.ndarray):
        entries = sketch.tocoo()
        # Most buckets of a sparse sketch are empty, so every entry stands out.
        rows, buckets, sizes = entries.row, entries.col, np.abs(entries.data)
    else:
        sample = sketch[:, :: max(1, sketch.shape[1] // _SAMPLE)]
        heights = np.sqrt(tuning.HeavyCells.prominence / _MEDIAN_SQUARE) * np.median(np.abs(sample), axis=1)
        is_peak = np.vstack([np.abs(sketch[band]) > heights[band, None] for band in _bands(sketch)])
        rows, buckets = np.nonzero(is_peak)
        sizes = np.abs(sketch[rows, buckets])
    # The data has a norm near 1, so smaller entries are what rounding has left of earlier rounds.
    is_real = sizes > 1e-14
    return rows[is_real], buckets[is_real], sizes[is_real] ** 2


def _hash(hashing: Hashing, groups: Sequence[int], rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the bucket and the sign that the indices `rows` of `groups` have together."""
    buckets, signs = zip(
        *(hashing.hashes[g].at(row) for g, row in zip(groups, rows, strict=True)), strict=True
    )
    return np.array(buckets, np.int64).sum(axis=0) % hashing.size, np.prod(signs, axis=0)
