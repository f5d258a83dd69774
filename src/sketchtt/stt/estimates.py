"""Quick estimates of the bits and the error that coding an array would give.

They treat each bundle of neighbouring coefficients as Gaussian with a variance of its own. Coding then
leaves the same squared error, the noise, in every bundle that has more than that, and drops the others.
"""

import math
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from sketchtt import tuning
from sketchtt._kernels.dispatch import codec_kernels
from sketchtt.stt.sampling import even_places
from sketchtt.stt.transforms import as_fibres

_BITS_PER_NAT = 1 / math.log(2)
_even_places = lru_cache(2)(even_places)


class Energies(NamedTuple):
    """The mean squares of sampled bundles in rising order, and the cells that each stands for.

    Outside the array, some energy has been `dropped`, and some `entries` of bases each lose about the noise.
    """

    squares: np.ndarray
    cells: float
    dropped: float
    entries: float

    def errors(self, noises: np.ndarray) -> np.ndarray:
        """Return the squared error at each of `noises`."""
        below = np.searchsorted(self.squares, noises)
        sums = np.concatenate([[0], np.cumsum(self.squares)])
        kept = self.cells * (len(self.squares) - below) + self.entries
        return self.dropped + self.cells * sums[below] + noises * kept

    def bits(self, noises: np.ndarray, overhead: float) -> np.ndarray:
        """Return the bits at each of `noises`, with an `overhead` for each coefficient that is kept."""
        above = len(self.squares) - np.searchsorted(self.squares, noises)
        sums = np.concatenate([[0], np.cumsum(np.log2(self.squares[::-1] + 1e-300))])
        return self.cells * (sums[above] / 2 + above * (overhead - np.log2(noises) / 2))


def sampled_energies(array: np.ndarray, cells: int, dropped: float, entries: float) -> Energies:
    """Sample the bundles of `array` evenly, to about so many `cells`."""
    size = min(tuning.Estimates.bundle, array.size)
    bundles = array.reshape(-1)[: array.size // size * size].reshape(-1, size)
    if (count := cells // tuning.Estimates.bundle) < len(bundles):
        bundles = bundles.take((_even_places(count) * (len(bundles) / count)).astype(np.intp), axis=0)
    squares = np.sort(np.einsum("ij,ij->i", bundles, bundles)).astype(float) / size
    return Energies(squares, array.size / len(squares), dropped, entries)


class FibreSample(NamedTuple):
    """Bundles of fibres along one axis, shaped (length, bundle, count), and how many each stands for."""

    fibres: np.ndarray
    counts: np.ndarray

    def weighted(self) -> np.ndarray:
        """Return a matrix whose Gram matrix estimates that of all the fibres."""
        return (self.fibres * np.sqrt(self.counts).astype(self.fibres.dtype)).reshape(len(self.fibres), -1)

    def costs_of(self, fibres: np.ndarray, noise: float) -> "RowCosts":
        """Judge the same fibres in any coordinates, whose rows are those of `fibres`."""
        cells = np.ascontiguousarray(fibres).reshape(len(fibres), *self.fibres.shape[1:])
        variances, bits = np.zeros((2, len(cells), len(self.counts)), np.float32)
        codec_kernels().bundle_bits(cells, noise, tuning.Estimates.single_share, variances, bits)
        dropped = variances @ self.counts * (cells.shape[1] / 2 * _BITS_PER_NAT)
        return RowCosts(bits @ self.counts, dropped, variances)


class RowCosts(NamedTuple):
    """For each row, its bits plus its squared error at what that is worth in bits: if `kept`, if `dropped`.

    `variances` has the mean square of each row in each bundle, over the noise.
    """

    kept: np.ndarray
    dropped: np.ndarray
    variances: np.ndarray


class Fibres:
    """The fibres along one axis of an array. Samples of them favour those that stand above the noise."""

    def __init__(self, array: np.ndarray, axis: int, noise: float) -> None:
        self._cells = as_fibres(array, axis)
        outer, self.length, inner = self._cells.shape
        self.count, self._size = outer * inner, min(tuning.Estimates.bundle, outer * inner)
        energies = np.zeros(-(-self.count // self._size) * self._size, array.dtype)
        codec_kernels().add_fibre_energies(self._cells, energies[: self.count].reshape(outer, inner))
        scale = np.full(self._size, 2 / (noise * self._size * self.length), array.dtype)
        variances = (energies.reshape(-1, self._size) @ scale).astype(float) + 1e-30
        # Bits grow with the logarithm of a variance, and what a basis misses grows with the variance itself.
        bits = np.log1p(variances)
        self._importance = bits / bits.sum() + variances / variances.sum()

    def sample(self, count: int) -> FibreSample:
        """Return about so many fibres, drawn systematically in proportion to their importance."""
        chances, wanted = self._importance, max(count // self._size, 1)
        chances = chances if wanted < len(chances) else np.ones_like(chances)
        # What the heaviest bundles have beyond certainty goes to the others.
        for _ in range(3):
            chances = np.minimum(chances * (wanted / chances.sum()), 1)
        ends = np.cumsum(chances)
        chosen = np.searchsorted(ends, np.arange(0.5, ends[-1]))
        fibres = np.empty((self.length, self._size, len(chosen)), self._cells.dtype)
        codec_kernels().gather_bundles(self._cells, chosen, fibres)
        # The last bundle of the array may be short.
        fibres[:, self.count - chosen[-1] * self._size :, -1] = 0
        return FibreSample(fibres, 1 / chances[chosen])


def rounding_bits(deviations: np.ndarray) -> np.ndarray:
    """Return the entropy of Gaussians with these standard deviations, rounded to whole numbers."""
    narrow = np.interp(deviations, *_rounding_table())
    return np.where(deviations < 1, narrow, np.log2(2 * math.pi * math.e * (deviations**2 + 1 / 12)) / 2)


@cache
def _rounding_table() -> tuple[np.ndarray, np.ndarray]:
    deviations = np.linspace(0.01, 1, 100)
    edges = np.vectorize(math.erf)(np.arange(-6.5, 7)[:, None] / (math.sqrt(2) * deviations))
    shares = np.diff(edges, axis=0) / 2 + 1e-300
    return deviations, -(shares * np.log2(shares)).sum(axis=0)
