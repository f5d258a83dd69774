"""Products with the sparse matrix that a pattern and its values make."""

import math

import numpy as np

from sketchtt import tuning
from sketchtt._kernels.dispatch import kernels
from sketchtt._support.memory import require_memory
from sketchtt._support.threads import map_parallel, run_parallel, split_range, threads_for
from sketchtt.linalg.matrices import Matrix
from sketchtt.sources.sparse.entry_products import Vectors, share_slices, sum_outer_products, sum_products
from sketchtt.sources.sparse.pattern import Pattern

_LINE_BYTES = 64


class EntryMatrix(Matrix):
    """The unfolding of sparse data at the split of its `pattern`, without its empty rows."""

    def __init__(self, pattern: Pattern, values: np.ndarray, energy: float, workers: int) -> None:
        shape = len(pattern.cuts[0]), math.prod(pattern.shape[pattern.split :])
        super().__init__(shape, energy, values.dtype, workers)
        self.pattern, self._values = pattern, values

    def times(self, basis: np.ndarray, dtype: np.dtype) -> np.ndarray:
        count, dtype = basis.shape[1], self._summed_in(dtype)
        if self._is_by_entry(dtype):
            core = basis.astype(dtype, copy=False)[None]
            return sum_products(self._each, core, self.pattern.columns, self.pattern.rows, self.workers)
        nbytes = self.shape[0] * count * dtype.itemsize
        require_memory(nbytes, "the entries' partial products", "lower the rank")
        table, out = _in_lines(len(basis), count, dtype), np.zeros((self.shape[0], count), dtype)
        parts = split_range(len(basis), threads_for(basis.size, self.workers))
        run_parallel(lambda part: np.copyto(table[part, :count], basis[part]), parts)

        def add(rows: slice) -> None:
            for band in range(self.pattern.bands):
                self._multiply(out, table, rows, band, transposed=False)

        run_parallel(add, self._shares(self._threads(count)))
        return out

    def project(self, basis: np.ndarray, dtype: np.dtype) -> np.ndarray:
        count, dtype = basis.shape[1], self._summed_in(dtype)
        vectors = np.ascontiguousarray(basis.conj(), dtype)
        threads, bands = self._threads(count), self.pattern.bands
        if self._is_by_entry(dtype):
            shares = share_slices(self.pattern.columns, self.shape[1], threads)
            left = Vectors(vectors, self.pattern.rows)
            return sum_outer_products(left, self._each, self.pattern.columns, shares)[..., 0]
        # Threads that share a band need sums of their own, which only many entries for each column pay for.
        copies = max(1, min(-(-threads // bands), len(self._values) // (4 * self.shape[1])))
        tables = [_in_lines(self.shape[1], count, dtype) for _ in range(copies)]
        pairs = zip(tables, self._shares(copies), strict=True)
        jobs = [(table, rows, band) for table, rows in pairs for band in range(bands)]
        map_parallel(lambda job: self._multiply(vectors, *job, transposed=True), jobs, threads)
        for table in tables[1:]:
            tables[0] += table
        return tables[0][:, :count].T

    @property
    def _each(self) -> Vectors:
        return Vectors(self._values[:, None], self.pattern.numbers)

    def _is_by_entry(self, dtype: np.dtype) -> bool:
        """Whether rows are too short to be worth taking whole. Single precision always is."""
        return dtype == self.double and len(self._values) <= tuning.SparseProducts.short_row * self.shape[0]

    def _summed_in(self, dtype: np.dtype) -> np.dtype:
        return dtype if self.double.kind == "f" else self.double

    def _threads(self, count: int) -> int:
        return threads_for(len(self._values) * (4 + count // 4), self.workers)

    def _shares(self, parts: int) -> list[slice]:
        """Cut the rows into ranges that hold about equally many entries."""
        edges = np.searchsorted(self.pattern.cuts[0], np.arange(parts + 1) * len(self._values) // parts)
        return list(map(slice, edges, edges[1:]))

    def _multiply(
        self, by_row: np.ndarray, by_column: np.ndarray, rows: slice, band: int, transposed: bool
    ) -> None:
        starts, stops = (cut[rows] for cut in self.pattern.cuts[band : band + 2])
        entries = self._values, self.pattern.columns
        kernels().multiply_rows(by_row[rows], by_column, *entries, starts, stops, transposed)


def _in_lines(rows: int, count: int, dtype: np.dtype) -> np.ndarray:
    """Return zeros whose rows are whole cache lines, with room for `count` numbers."""
    line = _LINE_BYTES // dtype.itemsize
    size = rows * -(-count // line) * line
    room = np.zeros(size + line, dtype)
    first = -room.ctypes.data % _LINE_BYTES // dtype.itemsize
    return room[first : first + size].reshape(rows, -1)
