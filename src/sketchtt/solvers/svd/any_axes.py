"""The spectrum of a bond that may split any axes off an array, and not only those at its ends."""

from collections.abc import Sequence

import numpy as np

from sketchtt import tuning
from sketchtt.linalg.matrices import as_matrix
from sketchtt.linalg.spectrum import Spectrum, columns_of
from sketchtt.linalg.subspace import find_spectrum
from sketchtt.linalg.truncation import Budget
from sketchtt.stt.cores import joined
from sketchtt.stt.transforms import as_fibres


def vectors_for(rows: int) -> int:
    """Return how many vectors `spectrum_along` finds at most."""
    return rows if rows <= tuning.Coding.longest_exact_basis else tuning.Coding.rank_of_long_bases


def spectrum_along(
    array: np.ndarray, axes: Sequence[int], lost: float, rng: np.random.Generator, workers: int
) -> Spectrum:
    """Return the spectrum of the unfolding whose rows are `axes`, as finely as a loss of `lost` asks."""
    cells = as_fibres(joined(array, axes), axes[0])
    rows = cells.shape[1]
    matrix = as_matrix(
        cells[:, :, 0].T if cells.shape[2] == 1 else cells.transpose(1, 0, 2).reshape(rows, -1), workers
    )
    count = min(vectors_for(rows), matrix.shape[1])
    budget = Budget((count,), matrix.energy, lost, may_use_single=True)
    found = find_spectrum(matrix, budget, rng)
    return Spectrum(found.energies[:count], columns_of(found.left_basis(count)), found.tail(count))
