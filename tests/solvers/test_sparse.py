"""Sparse input stays sparse."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse
from tensors import as_sparse, assert_honest, best_error, normal, random_train, true_error

import sketchtt as st

SPARSE_METHODS = ["auto", "tt-als", "tt-ts", "tt-random"]


def sum_of_blocks(order, terms, side=2, length=1000, is_complex=False):
    """A sparse tensor of exact rank `terms`."""
    rng = np.random.default_rng(0)
    grid = np.indices((side,) * order).reshape(order, -1)
    coords = [[rng.choice(length, side, replace=False)[index] for index in grid] for _ in range(terms)]
    values = [np.prod([normal(rng, side, is_complex)[index] for index in grid], axis=0) for _ in range(terms)]
    return st.SparseTensor(np.hstack(coords), np.hstack(values), (length,) * order)


def scattered(is_complex=False):
    """A few dense blocks among scattered entries, too thin to be worth densifying."""
    rng = np.random.default_rng(0)
    x = sum_of_blocks(3, 6, side=4, length=80, is_complex=is_complex).to_array()
    x[tuple(rng.integers(80, size=(3, 800)))] += 0.3 * normal(rng, 800, is_complex)
    return x


@pytest.mark.parametrize("method", [*SPARSE_METHODS, "tt-svd", "two-pass", "one-pass"])
def test_five_entries_are_exact_in_little_memory(method):
    x = st.SparseTensor(np.random.default_rng(0).integers(1000, size=(4, 5)), [1, -2, 3, 4, 5], (1000,) * 4)
    st.decompose(x, 5, method=method, rng=0)
    tracemalloc.start()
    fit = st.decompose(x, 5, method=method, rng=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6
    assert fit.train.ranks == (1, 5, 5, 5, 1)
    assert fit.error < 1e-14
    np.testing.assert_allclose(fit.train[tuple(x.coords)], x.values)


@pytest.mark.parametrize("method", SPARSE_METHODS)
@pytest.mark.parametrize("is_complex", [False, True])
def test_order_eight_is_recovered_to_rounding(method, is_complex):
    x = sum_of_blocks(8, 5, is_complex=is_complex)
    fit = st.decompose(x, 5, method=method, rng=0)
    assert fit.error < 1e-13
    np.testing.assert_allclose(fit.train[tuple(x.coords)], x.values, atol=1e-11)
    assert fit.train.norm() == pytest.approx(np.linalg.norm(x.values), rel=1e-12)


@pytest.mark.parametrize(
    ("method", "bound"), [("auto", 1.01), ("tt-ts", 1.03), ("one-pass", 1.08), ("tt-svd", 1.001)]
)
@pytest.mark.parametrize("is_complex", [False, True])
def test_error_is_near_that_of_tt_svd(method, bound, is_complex):
    x = scattered(is_complex)
    fit = st.decompose(as_sparse(x), 4, method=method, rng=0)
    assert assert_honest(fit, x) <= bound * best_error(x, fit.train.ranks)


@pytest.mark.parametrize("method", ["tt-als", "tt-ts", "tt-random"])
def test_sparse_sweeps_are_the_dense_ones(method):
    rng = np.random.default_rng(0)
    x = rng.standard_normal((7, 8, 6, 5)) * (rng.random((7, 8, 6, 5)) < 0.3)
    start = random_train(x.shape, 3)
    options = {"method": method, "init": start, "sigma": 0.5, "max_sweeps": 2, "sketch_size": 200}
    # The dense run spends some random numbers on its probe first.
    generators = [np.random.default_rng(1), np.random.default_rng(1)]
    if method != "tt-als":
        st.sketching.probe.probe_hashing(x.shape, generators[1])
    dense, sparse = (
        st.decompose(d, rng=g, **options) for d, g in zip((x, as_sparse(x)), generators, strict=True)
    )
    np.testing.assert_allclose(sparse.train.to_array(), dense.train.to_array(), atol=1e-9)


def test_auto_picks_by_cost():
    assert st.decompose(as_sparse(scattered()), 4, rng=0).method == "tt-als"
    assert st.decompose(as_sparse(np.ones((50, 50, 50))), 4, rng=0).method in ("tt-svd", "two-pass")


@pytest.mark.parametrize("method", ["tt-svd", "two-pass"])
def test_a_method_that_would_densify_refuses(method):
    with pytest.raises(MemoryError, match="would densify"):
        st.decompose(sum_of_blocks(8, 5), 5, method=method)


def test_a_tolerance_finds_the_ranks():
    assert st.decompose(sum_of_blocks(8, 5), tol=1e-12, rng=0).train.ranks == (1, *[5] * 7, 1)
    x = scattered()
    fit = st.decompose(as_sparse(x), tol=0.4, rng=0)
    assert assert_honest(fit, x) <= 0.4
    assert fit.train.n_parameters <= 1.1 * st.decompose(x, tol=0.4, method="tt-svd").train.n_parameters


@pytest.mark.parametrize("method", [*SPARSE_METHODS, "one-pass"])
@pytest.mark.parametrize("shape", [(50,), (500,) * 3, (30,) * 9])
def test_no_entries(method, shape):
    fit = st.decompose(st.SparseTensor([], [], shape), 3, method=method, rng=0, max_sweeps=3)
    assert (fit.error, fit.train.norm(), fit.train.shape) == (0, 0, shape)


@pytest.mark.parametrize("scale", [1e-300, 1e300])
def test_scale_does_not_matter(scale):
    x = scattered()
    assert st.decompose(as_sparse(x * scale), 4, rng=0).error == pytest.approx(
        st.decompose(as_sparse(x), 4, rng=0).error
    )


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("size", [1.0, 1e-7, 1e-12])
def test_a_small_error_away_from_the_entries_is_measured(is_complex, size):
    x = sum_of_blocks(3, 2, length=9, is_complex=is_complex)
    train = st.decompose(x.to_array(), 2).train + size * random_train(x.shape, 1, is_complex=is_complex)
    assert st.relative_error(x, train) == pytest.approx(true_error(x.to_array(), train), rel=0.01)


def test_scipy_matrices_are_taken():
    matrix = scipy.sparse.random_array((400, 300), density=0.005, format="csr", random_state=0)
    fit = st.decompose(matrix, 5, rng=0)
    assert assert_honest(fit, matrix.toarray()) <= 1.01 * best_error(matrix.toarray(), (1, 5, 1))


def test_the_knowledge_graph(shared_data):
    assert st.decompose(shared_data / "real" / "fb15k237.tns.gz", 10, rng=0).error <= 0.93


@pytest.mark.parametrize("method", ["auto", "tt-svd", "tt-als"])
def test_the_highest_order(method):
    x = st.SparseTensor(np.ones((64, 1), int), [2.0], (5,) * 64)
    assert st.decompose(x, 1, method=method, rng=0).train[(1,) * 64] == pytest.approx(2)
