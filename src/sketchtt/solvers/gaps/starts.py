"""Starts from a list of known entries, each of which counts with its weight."""

from collections.abc import Sequence

import numpy as np

from sketchtt import tuning
from sketchtt.linalg.subspace import krylov_spectrum
from sketchtt.sources.gaps.entries import KnownEntries
from sketchtt.train.arithmetic import add
from sketchtt.train.cores import Cores, constant_cores
from sketchtt.train.resizing import with_ranks


def spectral_start(
    source: KnownEntries, weights: np.ndarray, ranks: Sequence[int], rng: np.random.Generator
) -> Cores:
    """Return TT-SVD of the data with zeros in its gaps, corrected for those zeros.

    If a share p of the cells is known, a product of two entries enters a Gram matrix with probability p², but
    the square of one entry with probability p. So the squares would dominate, and are scaled down.
    """
    mean = np.average(source.values, weights=weights)
    matrix, cores = source.sampled_unfolding((source.values - mean) * weights / weights.mean()), []
    for length, rank in zip(source.shape[:-1], ranks[1:], strict=False):
        width, steps = rank + tuning.Completion.spare, tuning.Completion.krylov_steps
        spectrum = krylov_spectrum(matrix, matrix.gram_times, width, steps, rng)
        cores.append(spectrum.left_basis(rank).reshape(-1, length, rank))
        matrix = matrix.after(cores[-1])
    constant = constant_cores(source.shape, mean, source.double)
    return with_ranks(add([*cores, matrix.last_core()], constant), ranks, rng)


def sum_start(source: KnownEntries, weights: np.ndarray) -> Cores:
    """Return the best sum of one function of each index, a train of rank 2.

    In a long train every other start is all but orthogonal to such data.
    """
    # A core passes on the sum so far, with its own term added, and a 1.
    cores = [
        np.eye(2)[:, None] + term[:, None] * np.array([[0, 0], [1, 0]])[:, None]
        for term in _terms(source, source.values, weights)
    ]
    return [cores[0][1:], *cores[1:-1], cores[-1][..., :1]]


def product_start(source: KnownEntries, weights: np.ndarray) -> Cores:
    """Return the train of rank 1 that fits the logarithms best; no cores unless all entries have one sign."""
    sign = np.sign(source.values[0])
    if source.dtype.kind == "c" or not (sign * source.values > 0).all():
        return []
    terms = _terms(source, np.log(sign * source.values), weights)
    # With values over hundreds of decades, the largest cell would be out of range.
    if sum(term.max() for term in terms) > tuning.Completion.largest_logarithm:
        return []
    cores = [np.exp(term)[None, :, None] for term in terms]
    return [sign * cores[0], *cores[1:]]


def _terms(source: KnownEntries, values: np.ndarray, weights: np.ndarray) -> list[np.ndarray]:
    """Fit each mode's term in turn to what the others leave of `values`."""
    mean = np.average(values, weights=weights)
    rest = values - mean
    terms = [np.full(length, mean / len(source.shape)) for length in source.shape]
    # One more entry, which is fitted already, keeps a slice with few from following their noise.
    counts = [1 + _by_slice(index, weights, n) for index, n in zip(source.coords, source.shape, strict=True)]
    for _ in range(tuning.Sweeps.max_sweeps):
        before = np.linalg.norm(rest)
        for index, term, count in zip(source.coords, terms, counts, strict=True):
            step = _by_slice(index, weights * rest, len(term)) / count
            term += step
            rest -= step[index]
        if np.linalg.norm(rest) >= (1 - tuning.Completion.brief) * before:
            break
    return terms


def _by_slice(index: np.ndarray, values: np.ndarray, length: int) -> np.ndarray:
    sums = np.bincount(index, values.real, length)
    return sums + 1j * np.bincount(index, values.imag, length) if values.dtype.kind == "c" else sums
