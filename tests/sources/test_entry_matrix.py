"""Sparse data as a matrix of prefixes and trailing cells."""

import math

import numpy as np
import pytest
from kernels.operands import integers
from numpy.testing import assert_array_equal

from sketchtt._support import threads
from sketchtt.sources.sparse.entry_matrix import EntryMatrix
from sketchtt.sources.sparse.pattern import Pattern
from sketchtt.tuning.sparse import SparseProducts


@pytest.mark.parametrize(
    ("shape", "share", "split"),
    [((9,), 1, 0), ((4, 9), 1, 1), ((9, 8, 4, 5), 0.5, 2), ((9, 8, 4, 5), 0.01, 3), ((2,) * 8, 1, 4)],
)
def test_the_trailing_cells_never_outnumber_the_prefixes_that_they_replace(shape, share, split):
    coords = np.nonzero(np.random.default_rng(0).random(shape) < share)
    assert Pattern(np.array(coords, order="C"), shape, 1).split == split


@pytest.mark.parametrize("dtype", [np.float32, float, complex])
@pytest.mark.parametrize("short_row", [0, 30])
@pytest.mark.parametrize(("workers", "columns", "bands"), [(1, 100, 1), (3, 100, 1), (2, 6, 4), (5, 15, 2)])
def test_products_are_those_of_the_unfolding(monkeypatch, dtype, short_row, workers, columns, bands):
    monkeypatch.setattr(SparseProducts, "short_row", short_row)
    monkeypatch.setattr(threads, "_WORK_PER_THREAD", 1)
    monkeypatch.setattr(SparseProducts, "columns", columns)
    monkeypatch.setattr(SparseProducts, "least_entries", 1)
    rng, shape, dtype = np.random.default_rng(1), (7, 8, 6, 5), np.dtype(dtype)
    x = integers(rng, shape, np.promote_types(dtype, float)) * (rng.random(shape) < 0.5)
    x[2, 3] = 0
    pattern = Pattern(np.array(np.nonzero(x), order="C"), shape, workers)
    matrix = EntryMatrix(pattern, x[np.nonzero(x)], math.nan, workers)
    assert (pattern.bands, matrix.shape) == (bands, (55, 30))
    unfolding = x[tuple(pattern.prefixes)].reshape(55, 30, order="F")
    left, right = integers(rng, (55, 3), dtype), integers(rng, (30, 3), dtype)
    assert_array_equal(matrix.times(right, dtype), unfolding @ right)
    assert_array_equal(matrix.project(left, dtype), left.conj().T @ unfolding)
