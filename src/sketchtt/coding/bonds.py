"""What an outer core for some axes of an array would cost and save."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sketchtt import tuning
from sketchtt.stt.cores import LARGEST_LEVEL
from sketchtt.stt.estimates import FibreSample
from sketchtt.stt.transforms import analyse, multiply, synthesise

# The fields of a core and its model, and of each of its columns.
_CORE_BITS, _COLUMN_BITS = 200, 12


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
    # Whether the basis is completed to a square one beyond its `rank`, so that nothing is dropped.
    is_completed: bool = False


def converted(rows: np.ndarray, lengths: Sequence[int], old: Sequence[int], new: Sequence[int]) -> np.ndarray:
    """Change the transforms of the modes, of these `lengths`, whose joint index numbers the `rows`."""
    cells = rows.reshape(*lengths, -1)
    for k, length in enumerate(lengths):
        if old[k] != new[k]:
            cells = analyse(synthesise(cells, k, old[k], length), k, new[k])
    return cells.reshape(rows.shape)


def precision_levels(sample: FibreSample, noise: float, rows: int) -> np.ndarray:
    """Return how finely to store each vector, given a `sample` of the coefficients in their basis.

    The error of a vector leaks its coefficients into the later rows, where they cost more the less is there.
    """
    variances = sample.variances(noise).astype(float)
    exposed = 1 / (1 + variances)
    later = np.full_like(exposed, max(rows - len(variances), 0))
    later[:-1] += np.cumsum(exposed[:0:-1], axis=0)[::-1]
    later /= np.maximum(rows - 1 - np.arange(len(variances)), 1)[:, None]
    curvature = (variances * later) @ sample.counts * sample.fibres.shape[1]
    levels = np.rint(np.log2(tuning.Coding.basis_precision * curvature + 1e-30))
    return np.clip(levels, 0, LARGEST_LEVEL).astype(np.int64)


def column_bits(vectors: np.ndarray, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return about the bits of each stored vector, and its entries that are not zero."""
    squares = np.square(np.tril(vectors[:, : len(levels)], -1)) * 2.0**levels
    entries = np.minimum(squares, 1).sum(axis=0)
    return np.log2(1 + 4 * squares).sum(axis=0) / 2 + entries / 2 + _COLUMN_BITS, entries


def judged_bond(
    sample: FibreSample,
    vectors: np.ndarray,
    axes: tuple[int, ...],
    lengths: Sequence[int],
    given: tuple[int, ...],
    transforms: tuple[int, ...],
    noise: float,
) -> Bond:
    """Return the core of the leading `vectors` that saves most bits on the fibres of `sample`.

    Both are in the `given` transforms. With or without a core, the modes are stored in `transforms`.
    """
    rows = math.prod(lengths)
    fibres = converted(sample.fibres, lengths, given, transforms)
    without = sample.cost_of(fibres, noise) - _CORE_BITS
    rotated = sample._replace(fibres=multiply(vectors.T, sample.fibres, 0))
    levels = precision_levels(rotated, noise, rows)
    costs = rotated.truncated_costs(noise)
    if len(costs) < rows:
        missed = sample.fibres - multiply(vectors, rotated.fibres, 0)
        costs += sample._replace(fibres=missed).dropping_costs(noise).sum()
    vectors = converted(vectors, lengths, given, transforms)
    bits, entries = column_bits(vectors, levels)
    rank = cheapest_rank(costs, bits)
    saving = without - costs[rank - 1] - tuning.Coding.basis_doubt * bits[:rank].sum()
    bond, few = Bond(saving, axes, transforms, rank, vectors, levels, entries[:rank].sum()), tuning.Bonds.few
    if rank < 2 * few or rows > tuning.Coding.longest_exact_basis:
        return bond
    cost = sample.cost_of(multiply(completed(vectors[:, :few]).T, fibres, 0), noise)
    saving = without - cost - tuning.Coding.basis_doubt * bits[:few].sum()
    return (
        bond._replace(saving=saving, rank=few, entries=0, is_completed=True) if saving > bond.saving else bond
    )


def completed(vectors: np.ndarray) -> np.ndarray:
    """Return the square basis that the reflections for `vectors` give."""
    return np.linalg.qr(vectors, mode="complete")[0]


def cheapest_rank(costs: np.ndarray, bits: np.ndarray) -> int:
    """Return the rank at which the `costs` of the coefficients and the `bits` of the vectors are least."""
    return int(np.argmin(costs[: len(bits)] + np.cumsum(bits))) + 1
