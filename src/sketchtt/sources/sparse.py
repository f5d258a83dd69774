"""A sparse tensor as an input. Time and memory follow its entries, never its cells."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .._support.magnitude import clamp_exponent, exponent_near, relative
from .._support.memory import require_memory
from ..sketching.entries import real_planes, sketch_entries
from ..sketching.fibres import Target
from ..sketching.grouping import Grouping
from ..sparse_tensor import SparseTensor
from ..train import TensorTrain
from ..train.cores import Cores
from .prefix_tree import PrefixTree, TreeContractions
from .source import Source, in_units
from .sparse_residual import residual_energy


class SparseSource(Source):
    """The entries of a `SparseTensor`, with the empty slices of each mode left out.

    `spare` slices are kept in each mode even if empty, so that the shape still carries that rank.
    """

    has_cheap_error = True

    def __init__(self, tensor: SparseTensor, spare: int = 1) -> None:
        self.full_shape = tensor.shape
        self._slices, self.coords = [], []
        for index, length in zip(tensor.coords, tensor.shape, strict=True):
            used, compact = _used_slices(index, length, spare)
            self._slices.append(used)
            self.coords.append(compact)
        super().__init__(tuple(len(used) for used in self._slices), tensor.dtype)

        exponent = exponent_near(max(float(np.abs(p).max(initial=0)) for p in real_planes(tensor.values)))
        values = tensor.values.astype(self.double)
        values *= 2.0**-exponent
        self.exponent = clamp_exponent(exponent + math.frexp(np.vdot(values, values).real)[1] // 2)
        values *= 2.0 ** (exponent - self.exponent)
        self.values = values

    def energy(self) -> float:
        return self._energy

    def sketch(self, grouping: Grouping, targets: Sequence[Target]) -> list[Any]:
        self.passes += 1
        return sketch_entries(grouping, targets, self.coords, self.values, self.workers)

    def sample(self, indices: np.ndarray) -> list[Any]:
        from scipy.sparse import csr_array

        self.passes += 1
        count = indices.shape[1]
        fibres = []
        for k, length in enumerate(self.shape):
            entries, samples = self._on_fibres(indices, k)
            fibres.append(
                csr_array((self.values[entries], (self.coords[k][entries], samples)), (length, count))
            )
        return fibres

    def contractions(self) -> TreeContractions:
        self.passes += 1
        return TreeContractions(self._tree, self.values)

    def error(self, cores: Cores) -> float:
        self.passes += 1
        return relative(residual_energy(self._tree, self.coords, self.values, cores), self.energy())

    def error_of(self, train: TensorTrain) -> float:
        # The train may have weight in the empty slices too, so it is taken whole.
        cores = in_units(train.cores, self.exponent, self.double)
        coords = [used[index].astype(np.int32) for used, index in zip(self._slices, self.coords, strict=True)]
        tree = PrefixTree(coords, self.full_shape, self.workers)
        return relative(residual_energy(tree, coords, self.values, cores), self.energy())

    def adopt(self, train: TensorTrain) -> Cores:
        cores = [core[:, used] for core, used in zip(train.cores, self._slices, strict=True)]
        return in_units(cores, self.exponent, self.double)

    def restore(self, cores: Cores) -> TensorTrain:
        self.require_cores([1, *(core.shape[2] for core in cores)])
        whole = []
        for core, used, length in zip(cores, self._slices, self.full_shape, strict=True):
            whole.append(np.zeros((core.shape[0], length, core.shape[2]), core.dtype))
            whole[-1][:, used] = core
        return super().restore(whole)

    def require_cores(self, ranks: Sequence[int]) -> None:
        """Refuse ranks whose cores, with the empty slices put back, would not fit in memory."""
        numbers = sum(ranks[k] * length * ranks[k + 1] for k, length in enumerate(self.full_shape))
        require_memory(2 * numbers * self.double.itemsize, "the train", "lower the rank")

    def to_array(self) -> np.ndarray:
        """Return the tensor, without its empty slices, as a dense array in this source's units."""
        require_memory(math.prod(self.shape) * self.double.itemsize, "the dense form of the sparse tensor")
        self.passes += 1
        dense = np.zeros(self.shape, self.double)
        # NumPy takes at most 63 index arrays, and modes of one slice need none.
        key: list[Any] = [index for index, length in zip(self.coords, self.shape, strict=True) if length > 1]
        dense.squeeze()[tuple(key)] = self.values if key else self.values.sum()
        return dense

    @cached_property
    def _tree(self) -> PrefixTree:
        return PrefixTree(self.coords, self.shape, self.workers)

    @cached_property
    def _energy(self) -> float:
        return float(np.vdot(self.values, self.values).real)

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
        counts = np.bincount(sample_class)
        repeats = counts[entry_class]
        within = np.arange(repeats.sum()) - np.repeat(np.cumsum(repeats) - repeats, repeats)
        firsts = np.repeat((np.cumsum(counts) - counts)[entry_class], repeats)
        return np.repeat(entries, repeats), np.argsort(sample_class, kind="stable")[firsts + within]


def _used_slices(index: np.ndarray, length: int, spare: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the slices of one mode to keep, and each entry's position among them."""
    if length > 4 * len(index) + spare:
        used = np.unique(index)
        if len(used) < spare:
            used = np.union1d(used, np.arange(spare))
        return used, np.searchsorted(used, index).astype(np.int32)
    is_used = np.zeros(length, bool)
    is_used[index] = True
    if is_used.sum() < spare:
        is_used[:spare] = True
    return np.flatnonzero(is_used), (np.cumsum(is_used, dtype=np.int32) - 1)[index]
