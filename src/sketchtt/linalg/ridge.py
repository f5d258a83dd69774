"""A ridge for the slices of one core, shaped by what those slices have in common.

It has two parts, which are those of a Gaussian model. Each slice is drawn to what the other slices predict
for it, the harder the less they vary. And the cores on both sides are uncertain in their weak directions, so
numbers that meet those are drawn to zero. Both parts vanish with the noise, so exact data stays exact.
"""

from typing import NamedTuple

import numpy as np

from sketchtt import tuning

_TINY = 1e-300


class Ridge(NamedTuple):
    """The term ``Σ penalties |slice - centre|²``, for `slices` in the bases `left` and `right`.

    A penalty of 1 weighs as much as one known cell.
    """

    left: np.ndarray
    right: np.ndarray
    slices: np.ndarray
    centres: np.ndarray
    penalties: np.ndarray

    def with_proximal_term(self, weight: float) -> "Ridge":
        """Add a pull to the present slices. The sum of two ridges is one, with a centre between theirs."""
        penalties = self.penalties + weight
        share = weight / np.maximum(penalties, _TINY)
        return self._replace(centres=self.centres + share * (self.slices - self.centres), penalties=penalties)

    def as_core(self, slices: np.ndarray) -> np.ndarray:
        """Return new `slices` as a core in the bases that it came in."""
        return (self.left @ slices @ self.right.conj().T).transpose(1, 0, 2)


def learn_ridge(core: np.ndarray, empty: np.ndarray, variance: float, weight: float) -> Ridge:
    """Return the ridge for the centre `core` of an orthogonal train, in units of a slice's known cells.

    Those cells alone would fix each number with this `variance`. The `empty` slices have none.
    """
    rows, _, columns = core.shape
    left = _principal_axes(core.reshape(rows, -1))
    right = _principal_axes(core.reshape(-1, columns).conj().T)
    slices = left.conj().T @ core.transpose(1, 0, 2) @ right
    seen = np.delete(slices, empty, axis=0) if len(empty) else slices
    energy, expected = _mean_square(seen), _predicted(seen)
    spread = _mean_square(seen - expected)
    spread = np.outer(spread.sum(axis=1), spread.sum(axis=0) / max(spread.sum(), _TINY))

    def pull(signal: np.ndarray, floor: float) -> np.ndarray:
        return variance / np.maximum(signal + floor * variance, _TINY)

    to_others = pull(spread, tuning.Shrinkage.floor)
    sides = (energy.sum(axis=other, keepdims=True) for other, rank in ((1, rows), (0, columns)) if rank > 1)
    to_zero = sum(pull(side, tuning.Shrinkage.bond_floor) for side in sides)
    centres = np.empty_like(slices)
    centres[empty], centres[np.delete(np.arange(len(slices)), empty)] = seen.mean(axis=0), expected
    penalties = to_others + to_zero
    return Ridge(
        left, right, slices, centres * (to_others / np.maximum(penalties, _TINY)), weight * penalties
    )


def _principal_axes(matrix: np.ndarray) -> np.ndarray:
    return np.linalg.eigh(matrix @ matrix.conj().T)[1] if len(matrix) > 1 else np.ones((1, 1), matrix.dtype)


def _mean_square(slices: np.ndarray) -> np.ndarray:
    return _products(slices, slices) / len(slices)


def _products(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("jab,jab->ab", first.conj(), second).real


def _predicted(slices: np.ndarray) -> np.ndarray:
    """Return the mean slice, plus as much of each slice's two neighbours as a regression finds in it."""
    mean = slices.mean(axis=0)
    if len(slices) < tuning.Shrinkage.shortest_smooth:
        return np.broadcast_to(mean, slices.shape)
    own = slices - mean
    beside = np.concatenate([own[1:2], (own[:-2] + own[2:]) / 2, own[-2:-1]])
    slope = _products(beside, own) / np.maximum(_products(beside, beside), _TINY)
    return mean + np.clip(slope, 0, 1) * beside
