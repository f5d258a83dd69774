"""The leading singular vectors of one unfolding, by the cheapest method that is accurate enough."""

from collections.abc import Callable

import numpy as np

from sketchtt import tuning
from sketchtt._support.memory import require_memory
from sketchtt.linalg.eigen import eigenpairs, eigenspectrum
from sketchtt.linalg.matrices import Matrix
from sketchtt.linalg.products import matmul
from sketchtt.linalg.qr import orthonormalize, qr, triangle_and_energy
from sketchtt.linalg.spectrum import Spectrum, columns_of
from sketchtt.linalg.svd import left_singular_pairs
from sketchtt.linalg.truncation import Budget, single_type


def find_spectrum(
    matrix: Matrix,
    budget: Budget,
    rng: np.random.Generator,
    weight: float = 1.0,
    spare: Callable[[int], int] | None = None,
    most_steps: int | None = None,
    transposed: bool = False,
) -> Spectrum:
    """Find the vectors that the next bond of `budget` keeps at `weight`, and ``spare(rank)`` more.

    If `transposed`, they are those of the matrix's transpose.
    """
    spare = spare or (lambda rank: max(tuning.Subspace.spare, rank // 5))
    found = _of_short_side(matrix, budget, rng, weight, spare, most_steps or tuning.Subspace.most_steps)

    def left_basis(count: int) -> np.ndarray:
        vectors = found.left_basis(count)
        if matrix.is_wide == transposed:
            vectors = orthonormalize(_across(matrix, vectors, found.dtype), matrix.workers)
        return vectors.conj() if transposed else vectors

    return found._replace(left_basis=left_basis)


def krylov_spectrum(
    matrix: Matrix,
    times: Callable[[np.ndarray], np.ndarray],
    width: int,
    steps: int,
    rng: np.random.Generator,
) -> Spectrum:
    """Find left vectors in a block Krylov space, where `times` multiplies by an estimate of the Gram matrix.

    Plain iteration would also find the large negative eigenvalues that an estimate can have.
    """
    side, dtype = matrix.shape[0], matrix.double
    if side <= width * steps:
        basis = np.eye(side, dtype=dtype)
        images = [times(basis[:, first : first + width]) for first in range(0, side, width)]
    else:
        basis, images = np.empty((side, 0), dtype), [rng.standard_normal((side, width))]
        for _ in range(steps):
            block = orthonormalize(np.hstack([basis, images[-1]]), matrix.workers)[:, -width:]
            basis = np.hstack([basis, block])
            images.append(times(block))
        del images[0]
    small = basis.conj().T @ np.hstack(images)
    energies, rotation = eigenpairs((small + small.conj().T) / 2)
    return Spectrum(energies, lambda count: basis @ rotation[:, :count])


def _of_short_side(
    matrix: Matrix,
    budget: Budget,
    rng: np.random.Generator,
    weight: float,
    spare: Callable[[int], int],
    most_steps: int,
) -> Spectrum:
    """Raise the precision and the guess at the rank until they suffice."""
    side = min(matrix.shape)
    rank = budget.caps[0] if budget.allowance is None else min(budget.caps[0], tuning.Subspace.first_guess)
    single = single_type(matrix.double)
    is_large = matrix.shape[0] * matrix.shape[1] >= tuning.Subspace.single_from_cells
    most_lost = budget.total if budget.caps[0] < side else 0.0
    dtype = single if is_large and budget.hides_single(most_lost) else matrix.double
    iteration = _Iteration(matrix, budget, weight, dtype, rng)
    while True:
        count = min(side, rank + spare(rank))
        require_memory(
            3 * count * sum(matrix.shape) * dtype.itemsize, "a basis for an unfolding", "lower the rank"
        )
        spectrum = iteration.estimate(rank, count, most_steps)
        lost = spectrum.tail(budget.rank(spectrum.energies, spectrum.beyond, weight))
        if spectrum.dtype == single and not budget.hides_single(lost):
            iteration = _Iteration(matrix, budget, weight, matrix.double, rng)
            continue
        if budget.cancels(lost):
            spectrum = _without_cancellation(matrix, spectrum, count)
        needed, found = budget.rank(spectrum.energies, spectrum.beyond, weight), len(spectrum.energies)
        if needed <= rank or min(side, needed + spare(needed) // 2) <= found:
            return spectrum
        guess = needed if needed < found else _extrapolated_rank(spectrum, budget.share(weight))
        rank = min(budget.caps[0], guess, side)


def _extrapolated_rank(spectrum: Spectrum, share: float) -> int:
    """Guess the rank at which the loss falls to `share`, if that lies beyond the values found."""
    found = len(spectrum.energies)
    # No later value exceeds the last one, so at least this many more are needed. As they fall, it is more.
    fewest = (spectrum.beyond - share) / spectrum.energies[-1] if spectrum.energies[-1] > 0 else 0.0
    return int(max(tuning.Subspace.growth * found, min(tuning.Subspace.growth * fewest, 2.0**31)))


def _across(matrix: Matrix, vectors: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Take vectors from the short side to the long one."""
    return matrix.project(vectors, dtype).conj().T if matrix.is_wide else matrix.times(vectors, dtype)


def _back(matrix: Matrix, vectors: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Take vectors from the long side to the short one."""
    return matrix.times(vectors, dtype) if matrix.is_wide else matrix.project(vectors, dtype).conj().T


class _Iteration:
    """Eigenpairs of the Gram matrix of the short side. A request for more builds on the earlier ones."""

    def __init__(
        self,
        matrix: Matrix,
        budget: Budget,
        weight: float,
        dtype: np.dtype,
        rng: np.random.Generator,
    ) -> None:
        self._matrix, self._budget, self._weight = matrix, budget, weight
        self._dtype, self._rng = dtype, rng
        self._gram: np.ndarray | None = None
        self._vectors: np.ndarray | None = None

    def estimate(self, rank: int, count: int, most_steps: int) -> Spectrum:
        """Find at least `count` eigenpairs, of which `rank` are kept."""
        matrix, budget = self._matrix, self._budget
        side = min(matrix.shape)
        # With a tolerance the rank is a guess, and one full solution is cheaper than several guesses.
        wanted = count if budget.allowance is None else 3 * count if self._vectors is None else 2 * count
        if matrix.has_gram and (budget.is_reference or side <= tuning.Subspace.gram_up_to * wanted):
            require_memory(4 * side**2 * matrix.double.itemsize, "the Gram matrix of an unfolding")
            gram = matrix.gram(self._dtype) if self._gram is None else self._gram
            wanted = wanted if self._vectors is None or self._dtype != matrix.double else count
            if budget.is_reference or side <= max(
                tuning.Subspace.full_solver_up_to * wanted, tuning.Subspace.tiny_side
            ):
                self._gram = gram
                in_single = self._dtype != matrix.double and budget.hides_single_solver(side)
                spectrum = eigenspectrum(gram.astype(matrix.double, copy=False), in_single, matrix.workers)
                return spectrum._replace(dtype=self._dtype)
            self._gram = gram.astype(self._dtype, copy=False)
        return self._iterate(rank, count, most_steps)

    def _apply(self, vectors: np.ndarray) -> np.ndarray:
        if self._gram is None:
            return _back(self._matrix, _across(self._matrix, vectors, self._dtype), self._dtype)
        return matmul(self._gram, vectors.astype(self._dtype, copy=False), self._matrix.workers)

    def _start(self, count: int) -> np.ndarray:
        side = min(self._matrix.shape)
        if count == side:
            return np.eye(side)
        known = np.empty((side, 0)) if self._vectors is None else self._vectors[:, : count - 1]
        fresh = self._rng.standard_normal((side, count - known.shape[1]))
        if not known.size:
            return orthonormalize(self._apply(fresh), self._matrix.workers)
        fresh = self._apply(fresh - known @ (known.conj().T @ fresh))
        return orthonormalize(np.hstack([known, fresh]), self._matrix.workers)

    def _iterate(self, rank: int, count: int, most_steps: int) -> Spectrum:
        matrix, budget, dtype, workers = self._matrix, self._budget, self._dtype, self._matrix.workers
        side, energy = min(matrix.shape), matrix.energy
        vectors = self._start(count)
        for _ in range(most_steps):
            image = self._apply(vectors)
            energies, rotation = eigenpairs(matmul(vectors.conj().T, image, workers))
            beyond = max(0.0, energy - float(energies.sum())) if count < side else 0.0
            kept = rank if budget.cancels(beyond) else budget.rank(energies, beyond, self._weight)
            image = matmul(image, rotation, workers)
            misses = image[:, :kept] - matmul(vectors, rotation[:, :kept] * energies[:kept], workers)
            residuals = np.einsum("ij,ij->j", misses, misses.conj()).real
            vectors = orthonormalize(image, workers)
            # What a Ritz vector misses is about its squared residual over its distance from the rest.
            gaps = np.maximum(
                energies[:kept] - energies[-1], 0.1 * energies[:kept] + np.finfo(dtype).eps * energy
            )
            captured = float(energies[:kept].sum())
            error = min(budget.spent + energy - captured, 4 * captured)
            missed = float(np.sum(residuals / gaps)) if energy else 0.0
            allowed = max(tuning.Subspace.miss_allowed * error * (not budget.is_reference), 1e-14 * energy)
            # More vectors are needed, or the error is one that only double precision can resolve.
            is_futile = (kept > rank and beyond - missed > budget.share(self._weight)) or (
                dtype != matrix.double and not budget.hides_single(energy - captured)
            )
            if count == side or missed <= allowed or is_futile:
                break
        self._vectors = vectors
        # The vectors are one step further than those that were tested.
        shrinkage = energies[-1] / np.maximum(energies[:kept], np.finfo(float).tiny)
        return Spectrum(energies, columns_of(vectors), beyond, dtype, residuals * shrinkage)


def _without_cancellation(matrix: Matrix, rough: Spectrum, count: int) -> Spectrum:
    """Refine `count` vectors by products and QR alone, which resolve singular values down to rounding."""
    side, dtype = min(matrix.shape), matrix.double
    # All of them cost little more than most, and leave no loss to be guessed.
    count = side if 4 * count > 3 * side else count
    vectors = np.eye(side, dtype=dtype) if count == side else rough.left_basis(count)
    for _ in range(0 if count == side else 2):
        vectors = qr(_back(matrix, orthonormalize(_across(matrix, vectors, dtype)), dtype))[0]
    triangle = triangle_and_energy(_across(matrix, vectors, dtype).T, 1.0, matrix.workers)[0]
    values, rotation = left_singular_pairs(triangle.conj().T)
    energies = values**2
    # What lies beyond cannot be had by subtraction, but no value there exceeds the last one found.
    beyond = min(float(energies[-1]) * (side - count), rough.tail(count) + 1e-14 * matrix.energy)
    return Spectrum(energies, columns_of(vectors @ rotation), beyond, dtype)
