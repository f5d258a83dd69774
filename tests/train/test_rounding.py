import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from train.examples import TYPES, assert_close, dense, random_train, trains

from sketchtt.train import TensorTrain
from sketchtt.train.ranks import feasible_ranks


def error(rounded, train):
    exact = dense(train.astype(complex))
    return np.linalg.norm(dense(rounded.astype(complex)) - exact) / np.linalg.norm(exact)


def even_split(train, tol):
    """Return the parameter count of the textbook TT-SVD."""
    rest = dense(train)
    allowance = tol**2 * np.linalg.norm(rest) ** 2 / (train.ndim - 1)
    rank, count = 1, 0
    for size in train.shape[:-1]:
        u, values, vh = np.linalg.svd(rest.reshape(rank * size, -1), full_matrices=False)
        rank = max(1, np.sum(np.cumsum(values[::-1] ** 2) > allowance))
        rest, count = values[:rank, None] * vh[:rank], count + len(u) * rank
    return count + rest.size


@given(trains(), st.integers(0, 4))
def test_orthogonalize(train, center):
    center %= train.ndim
    result = train.orthogonalize(center)
    assert_close(result, dense(train), train)
    for k, core in enumerate(result.cores):
        basis = core.reshape(-1, core.shape[2]) if k < center else core.reshape(len(core), -1).T
        if k != center:
            assert_close(basis.conj().T @ basis, np.eye(basis.shape[1]), train)


@given(trains())
def test_singular_values(train):
    spectra = train.singular_values()
    assert len(spectra) == train.ndim - 1
    for k, values in enumerate(spectra):
        expected = np.linalg.svd(dense(train).reshape(np.prod(train.shape[: k + 1]), -1), compute_uv=False)
        assert_close(np.pad(values, (0, len(expected) - len(values))), expected, train)


@given(trains(), st.integers(1, 4))
def test_rounding_to_a_rank_is_quasi_optimal(train, rank):
    rounded = train.round(rank)
    assert rounded.dtype == train.dtype
    assert rounded.ranks == feasible_ranks(train.shape, np.minimum(train.ranks, rank))
    bound = np.sqrt(sum(np.sum(values[rank:] ** 2) for values in train.singular_values())) / train.norm()
    assert error(rounded, train) <= bound + 100 * np.finfo(train.dtype).eps


@settings(max_examples=100)
@given(
    st.lists(st.integers(1, 7), min_size=2, max_size=5),
    st.sampled_from(["float64", "complex128"]),
    st.sampled_from([0.02, 0.2, 0.5, 0.9]),
    st.sampled_from([0.7, 0.1, 1e-2, 2e-4, 1e-6, 1e-10]),
)
def test_tolerance_is_met_with_no_more_parameters_than_an_even_split(shape, dtype, decay, tol):
    train = random_train(shape, 9, dtype, decay=decay)
    rounded = train.round(tol=tol)
    assert error(rounded, train) <= tol
    assert rounded.n_parameters <= even_split(train, tol)
    assert rounded.ranks == feasible_ranks(train.shape, rounded.ranks)


def test_the_budget_goes_where_it_saves_most():
    train = random_train((8, 8, 40, 8, 3), 20, decay=0.7)
    assert train.round(tol=0.02).n_parameters < 0.9 * even_split(train, 0.02)


@pytest.mark.parametrize(
    ("dtype", "tols"), [("float64", [1e-3, 1e-8, 1e-14]), ("float32", [1e-1, 1e-3, 1e-5])]
)
def test_smooth_function(dtype, tols):
    grid = np.linspace(0, 1, 32)
    train = TensorTrain([np.exp(-np.outer(grid, grid))[None], np.eye(32)[:, :, None]]).astype(dtype)
    results = [train.round(tol=tol) for tol in tols]
    assert results[0].ranks < results[1].ranks < results[2].ranks < (1, 12, 1)
    assert all(error(result, train) <= tol for result, tol in zip(results, tols, strict=True))


def test_rank_caps_a_tolerance():
    train = random_train((6, 6, 6, 6), 6, decay=0.5)
    assert train.round(2, tol=1e-9).ranks == (1, 2, 2, 2, 1)
    assert train.round(6, tol=0.1).ranks == train.round(tol=0.1).ranks
    # The cap overspends one bond's even share, and the others make up for it.
    tol = 1.01 * error(train.round([6, 2, 6]), train)
    assert error(train.round([6, 2, 6], tol=tol), train) <= tol


@pytest.mark.parametrize("tol", [1e-2, 1e-13])
def test_redundant_and_zero_trains(tol):
    train = random_train((4, 5, 6, 4), 3, "complex128")
    assert (train + train).round(tol=tol).ranks == train.ranks
    zero = (0 * train).round(tol=tol)
    assert (zero.ranks, zero.norm()) == ((1, 1, 1, 1, 1), 0)


@pytest.mark.parametrize("decay", [0.02, 0.1, 0.6])
def test_a_tolerance_near_the_precision(decay):
    for seed in range(20):
        train = random_train((5, 6, 4, 6, 5), 12, TYPES[seed % 2], seed, decay)
        assert error(train.round(tol=1e-14), train) <= 1e-14
