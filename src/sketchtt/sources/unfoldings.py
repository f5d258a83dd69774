"""An input seen as a matrix, and what is left of it once a basis has been taken."""

import math
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from .._kernels import sorting
from .._support.magnitude import Energy, summarize
from .._support.memory import require_memory
from .._support.products import add_basis_times, add_times_basis, row_gram
from .blockwise import BlockSource
from .dense import DenseSource
from .entry_products import Vectors, share_slices, sum_outer_products, sum_products
from .sparse import SparseSource
from .summaries import Frames

# Below this size a plain product in double precision beats threads and kernels.
_SMALL_CELLS = 1 << 16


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
        _require_gram(self)
        return self._source.gram(self._split, self.shape[0] <= self.shape[1], dtype)

    def remainder(self, projected: np.ndarray) -> "OwnSource":
        """Return rows of `project` as a tensor whose first mode takes in the rank."""
        return OwnSource(projected.reshape(-1, *self._columns[1:]), self._source.workers)


class ArrayUnfolding:
    """The same for a C-contiguous array that a solver has made, with none of the bookkeeping of blocks."""

    has_gram = True

    def __init__(self, source: "OwnSource", split: int) -> None:
        self._source = source
        self._columns = source.shape[split:]
        self._matrix = source.load().reshape(-1, math.prod(self._columns))
        self._is_small = self._matrix.size < _SMALL_CELLS
        self.shape = len(self._matrix), self._matrix.shape[1]
        self.double = source.double

    def energy(self) -> float:
        return self._source.energy()

    def times(self, basis: np.ndarray, dtype: np.dtype) -> np.ndarray:
        if self._is_small:
            return self._matrix @ basis
        out = np.zeros((self.shape[0], basis.shape[1]), dtype)
        add_times_basis(self._matrix, basis, 1.0, out, self._source.workers)
        return out

    def project(self, basis: np.ndarray, dtype: np.dtype) -> np.ndarray:
        if self._is_small:
            return basis.conj().T @ self._matrix
        out = np.zeros((basis.shape[1], self.shape[1]), dtype)
        add_basis_times(basis.conj(), self._matrix, 1.0, out, self._source.workers)
        return out

    def gram(self, dtype: np.dtype) -> np.ndarray:
        _require_gram(self)
        is_wide = self.shape[0] <= self.shape[1]
        rows = self._matrix if is_wide else self._matrix.T
        if self._is_small:
            rows = rows.astype(self.double, copy=False)
        gram = rows @ rows.conj().T if self._is_small else row_gram(rows, 1.0, dtype, self._source.workers)
        return gram if is_wide else gram.conj()

    def remainder(self, projected: np.ndarray) -> "OwnSource":
        """Return rows of `project` as a tensor whose first mode takes in the rank."""
        return OwnSource(projected.reshape(-1, *self._columns[1:]), self._source.workers)


class OwnSource(DenseSource):
    """An array that a solver has made, and that is therefore finite, in range and of a floating type."""

    def __init__(self, array: np.ndarray, workers: int) -> None:
        super().__init__(np.ascontiguousarray(array), workers)

    def energy(self) -> float:
        if self._energy is None:
            if self.dtype == self.double and self._array.size < 4 * _SMALL_CELLS:
                self._energy = float(np.vdot(self._array, self._array).real)
            else:
                self._energy = summarize(Energy(), self._array, (0,) * len(self.shape), self.workers).energy
        return self._energy

    def scaled(self) -> np.ndarray:
        return self._array.astype(self.double)

    def _is_settled(self) -> bool:
        return True


def unfold(source: BlockSource, split: int) -> DenseUnfolding | ArrayUnfolding:
    """Return dense data with the modes before `split` as rows."""
    return ArrayUnfolding(source, split) if isinstance(source, OwnSource) else DenseUnfolding(source, split)


def _require_gram(matrix: Matrix) -> None:
    require_memory(4 * min(matrix.shape) ** 2 * matrix.double.itemsize, "the Gram matrix of an unfolding")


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
    def of(cls, source: SparseSource, mirrored: bool) -> "SparseUnfolding":
        """Return the first unfolding of the data, or of the data with its modes reversed.

        Suffixes must be runs of entries, as they already are in the mirror image.
        """
        source.passes += 1
        coords, values, modes = np.stack(source.coords[::-1]), source.values, source.shape[::-1]
        if not mirrored:
            coords, values = sorting.sort_entries(coords, values, modes)
            coords, modes = coords[::-1].astype(np.int32, order="C"), source.shape
        return cls(coords, values[:, None], modes, source.workers)

    def energy(self) -> float:
        return float(np.vdot(self._vectors.table, self._vectors.table).real)

    def times(self, basis: np.ndarray, dtype: np.dtype) -> np.ndarray:
        right = Vectors(np.ascontiguousarray(basis, self.double), self._columns)
        threads = self._workers if len(self._columns) > 10_000 else 1
        shares = share_slices(self._coords[0], self._modes[0], threads)
        return sum_outer_products(self._vectors, right, self._coords[0], shares).reshape(self.shape[0], -1)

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
    return unfold(OwnSource(sketch, workers), 1) if isinstance(sketch, np.ndarray) else SparseMatrix(sketch)
