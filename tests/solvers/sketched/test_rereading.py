"""Sweeps that keep their sketch: their reads, their precision and their arguments."""

import numpy as np
import pytest
from tensors import as_sparse, assert_honest, best_error, field, low_rank, random_train, true_error

import sketchtt as st
from sketchtt import tuning

X = field((40, 50, 45))
BEST = best_error(X, (1, 5, 5, 1))


@pytest.fixture
def iterating(monkeypatch):
    """Small problems are solved as large ones are."""
    monkeypatch.setattr(tuning.Updates, "most_unknowns", 0)
    monkeypatch.setattr(tuning.Updates, "fixed_flops", -1e30)
    monkeypatch.setattr(tuning.OnePass, "most_sweep_flops", 0)


@pytest.mark.parametrize("init", [None, "random", "zeros"])
@pytest.mark.parametrize("seed", range(3))
def test_few_reads_come_near_tt_svd(init, seed):
    fit = st.decompose(X, 5, method="tt-ts", init=init, rng=seed)
    assert (fit.method, fit.stop_reason) == ("tt-ts", "converged")
    assert 2 <= fit.passes <= 3
    assert assert_honest(fit, X) <= 1.02 * BEST


def test_the_data_is_read_again_only_after_a_sweep_that_did_not_gain():
    fit = st.decompose(X, 5, method="tt-ts", init="random", sketch_size=150, rng=0)
    sigmas, errors = ([getattr(sweep, name) for sweep in fit.history] for name in ("sigma", "error"))
    first = sigmas.index(1)
    assert sigmas[first:] == list(range(1, fit.passes)) and first >= 2
    falls = np.diff(errors[:first]) / errors[: first - 1]
    assert (falls[:-1] < -tuning.Sweeps.stalled).all() and falls[-1] >= -tuning.Sweeps.stalled
    once = st.decompose(X, 5, method="one-pass", sketch_size=150, rng=0)
    assert true_error(X, fit.train) < 0.98 * true_error(X, once.train)


@pytest.mark.parametrize("method", ["tt-ts", "one-pass"])
def test_each_sweep_reports_the_error_of_the_train_that_it_shows(method):
    x, seen = field((30,) * 4, slope=2), []
    fit = st.decompose(x, 4, method=method, rng=0, callback=lambda s: seen.append(true_error(x, s.train)))
    np.testing.assert_allclose([sweep.error for sweep in fit.history], seen, rtol=0.1)


@pytest.mark.parametrize("method", ["tt-ts", "one-pass"])
@pytest.mark.parametrize("noise", [0, 1e-9, 1e-5, 0.1])
@pytest.mark.parametrize(
    ("shape", "is_complex"), [((70, 60, 65), False), ((24, 22, 23, 25), True), ((600, 500), False)]
)
def test_iteration_and_single_precision_cost_no_accuracy(iterating, method, noise, shape, is_complex):
    x = low_rank(shape, 3, noise, is_complex=is_complex)
    fit = st.decompose(x, 3, method=method, rng=0)
    assert assert_honest(fit, x) <= 1.07 * best_error(x, fit.train.ranks) + 1e-13


def test_iteration_takes_sparse_sketches_and_a_constant_sigma(iterating):
    block = as_sparse(low_rank((9,) * 3, 2))
    x = st.SparseTensor(block.coords, block.values, (150,) * 3)
    fit = st.decompose(x, 2, method="one-pass", sigma=0.1, init="random", max_sweeps=12, rng=0)
    assert st.relative_error(x, fit) < 1e-5


def test_a_train_of_high_order_is_no_worse_than_its_rounding():
    train = random_train((3,) * 30, 4)
    fit = st.decompose(train, 3, method="tt-ts", rng=0)
    assert fit.error == pytest.approx((train - fit.train).norm() / train.norm(), rel=1e-6)
    assert fit.error <= st.decompose(train, 3).error * (1 + 1e-9)


@pytest.mark.parametrize("shape", [(50,), (3, 50), (12, 13, 14)])
@pytest.mark.parametrize("init", ["random", "zeros"])
def test_zeros_give_zeros_from_any_start(shape, init):
    fit = st.decompose(np.zeros(shape), 2, method="tt-ts", init=init, rng=0)
    assert fit.error == fit.train.norm() == 0


@pytest.mark.parametrize("value", [0.1, 1e150, 1e-150])
def test_a_first_read_in_single_precision_leaves_no_trace(iterating, monkeypatch, value):
    monkeypatch.setattr(tuning.Subspace, "single_from_cells", 0)
    x = np.full((3, 2, 25, 3), value)
    fits = [st.decompose(x, 2, method="tt-ts", hashes="independent", rng=seed) for seed in range(10)]
    assert max(st.relative_error(x, fit) for fit in fits) < 1e-13


def test_a_direction_that_one_sketch_hides_is_found_by_the_next():
    x = np.random.default_rng(0).standard_normal((40, 3))
    options = {"rank": 3, "sketch_size": 6, "hashes": "independent", "init": "random"}
    seeds = [s for s in range(12) if st.decompose(x, method="one-pass", rng=s, **options).error > 0.1]
    errors = [st.decompose(x, method="tt-ts", rng=seed, **options).error for seed in seeds]
    assert min(errors) < 1e-9


def test_a_constant_sigma_means_the_published_algorithm():
    options = {"method": "tt-ts", "sigma": 0.5, "max_sweeps": 5, "init": "zeros", "rng": 0}
    implied, asked = st.decompose(X, 5, **options), st.decompose(X, 5, resketch=True, **options)
    np.testing.assert_array_equal(implied.train.to_array(), asked.train.to_array())
    assert asked.passes == 1 + asked.sweeps == 6


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"method": "one-pass", "resketch": True}, ValueError, "resketch is for method 'tt-ts'"),
        ({"method": "tt-ts", "resketch": "no"}, TypeError, "True or False"),
        ({"method": "tt-ts", "sketch_size": 49}, ValueError, "at least 50.*resketch=True"),
        ({"method": "two-pass", "sketch_size": 9}, ValueError, "at least 10 for two passes"),
    ],
)
def test_bad_arguments_are_named(options, error, message):
    with pytest.raises(error, match=message):
        st.decompose(X, 5, **options)
