"""A sparse tensor as an input."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from sketchtt._kernels.sorting import sort_entries
from sketchtt._support.axes import cells_key
from sketchtt._support.magnitude import clamp_exponent, exponent_near, squared_norm
from sketchtt._support.memory import require_memory
from sketchtt._support.pairs import equal_pairs
from sketchtt.sketching.data.entries import real_planes, sketch_entries
from sketchtt.sketching.grouping import Grouping
from sketchtt.sketching.hashing import Hashing
from sketchtt.sketching.sketch import Sketch
from sketchtt.sources.dense.array import Copy
from sketchtt.sources.source import Source, Traits
from sketchtt.sources.sparse.prefix_tree import PrefixTree, TreeContractions
from sketchtt.sources.sparse.residual import residual_energy
from sketchtt.sources.sparse.unfolding import SparseUnfolding
from sketchtt.sparse_tensor import SparseTensor
from sketchtt.train import TensorTrain
from sketchtt.train.cores import Cores, ranks_of
from sketchtt.train.ranks import count_parameters


class SparseSource(Source):
    """The entries of a `SparseTensor`. With `units`, that is the power of two to take out."""

    kind = "sparse"

    def __init__(self, tensor: SparseTensor, units: int | None = None) -> None:
        super().__init__(tensor.shape, tensor.dtype)
        self._tensor = tensor
        exponent = exponent_near(max(float(np.abs(p).max(initial=0)) for p in real_planes(tensor.values)))
        self.values = np.multiply(tensor.values, 2.0**-exponent, dtype=self.double)
        self._exponent = clamp_exponent(exponent + math.frexp(squared_norm(self.values))[1] // 2)
        self._exponent = self._exponent if units is None else units
        self.values *= 2.0 ** (exponent - self._exponent)
        self._energy = squared_norm(self.values)

    @property
    def traits(self) -> Traits:
        return super().traits._replace(entries=len(self.values))

    @cached_property
    def coords(self) -> list[np.ndarray]:
        """The index of each entry in each mode."""
        return [index.astype(np.int32) for index in self._tensor.coords]

    def add_to(self, sketch: Sketch, offset: Sequence[int] | None) -> None:
        sketch.add(self._tensor, offset, workers=self.workers)

    def sketch(
        self, grouping: Grouping, hashings: Sequence[Hashing], may_use_single: bool = False
    ) -> list[Any]:
        self.passes += 1
        return sketch_entries(grouping, hashings, self.coords, self.values, self.workers)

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

    def squared_error(self, cores: Cores) -> float:
        self.passes += 1
        return residual_energy(self._tree, self.coords, self.values, cores)

    def sparse_unfolding(self, mirrored: bool) -> SparseUnfolding:
        self.passes += 1
        # Suffixes must be runs of entries, as they already are in the mirror image.
        coords, values, modes = np.stack(self.coords[::-1]), self.values, self.shape[::-1]
        if not mirrored:
            coords, values = sort_entries(coords, values, modes)
            coords, modes = coords[::-1].astype(np.int32, order="C"), self.shape
        return SparseUnfolding(coords, values[:, None], modes, self.workers)

    def load(self) -> Source:
        require_memory(math.prod(self.shape) * self.double.itemsize, "the dense form of the sparse tensor")
        self.passes += 1
        dense = np.zeros(self.shape, self.double)
        dense[cells_key(self.coords, self.shape)] = self.values
        return Copy(dense, self)

    def trimmed(self, spare: int) -> Source:
        return _Trimmed(self, spare)

    def peak(self) -> float:
        return math.ldexp(float(np.abs(self.values).max(initial=0)), self.exponent)

    @cached_property
    def _tree(self) -> PrefixTree:
        return PrefixTree(self.coords, self.shape, self.workers)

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


class _Trimmed(SparseSource):
    """Sparse data without its empty slices, which the best train leaves at zero."""

    def __init__(self, whole: SparseSource, spare: int) -> None:
        vars(self).update(vars(whole))
        self._whole = whole
        modes = [
            _used_slices(index, n, spare) for index, n in zip(self._tensor.coords, self.shape, strict=True)
        ]
        self._slices, self.coords = map(list, zip(*modes, strict=True))
        self.shape = tuple(map(len, self._slices))

    def root_mean_square(self, energy: float) -> float:
        return self._whole.root_mean_square(energy)

    def adopt(self, init: TensorTrain) -> Cores:
        return [core[:, used] for core, used in zip(self._whole.adopt(init), self._slices, strict=True)]

    def restore(self, cores: Cores) -> TensorTrain:
        shape = self._whole.shape
        numbers = count_parameters(shape, ranks_of(cores))
        require_memory(2 * numbers * self.double.itemsize, "the train", "lower the rank")
        padded = []
        for core, used, length in zip(cores, self._slices, shape, strict=True):
            padded.append(np.zeros((core.shape[0], length, core.shape[2]), core.dtype))
            padded[-1][:, used] = core
        return self._whole.restore(padded)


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
