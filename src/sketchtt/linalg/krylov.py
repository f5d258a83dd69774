"""Preconditioned iterations, for operators that act on each row of an array."""

from collections.abc import Callable

import numpy as np

Operator = Callable[[np.ndarray], np.ndarray]

# A new direction that keeps less than this share of its length lies in the space already.
_DEPENDENT = 1e-10


def minimal_residual(
    times: Operator, precondition: Operator, target: np.ndarray, allowed: float, steps: int
) -> tuple[np.ndarray, float]:
    """Solve ``times(x) = target`` until the residual is within `allowed`. Return x and the residual's norm.

    These are generalised conjugate residuals, which minimise the residual as GMRES does.
    """
    directions, images = np.empty((2, steps, len(target)), target.dtype)
    solution, residual, seed = np.zeros_like(target), target.copy(), target
    length = np.linalg.norm(residual)
    for step in range(steps):
        if length <= allowed:
            break
        direction = precondition(seed)
        image = times(direction)
        before = np.linalg.norm(image)
        overlaps = (images[:step] @ image.conj()).conj()
        image -= overlaps @ images[:step]
        if not (after := np.linalg.norm(image)) > _DEPENDENT * before:
            break
        images[step], directions[step] = image / after, (direction - overlaps @ directions[:step]) / after
        weight = np.vdot(images[step], residual)
        solution += weight * directions[step]
        residual -= weight * images[step]
        # A residual that has hardly moved would give the same direction again.
        seed = residual if abs(weight) > 0.3 * length else images[step]
        length = np.linalg.norm(residual)
    return solution, float(length)


def lowest_pairs(
    times: Operator,
    precondition: Callable[[np.ndarray, np.ndarray], np.ndarray],
    start: np.ndarray,
    start_images: np.ndarray,
    count: int,
    allowed: float,
    steps: int,
) -> tuple[np.ndarray, np.ndarray, float]:
    """Find the `count` lowest eigenpairs of a Hermitian operator, by Davidson's method.

    `start` has orthonormal rows, and `start_images` is ``times(start)``. `precondition` gets residuals and
    their values. Returns the values, the vectors and their largest residual, once that is within `allowed`.
    """
    basis, images = np.empty((2, len(start) + count * steps, start.shape[1]), start.dtype)
    small = np.zeros((len(basis), len(basis)), start.dtype)
    new, used = start, 0
    for step in range(steps + 1):
        added, used = slice(used, used + len(new)), used + len(new)
        basis[added], images[added] = new, times(new) if step else start_images
        small[added, :used] = new.conj() @ images[:used].T
        values, weights = np.linalg.eigh(small[:used, :used])
        values, weights = values[:count], weights[:, :count].T
        vectors = weights @ basis[:used]
        residuals = weights @ images[:used] - values[:, None] * vectors
        lengths = np.linalg.norm(residuals, axis=1)
        if step == steps or not (is_open := lengths > allowed).any():
            break
        new = _beyond(basis[:used], precondition(residuals[is_open], values[is_open]))
        if not len(new):
            break
    return values, vectors, float(lengths.max())


def _beyond(basis: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return orthonormal rows for what `rows` add to an orthonormal `basis`."""
    rows = rows / np.linalg.norm(rows, axis=1, keepdims=True)
    for _ in range(2):
        rows = rows - (rows.conj() @ basis.T).conj() @ basis
        squares, mixing = np.linalg.eigh(rows.conj() @ rows.T)
        is_new = squares > max(_DEPENDENT**2, 1e-12 * squares.max(initial=0))
        rows = (mixing[:, is_new] / np.sqrt(squares[is_new])).T @ rows
    return rows
