"""What an outer core for some axes of an array would cost and save."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sketchtt import tuning
from sketchtt._support.checks import generator
from sketchtt.coding.settings import Effort
from sketchtt.linalg.matrices import as_matrix
from sketchtt.linalg.short_side import short_side_of
from sketchtt.linalg.subspace import find_spectrum
from sketchtt.linalg.truncation import Budget
from sketchtt.stt.cores import LARGEST_LEVEL, joined
from sketchtt.stt.estimates import FibreSample
from sketchtt.stt.transforms import analyse, as_fibres, multiply, synthesise

# The fields of a core and its model, and of each of its columns.
_CORE_BITS, _COLUMN_BITS = 200, 12


class Directions(NamedTuple):
    """Leading singular vectors, their energies, and the energy beyond them."""

    vectors: np.ndarray
    energies: np.ndarray
    beyond: float


class Bond(NamedTuple):
    """A candidate for an outer core."""

    saving: float
    axes: tuple[int, ...]
    transforms: tuple[int, ...]
    rank: int
    # The vectors in the coordinates of `transforms`, their levels, and the entries that are not zero.
    vectors: np.ndarray
    levels: np.ndarray
    entries: float
    # Whether the vectors come from a sample of the fibres, and so should be found again.
    is_sampled: bool = False


def leading_directions(array: np.ndarray, axes: Sequence[int], columns: int, effort: Effort) -> Directions:
    """Return the singular vectors of the unfolding whose rows are `axes`, as finely as the error asks.

    Values are in units of the error allowed, so a row of so many `columns` may lose that much energy.
    """
    cells = as_fibres(joined(array, axes), axes[0])
    rows = cells.shape[1]
    matrix = cells[:, :, 0].T if cells.shape[2] == 1 else cells.transpose(1, 0, 2).reshape(rows, -1)
    if rows > tuning.Coding.longest_exact_basis:
        unfolding = as_matrix(matrix, effort.workers)
        rank = min(tuning.Coding.rank_of_long_bases, *matrix.shape)
        budget = Budget((rank,), unfolding.energy, float(columns * rows), may_use_single=True)
        spectrum = find_spectrum(unfolding, budget, generator(effort.seed))
        return Directions(
            spectrum.left_basis(rank).astype(float), spectrum.energies[:rank], spectrum.tail(rank)
        )
    # A Gram matrix resolves energies down to its rounding, which must lie below what one row may lose.
    level = float(np.vdot(matrix.ravel("K"), matrix.ravel("K"))) / columns
    dtype = np.dtype(np.float32) if level < 1e5 else np.dtype(float) if level < 1e13 else None
    pairs = short_side_of(matrix, 1.0, dtype, effort.workers)[0].pairs(rows)
    count = min(matrix.shape)
    return Directions(pairs.leading(count), pairs.energies[:count], 0.0)


def converted(rows: np.ndarray, lengths: Sequence[int], old: Sequence[int], new: Sequence[int]) -> np.ndarray:
    """Change the transforms of the modes, of these `lengths`, whose joint index numbers the `rows`."""
    cells = rows.reshape(*lengths, -1)
    for k, length in enumerate(lengths):
        if old[k] != new[k]:
            cells = analyse(synthesise(cells, k, old[k], length), k, new[k])
    return cells.reshape(rows.shape)


def precision_levels(sample: FibreSample, noise: float, rows: int, precision: float) -> np.ndarray:
    """Return how finely to store each vector, given a `sample` of the coefficients in their basis.

    The error of a vector leaks its coefficients into the later rows, where they cost more the less is there.
    """
    variances = sample.variances(noise).astype(float)
    exposed = 1 / (1 + variances)
    later = np.full_like(exposed, max(rows - len(variances), 0))
    later[:-1] += np.cumsum(exposed[:0:-1], axis=0)[::-1]
    later /= np.maximum(rows - 1 - np.arange(len(variances)), 1)[:, None]
    curvature = (variances * later) @ sample.counts * sample.fibres.shape[1]
    return np.clip(np.rint(np.log2(precision * curvature + 1e-30)), 0, LARGEST_LEVEL).astype(np.int64)


def column_bits(vectors: np.ndarray, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return about the bits of each stored vector, and its entries that are not zero."""
    squares = np.square(np.tril(vectors[:, : len(levels)], -1)) * 2.0**levels
    entries = np.minimum(squares, 1).sum(axis=0)
    return np.log2(1 + 4 * squares).sum(axis=0) / 2 + entries / 2 + _COLUMN_BITS, entries


def best_bond(
    sample: FibreSample,
    directions: Directions,
    axes: tuple[int, ...],
    lengths: Sequence[int],
    options: Sequence[tuple[int, ...]],
    noise: float,
) -> Bond:
    """Return the best core for the fibres of `sample`.

    `options` are the transforms that its modes may have. The first is that of the sample and the
    directions, and the second is the best without a core.
    """
    given, plain, *others = options
    rows, doubt = math.prod(lengths), tuning.Coding.basis_doubt
    fibres = converted(sample.fibres, lengths, given, plain)
    without = sample.cost_of(fibres, noise) - _CORE_BITS
    rotated = sample._replace(fibres=multiply(directions.vectors.T, sample.fibres, 0))
    levels = precision_levels(rotated, noise, rows, tuning.Coding.basis_precision)
    costs = rotated.truncated_costs(noise)
    if len(costs) < rows:
        missed = sample.fibres - multiply(directions.vectors, rotated.fibres, 0)
        costs += sample._replace(fibres=missed).dropping_costs(noise).sum()
    found = []
    for transforms in dict.fromkeys([plain, *others]):
        vectors = converted(directions.vectors, lengths, given, transforms)
        bits, entries = column_bits(vectors, levels)
        rank = int(np.argmin(costs + np.cumsum(bits))) + 1
        saving = without - costs[rank - 1] - doubt * bits[:rank].sum()
        found.append(Bond(saving, axes, transforms, rank, vectors, levels, entries[:rank].sum()))
    return max(found, key=lambda bond: bond.saving)
