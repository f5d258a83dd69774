"""An input seen as a matrix, and what is left of it once a basis has been taken."""

import math
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from .._kernels import sorting
from .._support.magnitude import Energy, summarize
from .._support.memory import require_memory
from .blockwise import BlockSource
from .dense import DenseSource
from .entry_chains import Vectors, share_slices, sum_outer_products, sum_products
from .sparse import SparseSource
from .summaries import Frames


class Matrix(Protocol):
    """A matrix M that is known through its products. `dtype` is the precision that the caller can accept."""

    shape: tuple[int, int]
    double: np.dtype
    has_gram: bool

    def energy(self) -> float:
        """Return the squared norm."""

    def times(self, basis: np.ndarray, dtype: np.dtype) -> np.ndarray:
        """Return ``M @ basis``."""

    def project(self, basis: np.ndarray, dtype: np.dtype) -> np.ndarray:
        """Return ``basisᴴ @ M``."""

    def gram(self, dtype: np.dtype) -> np.ndarray:
        """Return the smaller of ``M @ Mᴴ`` and ``Mᴴ @ M``, if `has_gram`."""


class DenseUnfolding:
    """Dense data with the modes before `split` as rows."""

    def __init__(self, source: BlockSource, split: int) -> None:
        self._source = source
        self._split = split
        self._rows, self._columns = source.shape[:split], source.shape[split:]
        self.shape = math.prod(self._rows), math.prod(self._columns)
        self.double = source.double
        self.has_gram = isinstance(source, DenseSource)

    def energy(self) -> float:
        return self._source.energy()

    def times(self, basis: np.ndarray, dtype: np.dtype) -> np.ndarray:
        return self._source.project(Frames(right=basis.reshape(*self._columns, -1)), dtype).reshape(
            self.shape[0], -1
        )

    def project(self, basis: np.ndarray, dtype: np.dtype) -> np.ndarray:
        frames = Frames(left=basis.conj().reshape(*self._rows, -1))
        return self._source.project(frames, dtype).reshape(-1, self.shape[1])

    def gram(self, dtype: np.dtype) -> np.ndarray:
        assert isinstance(self._source, DenseSource)
        require_memory(4 * min(self.shape) ** 2 * self.double.itemsize, "the Gram matrix of an unfolding")
        return self._source.gram(self._split, self.shape[0] <= self.shape[1], dtype)

    def remainder(self, projected: np.ndarray) -> DenseSource:
        """Return rows of `project` as a tensor whose first mode takes in the rank."""
        return own_source(projected.reshape(-1, *self._columns[1:]), self._source.workers)


def own_source(array: np.ndarray, workers: int) -> DenseSource:
    """Wrap an array that a solver has made, and that is therefore finite and in range."""
    return DenseSource(array, summarize(Energy(), array, (0,) * array.ndim, workers).energy, workers)


class SparseUnfolding:
    """What is left of sparse data after some cores: a vector for each distinct suffix of its coordinates.

    The rows are a rank index and the first remaining mode. The columns are the suffixes after that mode,
    of which there are never more than entries.
    """

    has_gram = False

    def __init__(self, coords: np.ndarray, vectors: np.ndarray, modes: Sequence[int], workers: int) -> None:
        self._coords = coords
        self._modes = modes
        self._workers = workers
        self._vectors = Vectors(vectors, np.arange(len(vectors), dtype=np.int32))
        self._is_new = np.ones(len(vectors), bool)
        self._is_new[1:] = (coords[1:, 1:] != coords[1:, :-1]).any(axis=0)
        self._columns = np.cumsum(self._is_new, dtype=np.int32) - 1
        self.shape = vectors.shape[1] * modes[0], int(self._columns[-1]) + 1
        self.double = vectors.dtype

    @classmethod
    def of(cls, source: SparseSource) -> "SparseUnfolding":
        """Return the first unfolding. The entries are sorted with the last mode slowest, so suffixes are runs."""
        source.passes += 1
        coords, values = sorting.sort_entries(
            np.stack(source.coords[::-1]), source.values, source.shape[::-1]
        )
        return cls(coords[::-1].astype(np.int32, order="C"), values[:, None], source.shape, source.workers)

    def energy(self) -> float:
        return float(np.vdot(self._vectors.table, self._vectors.table).real)

    def times(self, basis: np.ndarray, dtype: np.dtype) -> np.ndarray:
        right = Vectors(np.ascontiguousarray(basis, self.double), self._columns)
        threads = self._workers if len(self._columns) > 10_000 else 1
        shares = share_slices(self._coords[0], self._modes[0], threads)
        ones = np.ones(len(self._columns), self.double)
        return sum_outer_products(self._vectors, right, ones, self._coords[0], shares).reshape(
            self.shape[0], -1
        )

    def project(self, basis: np.ndarray, dtype: np.dtype) -> np.ndarray:
        core = basis.conj().reshape(-1, self._modes[0], basis.shape[1]).astype(self.double, copy=False)
        return sum_products(self._vectors, core, self._coords[0], self._columns, self._workers).T

    def gram(self, dtype: np.dtype) -> np.ndarray:
        raise TypeError("the Gram matrix of a sparse unfolding is never formed")

    def remainder(self, projected: np.ndarray) -> "SparseUnfolding":
        """Return the next unfolding, given rows of `project`."""
        coords = np.ascontiguousarray(self._coords[1:, self._is_new])
        return SparseUnfolding(coords, np.ascontiguousarray(projected.T), self._modes[1:], self._workers)


class SparseMatrix:
    """A SciPy sparse array."""

    has_gram = False

    def __init__(self, array: Any) -> None:
        self._array = array
        self.shape = array.shape
        self.double = array.dtype

    def energy(self) -> float:
        return float(np.vdot(self._array.data, self._array.data).real)

    def times(self, basis: np.ndarray, dtype: np.dtype) -> np.ndarray:
        return self._array @ basis

    def project(self, basis: np.ndarray, dtype: np.dtype) -> np.ndarray:
        return (self._array.T @ basis.conj()).T

    def gram(self, dtype: np.dtype) -> np.ndarray:
        raise TypeError("the Gram matrix of a sparse sketch is never formed")


def as_matrix(sketch: Any, workers: int) -> Matrix:
    """Return a dense or sparse sketch as a `Matrix`."""
    return (
        DenseUnfolding(DenseSource(sketch, None, workers), 1)
        if isinstance(sketch, np.ndarray)
        else SparseMatrix(sketch)
    )
