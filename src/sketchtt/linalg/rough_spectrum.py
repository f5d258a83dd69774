"""Left singular vectors that are good enough to gather energy, for a small and fixed amount of work."""

import numpy as np

from sketchtt.linalg.products import row_gram
from sketchtt.linalg.qr import qr, triangular_factor
from sketchtt.linalg.svd import left_singular_pairs


def rough_spectrum(matrix: np.ndarray, count: int, floor: float) -> tuple[np.ndarray, np.ndarray]:
    """Return up to `count` leading squared singular values of a real matrix, and their vectors in its type.

    Values below `floor` need not be resolved. Fewer vectors than rows come from one step of subspace
    iteration, which starts at evenly spaced columns.
    """
    rows, columns = matrix.shape
    if (count := min(count, columns)) < rows:
        across = qr(matrix[:, np.arange(count) * columns // count])[0].T @ matrix
        # Once its rows are orthogonal, the large ones no longer swamp the small ones in the next product.
        across = rough_spectrum(across, count, floor)[1].T @ across
        vectors = qr(matrix @ across.T)[0]
        energies, rotation = rough_spectrum(vectors.T @ matrix, count, floor)
        return energies, vectors @ rotation
    energy = float(np.vdot(matrix, matrix))
    for real in (np.float32, np.float64):
        if float(np.finfo(real).eps) * energy <= floor:
            # SciPy's solver holds the GIL, which would stall the threads of other tiles.
            energies, vectors = np.linalg.eigh(row_gram(matrix, 1.0, np.dtype(real), 1))
            return np.maximum(energies[::-1], 0), np.ascontiguousarray(vectors[:, ::-1], matrix.dtype)
    values, vectors = left_singular_pairs(triangular_factor(matrix.T).T)
    return values**2, vectors.astype(matrix.dtype, copy=False)
