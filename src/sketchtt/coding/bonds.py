"""What a transform or an outer core for some axes of an array would cost, judged on samples of fibres."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sketchtt import tuning
from sketchtt.linalg.rough_spectrum import rough_spectrum
from sketchtt.stt.cores import LARGEST_LEVEL, joined
from sketchtt.stt.estimates import Fibres, FibreSample
from sketchtt.stt.train import retransformed
from sketchtt.stt.transforms import COSINE, multiply

# The fields of a core and its model, and of each of its columns.
_CORE_BITS, _COLUMN_BITS = 200, 12


class Bond(NamedTuple):
    """A candidate for an outer core."""

    # The share of the array's bits that it saves.
    saving: float
    axes: tuple[int, ...]
    # The vectors, in the coordinates of the axes' transforms, and how finely each is stored.
    vectors: np.ndarray
    levels: np.ndarray
    # The entries of the vectors, which each lose about the noise, and the energy that the vectors miss.
    entries: float
    dropped: float


class Unfolding:
    """The fibres along some `axes` of an array that stands for a tile of so many `cells`.

    The axes have the transforms `given`. Costs are in bits, and include a price for the time of products.
    """

    def __init__(
        self,
        array: np.ndarray,
        axes: tuple[int, ...],
        given: Sequence[int],
        noise: float,
        cells: int,
        rules: tuning.Search,
    ) -> None:
        self._axes, self._given, self._noise, self._rules = axes, tuple(given), noise, rules
        self._lengths, self._cells = [array.shape[axis] for axis in axes], cells
        self._fibres = fibres = Fibres(joined(array, axes), axes[0], noise)
        self._sample = fibres.sample(max(rules.judged_cells // fibres.length, rules.judged_fibres))
        self._bits: dict[tuple[int, ...], float] = {}
        self._term = rules.price_of_term * array.size / cells * self._bits_in(self._given)

    def cost_in(self, transforms: tuple[int, ...]) -> float:
        """Return what the axes cost in these `transforms`, without a core."""
        terms = sum(length for length, kind in zip(self._lengths, transforms, strict=True) if kind == COSINE)
        return self._bits_in(transforms) + self._term * terms

    def best_bond(self, transforms: tuple[int, ...]) -> Bond:
        """Return the core that saves most. With or without it, the axes are stored in `transforms`.

        Where all the vectors would take long to find, more are sought only while those found show promise.
        """
        fibres, rules, limits = self._fibres, self._rules, tuning.Bonds
        rows = fibres.length
        most = rows if rows <= limits.longest_whole_basis else limits.rank_of_long_bases
        is_quick = rows <= rules.unscreened_rows or limits.cells_per_entry * rows**2 <= self._cells
        count = most if is_quick and most == rows else limits.first_vectors
        is_flat = False
        while True:
            matrix = fibres.sample(max(rules.fibres_per_vector * count, rules.fewest_fibres)).weighted()
            energies, vectors = rough_spectrum(matrix, count, self._noise * fibres.count)
            bond, has_gained = self._bond_of(vectors, transforms)
            is_flat |= energies[-1] > limits.flat * energies[len(energies) // 2]
            if count == most or len(bond.levels) < count or not (is_flat or has_gained):
                return bond
            count = 4 * count if 12 * count < most else most

    def _bond_of(self, vectors: np.ndarray, transforms: tuple[int, ...]) -> tuple[Bond, bool]:
        """Keep so many `vectors` as pay. Also say if they would, were the rest coded instead of dropped."""
        sample, noise, (rows, count) = self._sample, self._noise, vectors.shape
        rotated = multiply(vectors.T, sample.fibres, 0)
        costs, missed, rest = sample.costs_of(rotated, noise), 0.0, 0.0
        if count < rows:
            residual = self._converted(sample.fibres - multiply(vectors, rotated, 0), transforms)
            kept, dropped, _ = sample.costs_of(residual, noise)
            missed, rest = dropped.sum(), kept[count:].sum()
        levels = _precision_levels(costs.variances, sample, rows)
        vectors = self._converted(vectors, transforms)
        bits, entries = _column_bits(vectors, levels)
        # Summed from the small end, since a difference of energies would lose all the digits that matter.
        tails = np.cumsum(np.append(missed, costs.dropped[:0:-1]))[::-1]
        heads = np.cumsum(costs.kept + self._term + tuning.Bonds.basis_doubt * bits)
        heads += _CORE_BITS + tuning.Bonds.terms_of_cut * self._term
        rank, without = int(np.argmin(heads + tails)) + 1, max(self.cost_in(transforms), 1)
        saving, lost = 1 - (heads + tails)[rank - 1] / without, tails[rank - 1] * noise * math.log(4)
        bond = Bond(saving, self._axes, vectors[:, :rank], levels[:rank], entries[:rank].sum(), lost)
        return bond, heads[-1] + rest < (1 - self._rules.least_promise) * without

    def _bits_in(self, transforms: tuple[int, ...]) -> float:
        if transforms not in self._bits:
            fibres = self._converted(self._sample.fibres, transforms)
            self._bits[transforms] = float(self._sample.costs_of(fibres, self._noise).kept.sum())
        return self._bits[transforms]

    def _converted(self, rows: np.ndarray, transforms: tuple[int, ...]) -> np.ndarray:
        return retransformed(rows.reshape(*self._lengths, -1), self._given, transforms).reshape(rows.shape)


def _precision_levels(variances: np.ndarray, sample: FibreSample, rows: int) -> np.ndarray:
    """Return how finely to store each vector, given the `variances` of a `sample` in their basis.

    The error of a vector leaks its coefficients into the later rows, where they cost more the less is there.
    """
    exposed = 1 / (1 + variances)
    later = np.full_like(exposed, rows - len(variances))
    later[:-1] += np.cumsum(exposed[:0:-1], axis=0)[::-1]
    later /= np.maximum(rows - 1 - np.arange(len(variances)), 1)[:, None]
    curvature = (variances * later) @ sample.counts * sample.fibres.shape[1]
    levels = np.rint(np.log2(tuning.Bonds.basis_precision * curvature + 1e-30))
    return np.clip(levels, 0, LARGEST_LEVEL).astype(np.int64)


def _column_bits(vectors: np.ndarray, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return about the bits of each stored vector, and its entries that are not zero."""
    squares = np.square(np.tril(vectors, -1)) * (2.0**levels).astype(vectors.dtype)
    entries = np.minimum(squares, 1).sum(axis=0, dtype=float)
    return np.log2(1 + 4 * squares).sum(axis=0) / 2 + entries / 2 + _COLUMN_BITS, entries
