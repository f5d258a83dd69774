"""Linear systems with many right-hand sides, whose matrix is near the identity."""

import math
from collections.abc import Callable

import numpy as np

from sketchtt._support.magnitude import squared_norm
from sketchtt.linalg.products import matmul
from sketchtt.linalg.qr import orthonormalize

# The rows that are iterated on together.
_BATCH = 32
# At two rows for each unknown of a sketch, so many steps reach the rounding of double precision.
_MOST_STEPS = 100


def solve_near_identity(
    times: Callable[[np.ndarray], np.ndarray],
    rows: np.ndarray,
    is_enough: Callable[[float, float], bool],
    workers: int,
) -> np.ndarray:
    """Return X with ``times(X) ≈ rows``, where `times` multiplies by a positive definite matrix on the right.

    A residual that is small enough is taken for its own solution. `is_enough` judges that, from the
    residual's energy and from how far the solution so far has lowered the objective of least squares.

    Any mixture of the rows obeys the same equations. So the strongest mixtures are solved first, and those
    that remain seldom need a product.
    """
    solution, residual, gained = np.zeros_like(rows), rows.copy(), 0.0
    rng, rank = np.random.default_rng(0), min(rows.shape)
    for _ in range(2 * math.ceil(rank / _BATCH)):
        if is_enough(2 * squared_norm(residual), gained):
            break
        basis = _strong_mixtures(residual, rng, workers)
        strong = matmul(basis.conj().T, residual, workers)
        residual -= matmul(basis, strong, workers)
        # The rest will gain about its energy. Half of what is allowed is for it, and half for the batches.
        share, expected = len(strong) / rank / 2, gained + squared_norm(residual)
        solved, more = _conjugate_gradients(
            times, strong, lambda left, own, s=share, e=expected: is_enough(left / s, e + own)
        )
        solution += matmul(basis, solved, workers)
        gained += more
    return solution + residual


def _strong_mixtures(rows: np.ndarray, rng: np.random.Generator, workers: int) -> np.ndarray:
    """Return orthonormal columns near the leading left singular vectors."""
    if len(rows) <= _BATCH:
        return np.eye(len(rows), dtype=rows.dtype)
    across = rng.standard_normal((rows.shape[1], min(_BATCH, rows.shape[1]))).astype(rows.dtype)
    basis = orthonormalize(matmul(rows, across, workers)).astype(rows.dtype)
    across = orthonormalize(matmul(basis.conj().T, rows, workers).conj().T).astype(rows.dtype)
    return orthonormalize(matmul(rows, across, workers)).astype(rows.dtype)


def _conjugate_gradients(
    times: Callable[[np.ndarray], np.ndarray], rows: np.ndarray, is_enough: Callable[..., bool]
) -> tuple[np.ndarray, float]:
    """Return the solution, and how far it has lowered the objective."""
    solution, residual, direction = np.zeros_like(rows), rows, rows
    energy, gained = squared_norm(rows), 0.0
    for _ in range(_MOST_STEPS):
        if is_enough(energy, gained):
            return solution + residual, gained
        image = times(direction)
        if not (curvature := float(np.vdot(direction, image).real)) > 0:
            break
        length = energy / curvature
        solution += length * direction
        residual = residual - length * image
        gained += length * energy
        energy, before = squared_norm(residual), energy
        direction = residual + energy / before * direction
    return solution, gained
