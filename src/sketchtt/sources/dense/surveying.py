"""The first read of dense data, which finds its type and its gaps while it serves another purpose."""

import math
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from sketchtt._support.axes import cells_key
from sketchtt.arrays import Missing, refuse_masked
from sketchtt.sources.dense.filling import Filling, known_pieces
from sketchtt.sources.facts import Gaps
from sketchtt.train.gaps.gap_map import GapMap
from sketchtt.train.gaps.places import BoxCollector

_SAMPLED_CELLS = 4096
# Fibres are mapped along a mode of at least this length, if there are no more of them than this.
_SHORTEST_FIBRE = 16
_MOST_FIBRES = 1 << 25


class Census:
    """The number of the known cells, their sum times ``2 ** -exponent``, and where they lie."""

    def __init__(self, shape: tuple[int, ...], missing: Missing, exponent: int) -> None:
        self._shape, self._missing, self._exponent = shape, missing, exponent
        self.cells = self.known = 0
        self.total: complex = 0.0
        self.boxes = BoxCollector(len(shape))
        # For each mode, the slices that have a known cell; for the two end modes, the fibres that have one.
        self.slices = [np.zeros(length, bool) for length in shape]
        self.fibres = {
            k: np.zeros((*shape[:k], 1, *shape[k + 1 :]), bool)
            for k in {0, len(shape) - 1}
            if _SHORTEST_FIBRE <= shape[k] < math.prod(shape) <= shape[k] * _MOST_FIBRES
        }

    @property
    def nbytes(self) -> int:
        return self.boxes.nbytes + sum(part.nbytes for part in (*self.slices, *self.fibres.values()))

    def absorb(self, block: np.ndarray, offset: tuple[int, ...], workers: int) -> None:
        double = np.dtype(complex if block.dtype.kind == "c" else float)
        for cells, gaps, box in known_pieces(block, offset, self._missing, 2.0**-self._exponent, double):
            self.cells += gaps.size
            self.known += gaps.size - int(np.count_nonzero(gaps))
            self.boxes.add(box, gaps)
            with np.errstate(over="ignore", invalid="ignore"):
                self.total += cells.sum().item()
            for k, seen in self.fibres.items():
                seen[(*box[:k], slice(None), *box[k + 1 :])] |= ~gaps.all(axis=k, keepdims=True)
            # Each step takes the slowest axis away, so that the next one has less to read.
            modes = range(gaps.ndim)[:: 1 if gaps.flags.c_contiguous else -1]
            rest: Any = gaps.transpose(modes)
            for k in modes:
                self.slices[k][box[k]] |= ~rest.reshape(len(rest), -1).all(axis=1)
                rest = rest.all(axis=0)

    def merge(self, other: Self) -> None:
        self.cells += other.cells
        self.known += other.known
        self.total += other.total
        self.boxes.merge(other.boxes)
        for k, more in enumerate(other.slices):
            self.slices[k] |= more
        for k in self.fibres:
            self.fibres[k] |= other.fibres[k]

    def gaps(self, exponent: int) -> Gaps | None:
        """Return what was found, for the data times ``2 ** -exponent``."""
        if self.known == self.cells:
            return None
        mean = self.total * 2.0 ** (self._exponent - exponent) / max(1, self.known)
        constant_modes = {
            k: seen
            for k, seen in sorted(self.fibres.items())
            if np.count_nonzero(seen) * self._shape[k] == self.known
        }
        empty_slices = [np.flatnonzero(~seen) for seen in self.slices]
        return Gaps(self.known, mean, empty_slices, GapMap(self._shape, self.boxes.places()), constant_modes)


class Surveyor:
    """Passes blocks on to a `summary`, and notes their type. Without `missing`, it refuses gaps.

    Otherwise it puts zeros in them, and takes a `census` from the first one that it sees, or from the start
    if it is `certain` of them. Until then it seeks NaN only in a sample, since the energy will show any.
    """

    def __init__(
        self,
        empty: Callable[[], Any],
        shape: tuple[int, ...],
        missing: Missing | None = None,
        exponent: int = 0,
        certain: bool = False,
    ) -> None:
        self._shape, self._missing, self._exponent = shape, missing, exponent
        self._filling = Filling(empty, missing or Missing(), 1.0, None)
        self.summary, self.dtype = self._filling.summary, np.dtype(bool)
        self.census = self._new_census() if certain else None

    @property
    def nbytes(self) -> int:
        return self._filling.nbytes

    @property
    def energy(self) -> float:
        return self.summary.energy

    @property
    def has_missed_gaps(self) -> bool:
        """Whether the data must be read again, for a census of all of it."""
        if self.census:
            return self.census.cells < math.prod(self._shape)
        return self._missing is not None and self._missing.has_nan and math.isnan(self.energy)

    def absorb(self, block: np.ndarray, offset: tuple[int, ...], workers: int) -> None:
        self.dtype = np.promote_types(self.dtype, block.dtype)
        if self.census or (self._missing is not None and _shows_gaps(block, offset, self._missing)):
            self.census = self.census or self._new_census()
            self.census.absorb(block, offset, workers)
            self._filling.absorb(block, offset, workers)
        else:
            self.summary.absorb(refuse_masked(block, f"the block at {offset}"), offset, workers)

    def merge(self, other: Self) -> None:
        self.dtype = np.promote_types(self.dtype, other.dtype)
        self.summary.merge(other.summary)
        if other.census:
            self.census = self.census or self._new_census()
            self.census.merge(other.census)

    def _new_census(self) -> Census:
        return Census(self._shape, self._missing or Missing(), self._exponent)


def _shows_gaps(block: np.ndarray, offset: tuple[int, ...], missing: Missing) -> bool:
    if missing.gaps_of(block, offset, with_nan=False) is not None:
        return True
    if not missing.has_nan or block.dtype.kind not in "fc":
        return False
    places = np.random.default_rng(0).integers(block.size, size=_SAMPLED_CELLS)
    return bool(
        np.isnan(np.asarray(block)[cells_key(np.unravel_index(places, block.shape), block.shape)]).any()
    )
