"""The leading singular vectors of one unfolding, by the cheapest method that is accurate enough."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sketchtt._support.memory import require_memory
from sketchtt.linalg.matrices import Matrix
from sketchtt.linalg.qr import orthonormalize, qr, triangular_factor
from sketchtt.linalg.svd import eigenpairs
from sketchtt.linalg.truncation import Goal


class SubspaceTuning(NamedTuple):
    """The constants of `find_spectrum`. `planning.tuning` gives their values and reasons."""

    miss_allowed: float
    most_steps: int
    first_guess: int
    spare: int
    full_solver_up_to: int
    tiny_side: int
    gram_up_to: int
    single_from_cells: int


@dataclass
class Spectrum:
    """Leading squared singular values, the sum `beyond` of the others, and vectors of the short side."""

    matrix: Matrix
    vectors: np.ndarray
    energies: np.ndarray
    beyond: float
    # The precision in which products with the matrix may be taken.
    dtype: np.dtype
    # The squared residuals of the leading vectors, as eigenvectors of the Gram matrix.
    residuals: np.ndarray | float = 0.0

    def tail(self, rank: int) -> float:
        """Return the energy that truncation to `rank` discards."""
        return self.beyond + float(self.energies[rank:].sum())

    def left_basis(self, rank: int) -> np.ndarray:
        """Return the first `rank` left singular vectors."""
        if self.matrix.is_wide:
            return self.vectors[:, :rank]
        return orthonormalize(self.matrix.times(self.vectors[:, :rank], self.dtype))


def find_spectrum(
    matrix: Matrix,
    goal: Goal,
    rng: np.random.Generator,
    tuning: SubspaceTuning,
    weight: float = 1.0,
    spare: Callable[[int], int] | None = None,
) -> Spectrum:
    """Find the vectors that the next bond of `goal` keeps at `weight`, and ``spare(rank)`` more."""
    spare = spare or (lambda rank: max(tuning.spare, rank // 5))
    side = min(matrix.shape)
    rank = goal.caps[0] if goal.allowance is None else min(goal.caps[0], tuning.first_guess)
    single = np.dtype(np.complex64 if matrix.double.kind == "c" else np.float32)
    is_large = matrix.shape[0] * matrix.shape[1] >= tuning.single_from_cells
    most_lost = goal.total if goal.allowance is None else goal.allowance
    dtype = single if is_large and goal.hides_single(most_lost) else matrix.double
    while True:
        count = min(side, rank + spare(rank))
        require_memory(
            3 * count * sum(matrix.shape) * dtype.itemsize, "a basis for an unfolding", "lower the rank"
        )
        spectrum = _estimate(matrix, goal, rng, dtype, rank, count, tuning)
        lost = spectrum.tail(goal.rank(spectrum.energies, spectrum.beyond, weight))
        if dtype == single and not goal.hides_single(lost):
            dtype = matrix.double
            continue
        if goal.cancels(lost):
            spectrum = _without_cancellation(spectrum, count)
        needed = goal.rank(spectrum.energies, spectrum.beyond, weight)
        if needed <= rank or min(side, needed + spare(needed)) <= len(spectrum.energies):
            return spectrum
        rank = min(goal.caps[0], max(needed, 2 * rank))


def _across(matrix: Matrix, vectors: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Take vectors from the short side to the long one."""
    return matrix.project(vectors, dtype).conj().T if matrix.is_wide else matrix.times(vectors, dtype)


def _back(matrix: Matrix, vectors: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Take vectors from the long side to the short one."""
    return matrix.times(vectors, dtype) if matrix.is_wide else matrix.project(vectors, dtype).conj().T


def _estimate(
    matrix: Matrix,
    goal: Goal,
    rng: np.random.Generator,
    dtype: np.dtype,
    rank: int,
    count: int,
    tuning: SubspaceTuning,
) -> Spectrum:
    """Find at least `count` eigenpairs of the Gram matrix of the short side."""
    side, energy = min(matrix.shape), matrix.energy
    # With a tolerance the rank is unknown, and one full solution is cheaper than several guesses.
    wanted = count if goal.allowance is None else 3 * count
    gram = None
    if matrix.has_gram and (goal.is_reference or side <= tuning.gram_up_to * wanted):
        require_memory(4 * side**2 * matrix.double.itemsize, "the Gram matrix of an unfolding")
        gram = matrix.gram(dtype)
        if goal.is_reference or side <= max(tuning.full_solver_up_to * wanted, tuning.tiny_side):
            energies, vectors = eigenpairs(gram)
            return Spectrum(matrix, vectors, energies, 0.0, dtype)
    narrow = None if gram is None else gram.astype(dtype, copy=False)

    def apply(vectors: np.ndarray) -> np.ndarray:
        if narrow is None:
            return _back(matrix, _across(matrix, vectors, dtype), dtype)
        return narrow @ vectors.astype(dtype, copy=False)

    vectors = np.eye(side) if count == side else orthonormalize(apply(rng.standard_normal((side, count))))
    for _ in range(tuning.most_steps):
        if narrow is not None:
            # A step on a Gram matrix costs much less than the test that follows it.
            vectors = orthonormalize(apply(vectors))
        image = apply(vectors)
        energies, rotation = eigenpairs(vectors.conj().T @ image)
        image = image @ rotation
        residuals = (
            np.linalg.norm(image[:, :rank] - vectors @ (rotation[:, :rank] * energies[:rank]), axis=0) ** 2
        )
        vectors = orthonormalize(image)
        # What a Ritz vector misses is about its squared residual over its distance from the rest.
        gaps = np.maximum(
            energies[:rank] - energies[-1], 0.1 * energies[:rank] + np.finfo(dtype).eps * energy
        )
        captured = float(energies[:rank].sum())
        error = min(goal.spent + energy - captured, 4 * captured)
        missed = float(np.sum(residuals / gaps)) if energy else 0.0
        allowed = max(tuning.miss_allowed * error * (not goal.is_reference), 1e-14 * energy)
        # An error that single precision cannot resolve will be worked out again in double.
        is_futile = dtype != matrix.double and not goal.hides_single(energy - captured)
        if count == side or missed <= allowed or is_futile:
            break
    beyond = max(0.0, energy - float(energies.sum())) if count < side else 0.0
    # The vectors are one step further than those that were tested.
    shrinkage = energies[-1] / np.maximum(energies[:rank], np.finfo(float).tiny)
    return Spectrum(matrix, vectors, energies, beyond, dtype, residuals * shrinkage)


def _without_cancellation(rough: Spectrum, count: int) -> Spectrum:
    """Refine `count` vectors by products and QR alone, which resolve singular values down to rounding."""
    matrix, dtype = rough.matrix, rough.matrix.double
    side = min(matrix.shape)
    vectors = rough.vectors[:, :count]
    for _ in range(0 if count == side else 2):
        vectors = qr(_back(matrix, orthonormalize(_across(matrix, vectors, dtype)), dtype))[0]
    _, values, rotation = np.linalg.svd(triangular_factor(_across(matrix, vectors, dtype)))
    energies = values**2
    # What lies beyond cannot be had by subtraction, but no value there exceeds the last one found.
    beyond = min(float(energies[-1]) * (side - count), rough.tail(count) + 1e-14 * matrix.energy)
    return Spectrum(matrix, vectors @ rotation.conj().T, energies, beyond, dtype)
