"""A train read off a sketch, with no sweep."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sketchtt._support.magnitude import relative
from sketchtt.linalg.least_squares import times_adjoint
from sketchtt.linalg.matrices import as_matrix
from sketchtt.linalg.qr import orthonormalize
from sketchtt.linalg.subspace import find_spectrum
from sketchtt.linalg.truncation import Budget
from sketchtt.solvers.als.sketched import SketchedSubproblems
from sketchtt.solvers.als.starts import named_start
from sketchtt.solvers.als.sweep import proximal_step
from sketchtt.solvers.settings import Settings
from sketchtt.train.cores import Cores


def spectral_start(problems: SketchedSubproblems, ranks: Sequence[int], settings: Settings) -> Cores:
    """Return a core for each group of modes.

    The two end cores are the leading singular vectors of their sketches. Each further core but one follows
    from those on its left, and the remaining one is then a plain least-squares solution.
    """
    sketches, rng, workers = problems.sketches, settings.rng, settings.workers
    last = len(sketches) - 1
    dtype = sketches[0].dtype
    cores = named_start("zeros", [sketch.shape[0] for sketch in sketches], ranks, dtype, rng)
    first, error = leading_vectors(sketches[0], ranks[1], settings)
    cores[0] = first[None]
    if last > 1:
        cores[last] = leading_vectors(sketches[last], ranks[last], settings)[0].T[..., None]
    problems.begin_sweep(error)
    for k in range(1, last - 1):
        cores[k] = _correlated_core(problems, cores, k, rng, workers)
    centre = max(1, last - 1)
    cores[centre] = proximal_step(problems.pose(cores, centre), cores[centre], 0.0, workers)
    return cores


def leading_vectors(sketch: Any, count: int, settings: Settings) -> tuple[np.ndarray, float]:
    """Return left singular vectors of a sketch, and the relative error of truncating to them."""
    matrix = as_matrix(sketch, settings.workers)
    budget = Budget((count,), matrix.energy, may_use_single=True)
    spectrum = find_spectrum(matrix, budget, settings.rng)
    return spectrum.left_basis(count).astype(sketch.dtype), relative(spectrum.tail(count), matrix.energy)


def _correlated_core(
    problems: SketchedSubproblems, cores: Cores, k: int, rng: np.random.Generator, workers: int
) -> np.ndarray:
    """Estimate left-orthogonal core `k` from the cores on its left alone.

    Correlating its sketch with the left chain undoes the hashing of the earlier modes, on average. What
    remains is a noisy sketch of the unfolding that TT-SVD would truncate here.
    """
    chains, sketch = problems.chains[k], problems.sketches[k]
    rank, length, next_rank = cores[k].shape
    left = chains.left(cores, k)
    right = chains.spectrum(rng.standard_normal((next_rank, chains.size)))
    for remaining in reversed(range(4)):
        image = times_adjoint(sketch, chains.design(left, right), workers).reshape(length, rank, next_rank)
        core = orthonormalize(image.transpose(1, 0, 2).reshape(-1, next_rank)).reshape(cores[k].shape)
        if remaining:
            seen = (sketch.T @ core.transpose(1, 0, 2).reshape(length, -1).conj()).T
            right = np.einsum("af,abf->bf", left.conj(), chains.spectrum(seen).reshape(rank, next_rank, -1))
    return core
