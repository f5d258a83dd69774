"""A train read off a sketch, with no sweep."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sketchtt import tuning
from sketchtt._support.magnitude import relative
from sketchtt.linalg.matrices import as_matrix
from sketchtt.linalg.qr import orthonormalize
from sketchtt.linalg.spectrum import Spectrum
from sketchtt.linalg.subspace import find_spectrum
from sketchtt.linalg.truncation import Budget
from sketchtt.sketching.designs import FourierDesign
from sketchtt.solvers.als.sketched import SketchedSubproblems
from sketchtt.solvers.als.starts import named_start
from sketchtt.solvers.als.sweep import proximal_step
from sketchtt.solvers.settings import Settings
from sketchtt.solvers.sketched.reads import OneRead
from sketchtt.train.cores import Cores
from sketchtt.train.ranks import feasible_ranks


def spectral_start(
    problems: SketchedSubproblems, lowest: Sequence[int], highest: Sequence[int], settings: Settings
) -> Cores:
    """Return a core for each group of modes, with the `highest` ranks wherever they may gain.

    The two end cores are the leading singular vectors of their sketches. Each further core but one follows
    from those on its left, and the remaining one is then a plain least-squares solution.
    """
    sketches, rng, workers = problems.sketches, settings.rng, settings.workers
    last, lengths, dtype = len(sketches) - 1, [sketch.shape[0] for sketch in sketches], problems.dtype
    ends = {1: sketches[0], last: sketches[last]} if last > 1 else {1: sketches[0]}
    spectra = {bond: _spectrum(sketch, highest[bond], settings) for bond, sketch in ends.items()}
    lost, ranks = max(spectrum.tail(lowest[bond]) for bond, spectrum in spectra.items()), list(highest)
    for bond, spectrum in spectra.items():
        if spectrum.tail(lowest[bond]) - spectrum.tail(highest[bond]) <= tuning.OnePass.least_gain * lost:
            ranks[bond] = lowest[bond]
    cores = named_start("zeros", lengths, feasible_ranks(lengths, ranks), dtype, rng)
    cores[0] = spectra[1].left_basis(len(cores[1])).astype(dtype)[None]
    if last > 1:
        cores[last] = spectra[last].left_basis(len(cores[last])).astype(dtype).T[..., None]
    problems.least_loss = lost
    # With several inner cores, the start is rough whatever the ends lose.
    problems.expect(relative(lost, spectra[1].tail(0)) if last <= 2 else 1.0)
    for k in range(1, last - 1):
        cores[k] = _correlated_core(problems, cores, k, rng, workers)
    centre = max(1, last - 1)
    cores[centre] = proximal_step(problems.pose(cores, centre), cores[centre], 0.0, workers)
    return cores


def uninformed_start(problems: OneRead, name: str, ranks: Sequence[int], settings: Settings) -> Cores:
    """Return zero or random cores, whose two ends have taken a few steps of subspace iteration.

    A sweep makes one such step. An end can make it on its own sketch, without the costly inner cores.
    """
    sketches, workers = problems.sketches, settings.workers
    cores = named_start(name, [sketch.shape[0] for sketch in sketches], ranks, problems.dtype, settings.rng)

    def iterated(sketch: Any, vectors: np.ndarray) -> np.ndarray:
        matrix = as_matrix(sketch, workers)
        for _ in range(tuning.OnePass.end_steps):
            across = orthonormalize(matrix.project(orthonormalize(vectors), problems.dtype).conj().T, workers)
            vectors = matrix.times(across, problems.dtype)
        return orthonormalize(vectors)

    # A sweep begins at the first core, and would fit it to inner cores that know nothing yet.
    problems.first_update = iterated(sketches[0], cores[0][0])[None]
    cores[-1] = iterated(sketches[-1], cores[-1][..., 0].T).T[..., None]
    return cores


def leading_vectors(sketch: Any, count: int, settings: Settings) -> tuple[np.ndarray, float]:
    """Return left singular vectors of a sketch, and the relative error of truncating to them."""
    spectrum = _spectrum(sketch, count, settings)
    return spectrum.left_basis(count).astype(sketch.dtype), relative(spectrum.tail(count), spectrum.tail(0))


def _spectrum(sketch: Any, count: int, settings: Settings) -> Spectrum:
    matrix = as_matrix(sketch, settings.workers)
    return find_spectrum(matrix, Budget((count,), matrix.energy, may_use_single=True), settings.rng)


def _correlated_core(
    problems: SketchedSubproblems, cores: Cores, k: int, rng: np.random.Generator, workers: int
) -> np.ndarray:
    """Estimate left-orthogonal core `k` from the cores on its left alone.

    Correlating its sketch with the left chain undoes the hashing of the earlier modes, on average. What
    remains is a noisy sketch of the unfolding that TT-SVD would truncate here.
    """
    chains, sketch = problems.chains[k], problems.sketches[k]
    rank, length, next_rank = cores[k].shape
    left, matrix = chains.left(cores, k), as_matrix(sketch, workers)
    right = chains.spectrum(rng.standard_normal((next_rank, chains.size)))
    for remaining in reversed(range(4)):
        design = FourierDesign(chains, left, right, problems.precision(k, cores[k]), workers)
        image = design.target(sketch).reshape(length, rank, next_rank)
        core = orthonormalize(image.transpose(1, 0, 2).reshape(-1, next_rank)).reshape(cores[k].shape)
        if remaining:
            right = np.zeros_like(right)
            for chain, slices in zip(left, core, strict=True):
                right += chain.conj() * chains.spectrum(matrix.project(slices, design.dtype))
    return core
