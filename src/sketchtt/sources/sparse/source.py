"""A sparse tensor as an input."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from sketchtt._kernels.sorting import sort_entries
from sketchtt._support.axes import cells_key, require_axes
from sketchtt._support.magnitude import (
    Energy,
    Peak,
    clamp_exponent,
    measure_in_range,
    squared_norm,
    summarize,
)
from sketchtt._support.memory import require_memory
from sketchtt._support.pairs import equal_pairs
from sketchtt._support.threads import map_parallel, run_parallel, split_range, threads_for
from sketchtt.sketching.data.entries import sketch_entries
from sketchtt.sketching.grouping import Grouping
from sketchtt.sketching.hashing import Hashing
from sketchtt.sources.dense.array import Intermediate
from sketchtt.sources.facts import Survey, Traits
from sketchtt.sources.source import Complete, Reading, Source
from sketchtt.sources.sparse.contractions import SparseContractions
from sketchtt.sources.sparse.entry_matrix import EntryMatrix
from sketchtt.sources.sparse.pattern import Pattern
from sketchtt.sources.sparse.prefix_tree import PrefixTree
from sketchtt.sources.sparse.residual import residual_energy
from sketchtt.sources.sparse.unfolding import SparseUnfolding
from sketchtt.sources.units import Units
from sketchtt.sparse_tensor import SparseTensor
from sketchtt.train.cores import Cores

_SAMPLE_STEP = 61


class SparseSource(Complete):
    """The entries `values`, which are in this source's units, at the `coords` of a `SparseTensor`."""

    def __init__(
        self,
        coords: Sequence[np.ndarray],
        values: np.ndarray,
        shape: tuple[int, ...],
        reading: Reading | None,
        units: Units,
        energy: float | None = None,
    ) -> None:
        energy = squared_norm(values) if energy is None else energy
        super().__init__(shape, units.dtype, reading, Survey(units.exponent, energy, units.dtype), units)
        self._given, self.values = coords, values

    @staticmethod
    def of(
        tensor: SparseTensor, reading: Reading | None = None, units: Units | None = None
    ) -> "SparseSource":
        """Return the source of `tensor`, in units of its own unless they are given."""
        given, workers = tensor.values, reading.workers if reading else 1
        measured, exponent = measure_in_range(
            lambda exponent: summarize(Energy(exponent), given, (0,), workers),
            lambda: summarize(Peak(), given, (0,), workers) if len(given) else Peak(),
        )
        own = clamp_exponent(exponent + math.frexp(measured.energy)[1] // 2)
        units = units or Units(own, tensor.dtype, tensor.shape, math.prod(tensor.shape))
        values, scale = np.empty(len(given), np.promote_types(tensor.dtype, float)), 2.0**-units.exponent

        def convert(part: slice) -> float:
            return squared_norm(np.multiply(given[part], scale, values[part], dtype=values.dtype))

        energy = sum(run_parallel(convert, split_range(len(given), threads_for(len(given), workers))))
        return SparseSource(list(tensor.coords), values, tensor.shape, reading, units, energy)

    @property
    def traits(self) -> Traits:
        return super().traits._replace(entries=len(self.values))

    @cached_property
    def coords(self) -> list[np.ndarray]:
        """The index of each entry in each mode."""
        return [index.astype(np.int32, copy=False) for index in self._given]

    @cached_property
    def tree(self) -> PrefixTree:
        return PrefixTree(self.coords, self.shape, self.workers)

    @cached_property
    def pattern(self) -> Pattern:
        return Pattern(self._given, self.shape, self.workers)

    def with_values(self, values: np.ndarray, units: Units) -> "SparseSource":
        """Return other values at the same coordinates, whose order is shared. Reading them makes no pass."""
        other = SparseSource(self.coords, values, self.shape, Reading(self.workers), units)
        other.tree, other.pattern = self.tree, self.pattern
        return other

    def sketch(
        self, grouping: Grouping, hashings: Sequence[Hashing], may_use_single: bool = False
    ) -> list[Any]:
        self.reading.passes += 1
        return sketch_entries(grouping, hashings, self.coords, self.values, self.workers)

    def sample(self, indices: np.ndarray) -> list[Any]:
        from scipy.sparse import csr_array

        self.reading.passes += 1
        count = indices.shape[1]
        fibres = []
        for k, length in enumerate(self.shape):
            entries, samples = self._on_fibres(indices, k)
            fibres.append(
                csr_array((self.values[entries], (self.coords[k][entries], samples)), (length, count))
            )
        return fibres

    def contractions(self) -> SparseContractions:
        return SparseContractions(self.matrix())

    def matrix(self) -> EntryMatrix:
        """Return the unfolding between the leading modes and the trailing ones."""
        self.reading.passes += 1
        return EntryMatrix(self.pattern, self.values, self.energy, self.workers)

    def squared_error(self, cores: Cores) -> float:
        self.reading.passes += 1
        return residual_energy(self.tree, self.coords, self.values, cores)

    def sparse_unfolding(self) -> SparseUnfolding:
        """Return the first unfolding of the data, whose remainders stay sparse."""
        self.reading.passes += 1
        # Suffixes must be runs of entries.
        mirrored, values = sort_entries(np.stack(self.coords[::-1]), self.values, self.shape[::-1])
        coords = mirrored[::-1].astype(np.int32, order="C")
        return SparseUnfolding(coords, values[:, None], self.shape, self.workers)

    def load(self) -> Intermediate:
        require_axes(len(self.shape), "the dense form of the sparse tensor")
        require_memory(math.prod(self.shape) * self.double.itemsize, "the dense form of the sparse tensor")
        self.reading.passes += 1
        dense = np.zeros(self.shape, self.double)
        dense[cells_key(self.coords, self.shape)] = self.values
        return Intermediate(dense, self.workers, self.units)

    def trimmed(self, spare: int) -> Source:
        # The best train leaves empty slices at zero.
        modes = map_parallel(
            lambda k: _used_slices(self._given[k], self.shape[k], spare),
            range(len(self.shape)),
            threads_for(len(self.values), self.workers),
        )
        slices, coords = zip(*modes, strict=True)
        units = self.units._replace(slices=slices)
        return SparseSource(coords, self.values, tuple(map(len, slices)), self.reading, units, self.energy)

    def peak(self) -> float:
        return math.ldexp(float(np.abs(self.values).max(initial=0)), self.survey.exponent)

    def _on_fibres(self, indices: np.ndarray, k: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the pairs of an entry and a sample that agree in every mode but `k`."""
        others = [mode for mode in range(len(self.shape)) if mode != k]
        entries, samples = np.arange(len(self.values)), np.arange(indices.shape[1])
        # Each mode refines the classes of equal indices; entries whose class has no sample drop out.
        entry_class, sample_class = np.zeros(len(entries), np.int64), np.zeros(len(samples), np.int64)
        for mode in others:
            keys, sample_class = np.unique(
                sample_class * self.shape[mode] + indices[mode], return_inverse=True
            )
            wanted = entry_class * self.shape[mode] + self.coords[mode][entries]
            found = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
            matches = keys[found] == wanted
            entries, entry_class = entries[matches], found[matches]
        on_fibre, samples = equal_pairs(entry_class, sample_class)
        return entries[on_fibre], samples


def _used_slices(index: np.ndarray, length: int, spare: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the slices of one mode to keep, and each entry's position among them."""
    if length > 4 * len(index) + spare:
        used = np.unique(index)
        if len(used) < spare:
            used = np.union1d(used, np.arange(spare))
        return used, np.searchsorted(used, index).astype(np.int32)
    is_used = np.zeros(length, bool)
    # A sample often shows that every slice is used.
    for seen in (index[::_SAMPLE_STEP], index):
        is_used[seen] = True
        if is_used.all():
            return np.arange(length), index
    if is_used.sum() < spare:
        is_used[:spare] = True
    return np.flatnonzero(is_used), (np.cumsum(is_used, dtype=np.int32) - 1)[index]
