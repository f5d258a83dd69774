"""Sketches of Khatri–Rao and Kronecker products, from dense and sparse factors."""

import math
import tracemalloc
from functools import reduce

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import khatri_rao
from sketching.definitions import assert_close, gaussian

import sketchtt as st
from sketchtt.sketching.operators import blocks, factors


def count_sketch(shape, size, rng):
    return st.CountSketch(math.prod(shape), size, rng=rng)


each_kind = pytest.mark.parametrize("kind", [count_sketch, st.TensorSketch])
each_form = pytest.mark.parametrize("form", [np.asarray, sparse.coo_array])


def drawn(rows, columns, dtype=float):
    rng = np.random.default_rng(0)
    wide = np.result_type(dtype, float)
    return [
        (9 * gaussian(rng, (n, columns), wide) * (rng.random((n, columns)) < 0.7)).astype(dtype) for n in rows
    ]


def explicit(operator, matrices, product=khatri_rao):
    return operator.to_matrix() @ reduce(product, [matrix * np.float64(1) for matrix in matrices])


@each_kind
@each_form
@pytest.mark.parametrize("dtype", ["float64", "float32", "complex128", "complex64", "int8"])
def test_khatri_rao_product(kind, form, dtype):
    operator, matrices = kind((3, 4, 5), 7, rng=0), drawn((3, 4, 5), 6, dtype)
    sketch = operator.apply_khatri_rao([*map(form, matrices)])
    assert sketch.dtype == ("float64" if dtype == "int8" else dtype)
    assert_close(sketch, explicit(operator, matrices), 1e3 * np.finfo(sketch.dtype).eps)


@each_kind
@each_form
@pytest.mark.parametrize("rows", [(9,), (1, 6, 1), (5, 3, 4), (2,) * 6])
@pytest.mark.parametrize("size", [1, 8, 41])
def test_batches_and_blocks_may_end_anywhere(kind, form, rows, size, monkeypatch):
    for module in (blocks, factors):
        monkeypatch.setattr(module, "BATCH", 29)
    operator, matrices = kind(rows, size, rng=0), drawn(rows, 11)
    assert_close(operator.apply_khatri_rao([*map(form, matrices)]), explicit(operator, matrices))


@each_kind
@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "bsr", "dia", "dok", "lil"])
def test_factors_may_differ_in_format_and_type(kind, layout):
    operator, (a, b, c) = kind((3, 4, 5), 7, rng=0), drawn((3, 4, 5), 6)
    b[:, 2] = 0
    given = [a.tolist(), sparse.coo_matrix(b).asformat(layout), 1j * c]
    assert_close(operator.apply_khatri_rao(given), explicit(operator, [a, b, 1j * c]))


@each_kind
@each_form
def test_vectors_give_a_vector(kind, form):
    operator, (a, b) = kind((3, 4), 7, rng=0), drawn((3, 4), 1)
    expected = explicit(operator, [a, b])
    assert_close(operator.apply_khatri_rao([form(a[:, 0]), form(b[:, 0])]), expected[:, 0])
    assert_close(operator.apply_khatri_rao([form(a[:, 0]), form(b)]), expected)


@each_kind
def test_a_factor_without_entries_gives_zeros(kind):
    assert not kind((3, 4), 7, rng=0).apply_khatri_rao([np.ones((3, 2)), sparse.csr_array((4, 2))]).any()


@pytest.mark.parametrize("dtype", [float, complex, "int8"])
def test_kronecker_product_of_sparse_factors(dtype):
    operator, (a, b, c) = st.TensorSketch((3, 4, 5), 7, rng=0), drawn((3, 4, 5), 3, dtype)
    sketch = operator.apply_kron([sparse.csr_matrix(a), b[:, :2], sparse.coo_array(c[:, 0])])
    assert_close(sketch, explicit(operator, [a, b[:, :2], c[:, :1]], np.kron))


@each_kind
@each_form
def test_each_column_stays_in_range(kind, form):
    operator, matrices = kind((3,) * 4, 5, rng=0), [abs(matrix) + 1 for matrix in drawn((3,) * 4, 3)]
    units = np.array([1e250, 1e-250, 1])
    scaled = [matrix * units**power for matrix, power in zip(matrices, (1, 1, -1, -1), strict=True)]
    assert_close(operator.apply_khatri_rao([*map(form, scaled)]), explicit(operator, matrices))


@each_kind
@each_form
def test_factors_may_reach_the_ends_of_the_range(kind, form):
    operator, ones = kind((3, 4), 2, rng=0), [np.ones((3, 1)), np.ones((4, 1))]
    huge, tiny = 1.5e308 + 1.5e308j, 5e-324
    sketch = operator.apply_khatri_rao([form(np.full((3, 1), huge)), form(np.full((4, 1), tiny))])
    assert_close(sketch, explicit(operator, ones) * (huge * tiny))


def test_the_product_of_many_factors_stays_in_range():
    operator = st.TensorSketch([2] * 1200, 5, rng=0)
    bucket = sum(factor.buckets[0] for factor in operator.factors) % 5
    sign = math.prod(factor.signs[0] for factor in operator.factors)
    assert_close(operator.apply_khatri_rao([[1, 0]] * 1200), sign * np.eye(5)[bucket], 1e-11)


@each_form
@pytest.mark.parametrize(
    ("kind", "rows", "columns"),
    [(st.TensorSketch, (50,) * 3, 4000), (count_sketch, (100,) * 3, 4), (count_sketch, (4, 4), 4000)],
)
def test_memory_stays_near_that_of_the_result(form, kind, rows, columns):
    operator, matrices = kind(rows, 512, rng=0), [*map(form, drawn(rows, columns))]
    operator.apply_khatri_rao(matrices)
    tracemalloc.start()
    try:
        sketch = operator.apply_khatri_rao(matrices)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < sketch.nbytes + 12e6


@each_kind
@pytest.mark.parametrize(
    ("given", "error", "message"),
    [
        ([np.ones((2, 2)), np.ones((3, 4))], ValueError, r"same number of columns, not \(2, 4\)"),
        ([np.ones(2), np.ones((3, 4))], ValueError, r"same number of columns, not \(1, 4\)"),
        ([np.ones(2), np.ones(4)], ValueError, r"\(2, 4\)"),
        ([np.ones(2), np.ones((3, 1, 1))], ValueError, "factor 1 must be a vector or a matrix"),
        ([np.ones((2, 0)), np.ones((3, 0))], ValueError, "not empty"),
        ([np.ones(2), ["a", "b", "c"]], TypeError, "factor 1 must hold real or complex numbers"),
        ([sparse.coo_array([1, np.nan]), np.ones(3)], ValueError, "factor 0 holds nan"),
        ([], ValueError, "at least one factor"),
        (None, TypeError, "sequence"),
        (sparse.csr_array((6, 2)), TypeError, "sequence"),
        ([sparse.coo_array((n, 10**15)) for n in (2, 3)], MemoryError, "factor 0"),
    ],
)
def test_bad_factors_are_named(kind, given, error, message):
    with pytest.raises(error, match=message):
        kind((2, 3), 4, rng=0).apply_khatri_rao(given)


@each_kind
def test_a_sketch_that_cannot_fit_is_refused(kind):
    with pytest.raises(MemoryError, match="the sketch needs"):
        kind((2, 3), 2**28, rng=0).apply_khatri_rao([np.ones((n, 10**5)) for n in (2, 3)])
