"""Quick estimates of the bits and the error that coding an array would give.

They treat each bundle of neighbouring coefficients as Gaussian with a variance of its own. Coding then
leaves the same squared error, the noise, in every bundle that has more than that, and drops the others.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from sketchtt import tuning
from sketchtt.stt.sampling import even_places, systematic_sample
from sketchtt.stt.transforms import as_fibres

_BITS_PER_NAT = 1 / math.log(2)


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


def sampled_energies(array: np.ndarray, dropped: float, entries: float) -> Energies:
    """Sample the bundles of `array` evenly."""
    size = min(tuning.Estimates.bundle, array.size)
    bundles = array.reshape(-1)[: array.size // size * size].reshape(-1, size)
    if (count := 2 * tuning.Estimates.sampled_cells // tuning.Estimates.bundle) < len(bundles):
        bundles = bundles.take((even_places(count) * (len(bundles) / count)).astype(np.intp), axis=0)
    squares = np.sort(np.einsum("ij,ij->i", bundles, bundles)).astype(float) / size
    return Energies(squares, array.size / len(squares), dropped, entries)


class FibreSample(NamedTuple):
    """Bundles of fibres along one axis, shaped (length, bundle, count), and how many each stands for."""

    fibres: np.ndarray
    counts: np.ndarray

    def weighted(self) -> np.ndarray:
        """Return a matrix whose Gram matrix estimates that of all the fibres."""
        return (self.fibres * np.sqrt(self.counts).astype(self.fibres.dtype)).reshape(len(self.fibres), -1)

    def variances(self, noise: float) -> np.ndarray:
        """Return the mean square of each row in each bundle, over `noise`."""
        return np.einsum("nbg,nbg->ng", self.fibres, self.fibres) / (self.fibres.shape[1] * noise)

    def row_costs(self, noise: float) -> np.ndarray:
        """Return for each row its bits, plus its squared error at what that is worth in bits."""
        variances = self.variances(noise)
        nats = (np.minimum(variances, 1) + np.log(np.maximum(variances, 1))) * (self.fibres.shape[1] / 2)
        # NumPy vectorises log on more processors than log1p, and the digits that it loses do not count here.
        alone = np.log(np.square(self.fibres) * (1 / noise) + 1).sum(axis=1) / 2
        return (nats + tuning.Estimates.single_share * (alone - nats)) @ self.counts * _BITS_PER_NAT

    def cost_of(self, fibres: np.ndarray, noise: float) -> float:
        """Return the whole cost of the same fibres in other coordinates."""
        return float(FibreSample(fibres.reshape(self.fibres.shape), self.counts).row_costs(noise).sum())

    def truncated_costs(self, noise: float) -> np.ndarray:
        """Return the whole cost if only the first row is kept, the first two, and so on."""
        costs = np.cumsum(self.row_costs(noise))
        # Summed from the small end, since a difference of energies would lose all the digits that matter.
        costs[:-1] += np.cumsum(self.dropping_costs(noise)[:0:-1])[::-1]
        return costs

    def dropping_costs(self, noise: float) -> np.ndarray:
        """Return what `row_costs` would be for rows that are dropped."""
        return self.variances(noise) @ self.counts * (self.fibres.shape[1] / 2 * _BITS_PER_NAT)


class Fibres:
    """The fibres along one axis of an array. Samples of them favour those that stand above the noise."""

    def __init__(self, array: np.ndarray, axis: int, noise: float) -> None:
        self._cells = as_fibres(array, axis)
        outer, self.length, inner = self._cells.shape
        self.count, self._size = outer * inner, min(tuning.Estimates.bundle, outer * inner)
        energies = np.einsum("anb,anb->ab", self._cells, self._cells).reshape(-1)
        bundles = energies[: self.count // self._size * self._size].reshape(-1, self._size)
        self._importance = np.log1p(np.einsum("gb->g", bundles) * (2 / (noise * self._size * self.length)))

    def sample(self, count: int | None = None) -> FibreSample:
        """Return about so many fibres; by default, enough to estimate their bits."""
        count = count or tuning.Estimates.sampled_cells // self.length
        bundles = max(tuning.Estimates.fewest_bundles, count // self._size)
        chosen, counts = systematic_sample(self._importance, bundles)
        rows, columns = np.divmod(chosen * self._size + np.arange(self._size)[:, None], self._cells.shape[2])
        return FibreSample(np.ascontiguousarray(np.moveaxis(self._cells[rows, :, columns], 2, 0)), counts)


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


def integer_bits(array: np.ndarray) -> float:
    """Return about the bits of an array of whole numbers."""
    size = min(2 * tuning.Estimates.bundle, array.size)
    bundles = np.abs(array.reshape(-1)[: array.size // size * size]).reshape(-1, size)
    means = np.einsum("gb->g", bundles).astype(float) / size + 1e-30
    # A geometric distribution, and a sign for each number that is not zero.
    bits = (np.log1p(means) + means * np.log1p(1 / means)) * _BITS_PER_NAT + means / (1 + means)
    return float(bits.mean() * array.size)
