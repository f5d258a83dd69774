"""The leading singular vectors of one unfolding, by the cheapest method that is accurate enough."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._support.memory import require_memory
from ..sources.unfoldings import Matrix
from ..train.orthogonal import thin_qr
from .goal import Goal
from .qr import orthonormalize

# Iteration ends one step after the vectors miss less than this share of the squared error, or of the energy.
_MISS_ALLOWED = 4e-3
_LEAST_MISS = 1e-14
MOST_STEPS = 30
# Sides, as multiples of the vectors wanted, up to which a full eigensolver, or a Gram matrix, is cheapest.
_FULL_SOLVER_UP_TO = 3
_GRAM_UP_TO = 10
_TINY_SIDE = 64
# On a smaller matrix, single precision saves less than a failed try of it costs.
_SINGLE_FROM_CELLS = 1 << 18
_FIRST_GUESS = 24


@dataclass
class Spectrum:
    """Leading squared singular values, the sum `beyond` of the others, and vectors of the short side."""

    matrix: Matrix
    vectors: np.ndarray
    energies: np.ndarray
    beyond: float
    # The precision in which products with the matrix may be taken.
    dtype: np.dtype

    def tail(self, rank: int) -> float:
        """Return the energy that truncation to `rank` discards."""
        return self.beyond + float(self.energies[rank:].sum())

    def left_basis(self, rank: int) -> np.ndarray:
        """Return the first `rank` left singular vectors."""
        if _is_wide(self.matrix):
            return self.vectors[:, :rank]
        return orthonormalize(self.matrix.times(self.vectors[:, :rank], self.dtype))


def find_spectrum(
    matrix: Matrix,
    goal: Goal,
    rng: np.random.Generator,
    spare: Callable[[int], int] = lambda rank: max(6, rank // 5),
    weight: float = 1.0,
    most_steps: int = MOST_STEPS,
) -> Spectrum:
    """Find the vectors that the next bond of `goal` keeps at `weight`, and ``spare(rank)`` more."""
    side = min(matrix.shape)
    rank = goal.caps[0] if goal.allowance is None else min(goal.caps[0], _FIRST_GUESS)
    single = np.dtype(np.complex64 if matrix.double.kind == "c" else np.float32)
    is_large = matrix.shape[0] * matrix.shape[1] >= _SINGLE_FROM_CELLS
    most_lost = goal.total if goal.allowance is None else goal.allowance
    dtype = single if is_large and goal.hides_single(most_lost) else matrix.double
    while True:
        count = min(side, rank + spare(rank))
        require_memory(
            3 * count * sum(matrix.shape) * dtype.itemsize, "a basis for an unfolding", "lower the rank"
        )
        spectrum = _estimate(matrix, goal, rng, dtype, rank, count, most_steps)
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


def _is_wide(matrix: Matrix) -> bool:
    return matrix.shape[0] <= matrix.shape[1]


def _across(matrix: Matrix, vectors: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Take vectors from the short side to the long one."""
    return matrix.project(vectors, dtype).conj().T if _is_wide(matrix) else matrix.times(vectors, dtype)


def _back(matrix: Matrix, vectors: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Take vectors from the long side to the short one."""
    return matrix.times(vectors, dtype) if _is_wide(matrix) else matrix.project(vectors, dtype).conj().T


def _estimate(
    matrix: Matrix,
    goal: Goal,
    rng: np.random.Generator,
    dtype: np.dtype,
    rank: int,
    count: int,
    most_steps: int,
) -> Spectrum:
    """Find at least `count` eigenpairs of the Gram matrix of the short side."""
    side, energy = min(matrix.shape), matrix.energy()
    # With a tolerance the rank is unknown, and one full solution is cheaper than several guesses.
    wanted = count if goal.allowance is None else 3 * count
    gram = (
        matrix.gram(dtype)
        if matrix.has_gram and (goal.is_reference or side <= _GRAM_UP_TO * wanted)
        else None
    )
    if gram is not None and (goal.is_reference or side <= max(_FULL_SOLVER_UP_TO * wanted, _TINY_SIDE)):
        energies, vectors = _eigenpairs(gram)
        return Spectrum(matrix, vectors, energies, 0.0, dtype)
    narrow = None if gram is None else gram.astype(dtype, copy=False)

    def apply(vectors: np.ndarray) -> np.ndarray:
        if narrow is None:
            return _back(matrix, _across(matrix, vectors, dtype), dtype)
        return narrow @ vectors.astype(dtype, copy=False)

    vectors = np.eye(side) if count == side else orthonormalize(apply(rng.standard_normal((side, count))))
    for _ in range(most_steps):
        if narrow is not None:
            # A step on a Gram matrix costs much less than the test that follows it.
            vectors = orthonormalize(apply(vectors))
        image = apply(vectors)
        energies, rotation = _eigenpairs(vectors.conj().T @ image)
        image = image @ rotation
        residuals = image[:, :rank] - vectors @ (rotation[:, :rank] * energies[:rank])
        vectors = orthonormalize(image)
        # What a Ritz vector misses is about its squared residual over its distance from the rest.
        gaps = np.maximum(
            energies[:rank] - energies[-1], 0.1 * energies[:rank] + np.finfo(dtype).eps * energy
        )
        captured = float(energies[:rank].sum())
        error = min(goal.spent + energy - captured, 4 * captured)
        missed = float(np.sum(np.linalg.norm(residuals, axis=0) ** 2 / gaps)) if energy else 0.0
        allowed = max(_MISS_ALLOWED * error * (not goal.is_reference), _LEAST_MISS * energy)
        # An error that single precision cannot resolve will be worked out again in double.
        is_futile = dtype != matrix.double and not goal.hides_single(energy - captured)
        if count == side or missed <= allowed or is_futile:
            break
    beyond = max(0.0, energy - float(energies.sum())) if count < side else 0.0
    return Spectrum(matrix, vectors, energies, beyond, dtype)


def _eigenpairs(gram: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    # LAPACK's solver for a few eigenvalues is faster, but its bits depend on the alignment of its workspace.
    energies, vectors = np.linalg.eigh(gram)
    return np.maximum(energies[::-1], 0.0), np.ascontiguousarray(vectors[:, ::-1])


def _without_cancellation(rough: Spectrum, count: int) -> Spectrum:
    """Refine `count` vectors by products and QR alone, which resolve singular values down to rounding."""
    matrix, dtype = rough.matrix, rough.matrix.double
    side = min(matrix.shape)
    vectors = rough.vectors[:, :count]
    for _ in range(0 if count == side else 2):
        vectors = thin_qr(_back(matrix, orthonormalize(_across(matrix, vectors, dtype)), dtype))[0]
    _, values, rotation = np.linalg.svd(_triangle(_across(matrix, vectors, dtype)))
    energies = values**2
    # What lies beyond cannot be had by subtraction, but no value there exceeds the last one found.
    beyond = min(float(energies[-1]) * (side - count), rough.tail(count) + 1e-14 * matrix.energy())
    return Spectrum(matrix, vectors @ rotation.conj().T, energies, beyond, dtype)


def _triangle(tall: np.ndarray) -> np.ndarray:
    """Return the R of a QR factorisation, taking the rows in bands that fit the cache."""
    step = max(4 * tall.shape[1], (1 << 16) // tall.shape[1])
    while len(tall) > step:
        tall = np.concatenate(
            [np.linalg.qr(tall[top : top + step], mode="r") for top in range(0, len(tall), step)]
        )
    return np.asarray(np.linalg.qr(tall, mode="r"))
