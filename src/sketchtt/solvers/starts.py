"""Where sweeps begin."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._support.magnitude import relative
from ..sources.unfoldings import as_matrix
from ..train import TensorTrain
from ..train.cores import Cores, ranks_of
from ..train.orthogonal import right_orthogonalize
from ..train.scaling import scale_by_power_of_two
from .goal import Goal
from .qr import orthonormalize
from .sketched import FixedSketches, times_adjoint
from .subspace import find_spectrum
from .sweep import proximal_step

NAMED_STARTS = ("random", "zeros")


def named_start(
    name: str, shape: Sequence[int], ranks: Sequence[int], dtype: np.dtype, rng: np.random.Generator
) -> Cores:
    """Return zero cores, or random orthogonal ones."""
    zeros = [np.zeros((ranks[k], length, ranks[k + 1]), dtype) for k, length in enumerate(shape)]
    if name == "zeros":
        return zeros
    cores, _ = right_orthogonalize([core + rng.standard_normal(core.shape) for core in zeros])
    # Only the directions matter. A small norm leaves nothing for the proximal term to hold on to.
    return [cores[0] * (1e-8 / np.linalg.norm(cores[0])), *cores[1:]]


def with_ranks(cores: Cores, ranks: Sequence[int], rng: np.random.Generator) -> Cores:
    """Return the same tensor, as nearly as can be, with exactly `ranks`."""
    if any(have > wanted for have, wanted in zip(ranks_of(cores), ranks, strict=True)):
        cores = TensorTrain(cores).round(ranks).cores
    if ranks_of(cores) == tuple(ranks):
        return list(cores)
    cores = scale_by_power_of_two(*right_orthogonalize(cores))
    padded = []
    for k, core in enumerate(cores):
        # New rank indices lead to random directions, but nothing leads to them: the tensor is unchanged.
        wider = np.zeros((ranks[k], core.shape[1], ranks[k + 1]), core.dtype)
        wider[len(core) :] = rng.standard_normal(wider[len(core) :].shape) / np.sqrt(wider[0].size)
        wider[: len(core), :, : core.shape[2]] = core
        padded.append(wider)
    return padded


def spectral_start(
    problems: FixedSketches, ranks: Sequence[int], rng: np.random.Generator, workers: int
) -> Cores:
    """Read a train off a sketch, with no sweep.

    The two end cores are the leading singular vectors of their sketches. Each further core but one follows
    from those on its left, and the remaining one is then a plain least-squares solution.
    """
    sketches = problems.sketches
    last = len(sketches) - 1
    dtype = sketches[0].dtype
    cores = named_start("zeros", [sketch.shape[0] for sketch in sketches], ranks, dtype, rng)
    first, error = _leading_vectors(sketches[0], ranks[1], rng, workers)
    cores[0] = first[None]
    if last > 1:
        cores[last] = _leading_vectors(sketches[last], ranks[last], rng, workers)[0].T[..., None]
    problems.begin_sweep(error)
    for k in range(1, last - 1):
        cores[k] = _correlated_core(problems, cores, k, rng, workers)
    centre = max(1, last - 1)
    cores[centre] = proximal_step(problems.pose(cores, centre), cores[centre], 0.0, workers)
    return cores


def _leading_vectors(
    sketch: Any, count: int, rng: np.random.Generator, workers: int
) -> tuple[np.ndarray, float]:
    """Return left singular vectors of a sketch, and the relative error of truncating to them."""
    matrix = as_matrix(sketch, workers)
    spectrum = find_spectrum(matrix, Goal((count,), matrix.energy(), may_use_single=True), rng)
    return spectrum.left_basis(count).astype(sketch.dtype), relative(spectrum.tail(count), matrix.energy())


def _correlated_core(
    problems: FixedSketches, cores: Cores, k: int, rng: np.random.Generator, workers: int
) -> np.ndarray:
    """Estimate left-orthogonal core `k` from the cores on its left alone.

    Correlating its sketch with the left chain undoes the hashing of the earlier modes, on average. What
    remains is a noisy sketch of the unfolding that TT-SVD would truncate here.
    """
    chains, sketch = problems.chains[k], problems.sketches[k]
    rank, length, next_rank = cores[k].shape
    left = chains.left(cores, k)
    # A few frequencies would otherwise outweigh all the others.
    left = left / np.maximum(np.linalg.norm(left, axis=0), np.finfo(float).tiny)
    right = chains.spectrum(rng.standard_normal((next_rank, chains.size)))
    for remaining in reversed(range(4)):
        image = times_adjoint(sketch, chains.design(left, right), workers).reshape(length, rank, next_rank)
        core = orthonormalize(image.transpose(1, 0, 2).reshape(-1, next_rank)).reshape(cores[k].shape)
        if remaining:
            seen = (sketch.T @ core.transpose(1, 0, 2).reshape(length, -1).conj()).T
            right = np.einsum("af,abf->bf", left.conj(), chains.spectrum(seen).reshape(rank, next_rank, -1))
    return core
