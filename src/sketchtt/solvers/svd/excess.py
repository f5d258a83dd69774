"""How much more than exact TT-SVD a truncation may lose, when its vectors are only approximate.

A kept vector that is tilted towards a dropped one loses the difference of their energies at its own bond.
At later bonds it can lose far more, since a mixture of two slices of low rank has a higher rank. So among
nearly equal singular values the choice of vectors matters, unless the slices are only noise.
"""

import math

import numpy as np

from sketchtt import tuning
from sketchtt._support.magnitude import squared_norm
from sketchtt.linalg.matrices import ArrayMatrix
from sketchtt.linalg.spectrum import Spectrum
from sketchtt.solvers.settings import Settings

# This much of a slice is enough to tell noise from structure.
_CORNER = (96, 512)
_TINY = np.finfo(float).tiny


def excess_of_vectors(spectrum: Spectrum, rank: int, slices: np.ndarray, lost: float) -> float:
    """Return the energy of the kept `slices` that ties, or an early end of iteration, have left to chance."""
    kept, dropped = spectrum.energies[:rank], spectrum.energies[rank:]
    by_ties = float(dropped[0] * _squared_tilts((tuning.Svd.tie * kept) ** 2, kept - dropped[0]).sum())
    by_iteration = dropped[0] * _squared_tilts(spectrum.residuals, kept - dropped[-1])
    return max(by_ties, later_excess(by_iteration, slices, lost))


def noise_of_sketch(
    sketch: np.ndarray, cells: int, frame: np.ndarray, rank: int, dtype: np.dtype, settings: Settings
) -> tuple[float, np.ndarray]:
    """Return what noise costs the first `rank` vectors of `frame`, and the foreign energy left in each.

    A column of the sketch tilts a vector by its share in that vector times its part outside the basis. So
    the estimate sees a sketch too small for the tensor's `cells`, and also collisions of heavy fibres.
    """
    if frame.shape[-1] <= rank:
        return 0.0, np.zeros(1)
    columns = np.einsum("ij,ij->j", sketch, sketch.conj()).real.astype(float)
    matrix = ArrayMatrix(sketch, float(columns.sum()), settings.workers)
    projected = matrix.project(frame.reshape(len(sketch), -1).conj(), dtype)
    inside = (projected * projected.conj()).real
    outside = np.maximum(columns - inside.sum(axis=0), 0)
    energies = np.maximum(inside.sum(axis=1).astype(float), _TINY)
    # A column that has drawn a vector to itself looks smaller outside the basis than it is.
    leverages = np.minimum((1 / energies[:rank]) @ inside[:rank], 0.5)
    # Most of what lies outside is well below the last vector, so a narrow gap to that one would mislead.
    gaps = np.maximum(energies[:rank] - energies[-1], tuning.Svd.least_gap * energies[:rank])
    # A fibre that has a column to itself is no noise.
    crowding = min(1.0, cells / sketch.size)
    tilts = _squared_tilts(crowding * inside[:rank] @ (outside / (1 - leverages) ** 2), gaps)
    return float(tilts @ gaps), tilts * energies[-1]


def later_excess(stakes: np.ndarray, slices: np.ndarray, lost: float) -> float:
    """Return what later bonds may lose needlessly, if ``stakes[i]`` of ``slices[i]`` is foreign to it.

    `lost` is all that the train loses.
    """
    at_stake = float(stakes.sum())
    if at_stake <= tuning.Svd.negligible * lost:
        return at_stake
    return at_stake if _is_structured(slices[stakes.argmax()], tuning.Svd.structure) else 0.0


def _squared_tilts(disturbances: np.ndarray | float, gaps: np.ndarray) -> np.ndarray:
    """Return the squared sine by which each eigenvector turns under a squared disturbance of the matrix."""
    return disturbances / np.maximum(disturbances + gaps**2, _TINY)


def _is_structured(values: np.ndarray, deviations: float) -> bool:
    """Say whether the singular values of the squarest unfolding are less even than those of white noise."""
    sides = [math.prod(values.shape[:k]) for k in range(values.ndim + 1)]
    matrix = values.reshape(min(sides, key=lambda side: side + values.size // side), -1)
    corner = (matrix if len(matrix) <= matrix.shape[1] else matrix.T)[: _CORNER[0], : _CORNER[1]]
    corner = corner.astype(np.promote_types(corner.dtype, float))
    of_noise = (sum(corner.shape) + 1) / corner.size * squared_norm(corner) ** 2
    threshold = of_noise * (1 + deviations / math.sqrt(corner.size))
    return len(corner) > 1 and squared_norm(corner @ corner.conj().T) >= threshold
