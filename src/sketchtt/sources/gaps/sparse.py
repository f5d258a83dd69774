"""Sparse data in which some listed cells are gaps, and the cells that are not listed are zeros."""

import math
from dataclasses import replace

import numpy as np

from sketchtt._support.axes import broadcast_at, cells_key
from sketchtt._support.memory import require_memory
from sketchtt.arrays import Missing
from sketchtt.sources.facts import Gaps, Traits
from sketchtt.sources.gaps.entries import KnownEntries
from sketchtt.sources.gaps.loaded import LoadedGaps
from sketchtt.sources.source import Filled, Incomplete, Reading, Source
from sketchtt.sources.sparse.source import SparseSource
from sketchtt.sparse_tensor import SparseTensor, averaged
from sketchtt.train.cores import Cores
from sketchtt.train.expansion import entries
from sketchtt.train.gaps.gap_map import GapMap
from sketchtt.train.gaps.places import listed


class SparseGaps(Incomplete):
    """The entries of `tensor`, of which those where `is_gap` are zeros that stand for gaps."""

    def __init__(self, tensor: SparseTensor, is_gap: np.ndarray, reading: Reading) -> None:
        self._entries = SparseSource.of(tensor, Reading(reading.workers))
        self._is_gap, self._places = is_gap, tensor.coords[:, is_gap]
        shape, cells = tensor.shape, math.prod(tensor.shape)
        counted = (np.unique(index, return_counts=True) for index in self._places)
        empty = [slices[counts == cells // n] for (slices, counts), n in zip(counted, shape, strict=True)]
        known = cells - self._places.shape[1]
        mean = self._entries.values.sum().item() * (1 / max(1, known))
        gaps = Gaps(known, mean, empty, GapMap(shape, listed(self._places)))
        super().__init__(shape, tensor.dtype, reading, self._entries.survey._replace(gaps=gaps))

    @property
    def traits(self) -> Traits:
        return super().traits._replace(entries=len(self._is_gap))

    def filled(self, cores: Cores) -> Filled:
        self.reading.passes += 1
        values = self._entries.values.copy()
        values[self._is_gap] = entries(cores, list(self._places))
        source = self._entries.with_values(values, self.units)
        return Filled(source, lambda: source.squared_error(cores))

    def peak(self) -> float | None:
        return self._entries.peak()

    def squared_error(self, cores: Cores) -> float:
        if cores[0].dtype.kind == "c" and self.dtype.kind != "c":
            raise TypeError("the train is complex, but the data with gaps is real")
        return self.filled(cores).lost()

    def load(self) -> Source:
        self.reading.passes += 1
        cells, gaps = self._entries.load().cells(), np.zeros(self.shape, bool)
        gaps[cells_key(self._places, self.shape)] = True
        return LoadedGaps(cells, gaps, self, self.constant(), self.energy)


def open_sparse(tensor: SparseTensor, missing: Missing | None, reading: Reading) -> Source:
    """Return the source for sparse data, with whatever gaps it has."""
    if missing is None or not (missing or tensor.gaps.size):
        return SparseSource.of(tensor, reading)
    tensor = averaged(tensor) if missing.is_unlisted else tensor
    coords, values, places = tensor.coords, tensor.values, [tensor.gaps]
    is_gap = replace(missing, mask=None).gaps_of(values, (0,))
    is_gap = np.zeros(len(values), bool) if is_gap is None else is_gap
    if missing.mask is not None:
        is_gap = is_gap | broadcast_at(missing.mask, coords)
    if missing.is_unlisted:
        known = SparseTensor(coords[:, ~is_gap], values[~is_gap], tensor.shape) if is_gap.any() else tensor
        is_whole = known.nnz == math.prod(known.shape)
        return SparseSource.of(known, reading) if is_whole else KnownEntries(known, reading)
    if missing.mask is not None:
        places.append(_masked_cells(missing.mask, tensor.shape))
    if not is_gap.any() and not any(part.size for part in places):
        return SparseSource.of(tensor, reading)
    every = np.hstack([coords, *places])
    added = every.shape[1] - len(values)
    flags = SparseTensor(every, np.append(is_gap, np.ones(added, bool)), tensor.shape).values > 0
    padded = np.append(np.where(is_gap, 0, values), np.zeros(added, values.dtype))
    joined = SparseTensor(every, padded, tensor.shape)
    if joined.nnz == math.prod(joined.shape):
        return KnownEntries(
            SparseTensor(joined.coords[:, ~flags], joined.values[~flags], joined.shape), reading
        )
    return SparseGaps(joined, flags, reading)


def _masked_cells(mask: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Return the coordinates of the cells where `mask` is true, once it is broadcast to `shape`."""
    repeats = [n // own for n, own in zip(shape, mask.shape, strict=True)]
    count = int(np.count_nonzero(mask)) * math.prod(repeats)
    require_memory(32 * len(shape) * count, "a list of the masked cells", "use missing='unlisted'")
    if not count:
        return np.empty((len(shape), 0), np.int64)
    steps = np.array(np.ones(repeats, bool).nonzero())[:, None]
    return (np.array(np.nonzero(mask))[:, :, None] + steps).reshape(len(shape), -1)
