from itertools import product

import numpy as np
import pytest
from kernels.operands import AROUND_VECTORS, count_threads, indices, integers
from numpy.testing import assert_array_equal
from sketching.definitions import fibre_sketch, tables_of

import sketchtt as st
from sketchtt._support import threads
from sketchtt.sketching.data import entries
from sketchtt.sketching.hashes import LARGEST_SIZE

# Around the distances of the prefetches, and the batches of the contraction.
COUNTS = [0, 1, 4, 5, 24, 25, 255, 256, 257, 513]
RANKS = [(1, 1), (1, 9), (9, 1), (2, 2), (3, 3), (2, 4), (4, 7), (5, 8), (3, 11), (2, 17)]
# Slices so large that their entries are sorted.
RANKS += [(16, 16), (29, 9), (12, 23)]


@pytest.mark.parametrize("size", [1, 2, 97, LARGEST_SIZE])
def test_hashes_fold_into_a_sum_of_buckets_and_a_product_of_signs(build, size):
    rng = np.random.default_rng(0)
    totals, buckets, minuses = np.zeros(300, np.int32), 0, 0
    for _ in range(24):
        codes, index = indices(rng, 2 * size, 5), indices(rng, 5, 300)
        codes[0] = 2 * size - 1
        build.hash_entries(index, codes, size, totals)
        buckets, minuses = buckets + codes[index].astype(np.int64) // 2, minuses + codes[index] % 2
        assert_array_equal(totals, 2 * (buckets % size) + minuses % 2)


@pytest.mark.parametrize("order", "CF")
def test_entries_go_to_the_hash_of_their_other_modes(build, order):
    rng, size = np.random.default_rng(1), 13
    for count in COUNTS:
        index, values = indices(rng, 6, count), integers(rng, count)
        totals, codes = indices(rng, 2 * size, count), indices(rng, 2 * size, 6)
        out, expected = np.ones((6, size), order=order), np.ones((6, size))
        build.sketch_entries(index, values, totals, codes, out)
        own = codes[index]
        np.add.at(expected, (index, (totals // 2 - own // 2) % size), (-1.0) ** (totals + own) * values)
        assert_array_equal(out, expected)


@pytest.mark.parametrize("dtype", [float, complex])
def test_chains_advance_by_one_core(build, dtype):
    rng = np.random.default_rng(2)
    for (rows, columns), count in product(RANKS, COUNTS):
        vectors, slices, out = (
            integers(rng, s, dtype) for s in [(5, rows), (6, rows, columns), (7, columns)]
        )
        sources, index, destinations = (indices(rng, below, count) for below in (5, 6, 7))
        expected = out.copy()
        np.add.at(expected, destinations, np.einsum("ea,eab->eb", vectors[sources], slices[index]))
        build.advance_entries(vectors, sources, slices, index, destinations, out)
        assert_array_equal(out, expected)


@pytest.mark.parametrize("dtype", [float, complex])
def test_contraction_takes_only_its_own_slices(build, dtype):
    rng = np.random.default_rng(3)
    for (rows, columns), count in product(RANKS, COUNTS):
        left, right, out = (integers(rng, s, dtype) for s in [(5, rows), (6, columns), (7, rows, columns)])
        left_rows, right_rows, index = (indices(rng, below, count) for below in (5, 6, 7))
        expected = out.copy()
        taken = (index >= 2) & (index < 6)
        np.add.at(expected, index, np.einsum("e,ea,eb->eab", taken, left[left_rows], right[right_rows]))
        build.contract_entries(left, left_rows, right, right_rows, index, 2, 6, out)
        assert_array_equal(out, expected)


@pytest.mark.parametrize(("size", "module"), [(31, threads), (1021, entries)], ids=["entries", "modes"])
def test_threads_share_the_entries_or_the_modes(build, monkeypatch, size, module):
    counts = count_threads(monkeypatch, module)
    data = integers(np.random.default_rng(4), (41, 43, 45))
    coords = np.nonzero(data)
    operator = st.TensorSketch(data.shape, size, rng=0)
    sketches = operator.apply_fibres(st.SparseTensor(coords, data[coords], data.shape), workers=3)
    for mode in range(3):
        assert_array_equal(sketches[mode].T, fibre_sketch(data, tables_of(operator), size, mode))
    assert min(counts) > 1


@pytest.mark.parametrize("dtype", [np.int32, np.int64])
def test_indices_are_appended_as_digits(build, dtype):
    coords, cells = np.random.default_rng(5).integers([[3], [7], [5]], size=(3, 70)), np.zeros(70, np.int32)
    for index, length in zip(coords, (3, 7, 5), strict=True):
        build.append_index(index.astype(dtype), length, cells)
    assert_array_equal(cells, np.ravel_multi_index(coords, (3, 7, 5)))


def test_rows_are_cut_at_each_edge(build):
    rng, edges = np.random.default_rng(6), np.array([0, 3, 3, 7, 9])
    rows = [np.sort(indices(rng, 9, count)) for count in (5, 0, 1, 30, 2)]
    starts, cuts = np.cumsum([0, *map(len, rows)]), np.empty((5, 5), np.int64)
    build.cut_rows(np.concatenate(rows), edges, starts, cuts)
    assert_array_equal(cuts.T, [np.searchsorted(row, edges) for row in rows] + starts[:-1, None])


@pytest.mark.parametrize("dtype", [np.float32, float, complex])
@pytest.mark.parametrize("skipped", [0, 2])
def test_rows_multiply_from_either_side(build, dtype, skipped):
    rng, sizes = np.random.default_rng(7), np.array([3, 0, 1, 40, 13, 12, 0, 2, 1])
    stops = np.cumsum(sizes + skipped)
    columns, values = indices(rng, 6, stops[-1]), integers(rng, stops[-1], np.promote_types(dtype, float))
    matrix = np.zeros((len(sizes), 6), values.dtype)
    for row, taken in zip(matrix, map(slice, stops - sizes, stops), strict=True):
        np.add.at(row, columns[taken], values[taken])
    for count, transposed in product([*AROUND_VECTORS, 48, 49], [False, True]):
        by_row, by_column = integers(rng, (9, count), dtype), integers(rng, (6, -(-count // 16) * 16), dtype)
        expected = by_row.astype(values.dtype), by_column.astype(values.dtype)
        if transposed:
            expected[1][:, :count] += matrix.T @ by_row
        else:
            expected[0][:] += matrix @ by_column[:, :count]
        build.multiply_rows(by_row, by_column, values, columns, stops - sizes, stops, transposed)
        assert_array_equal(by_row, expected[0])
        assert_array_equal(by_column, expected[1])
