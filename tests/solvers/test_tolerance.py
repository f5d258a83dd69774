"""Ranks chosen for an accuracy."""

import numpy as np
import pytest
from tensors import METHODS, as_sparse, assert_honest, field, low_rank, svd_train, true_error

import sketchtt as st


def smooth(shape):
    axes = np.meshgrid(*(np.linspace(0, 1, n) for n in shape), indexing="ij", sparse=True)
    return 1 / (1 + sum(axes))


@pytest.mark.parametrize("tol", [0.5, 0.1, 0.01])
@pytest.mark.parametrize("shape", [(200, 150), (90, 100, 110), (120, 130, 3), (7000, 8, 9), (6,) * 7])
def test_the_error_is_met_with_no_more_parameters_than_tt_svd(shape, tol):
    x = field(shape)
    fit = st.decompose(x, tol=tol, rng=0)
    assert assert_honest(fit, x) <= tol
    assert fit.train.n_parameters <= 1.05 * st.decompose(x, tol=tol, method="tt-svd").train.n_parameters


def test_an_uneven_budget_beats_the_even_one():
    x = np.stack([field((100, 100), seed) for seed in range(3)], axis=-1)
    assert st.decompose(x, tol=0.1, rng=0).train.n_parameters < 0.9 * svd_train(x, tol=0.1).n_parameters


@pytest.mark.parametrize("tol", [1e-3, 1e-6, 1e-9, 1e-12])
@pytest.mark.parametrize("shape", [(300, 400), (80, 90, 100), (4,) * 9])
def test_tiny_tolerances_on_smooth_functions(shape, tol):
    x = smooth(shape)
    fit, reference = st.decompose(x, tol=tol, rng=0), svd_train(x, tol=tol)
    assert assert_honest(fit, x) <= tol
    assert fit.train.n_parameters <= 1.1 * reference.n_parameters
    assert st.decompose(x, tol=tol, method="tt-svd").train.ranks == reference.ranks


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("wrap", [np.asarray, as_sparse, lambda x: svd_train(x, tol=1e-14)])
def test_every_method_meets_a_tolerance(method, wrap):
    x = field((22, 20, 24), slope=2) * (1 + 2j)
    fit = st.decompose(wrap(x), tol=0.05, method=method, rng=0, max_sweeps=4)
    assert assert_honest(fit, x) <= 0.05
    assert fit.train.n_parameters <= 1.3 * svd_train(x, tol=0.05).n_parameters


def test_the_rank_rises_as_the_tolerance_falls():
    grid = np.linspace(0, 1, 32)
    x = np.exp(-np.outer(grid, grid))
    loose, tight = (st.decompose(x, tol=tol).train for tol in (1e-3, 1e-14))
    assert loose.ranks[1] < tight.ranks[1]
    assert true_error(x, loose) <= 1e-3
    assert true_error(x, tight) <= 1e-14


@pytest.mark.parametrize("method", METHODS)
def test_a_cap_that_is_too_low_is_reported(method):
    x = field((30, 30, 30))
    with pytest.warns(st.AccuracyWarning, match="not reached.*cap on the rank"):
        fit = st.decompose(x, 3, tol=1e-3, method=method, rng=0, max_sweeps=3)
    assert (fit.stop_reason, fit.train.ranks) == ("tol not reached", (1, 3, 3, 1))
    assert_honest(fit, x)


def test_single_precision_cannot_reach_every_tolerance():
    with pytest.warns(st.AccuracyWarning, match="rounding level of float32"):
        st.decompose(smooth((20, 20, 20)).astype(np.float32), tol=1e-12)


def test_a_tolerance_from_a_sketch():
    x = field((60, 50, 40), slope=1.6)
    sketch = st.Sketch(x.shape, 1024, rng=0).add(x)
    fit = st.decompose(sketch, tol=0.1, rng=0)
    assert assert_honest(fit, x) <= 0.1
    assert fit.train.n_parameters <= 1.5 * svd_train(x, tol=0.1).n_parameters
    with pytest.warns(st.AccuracyWarning, match="larger sketch_size"):
        assert st.decompose(sketch, tol=1e-4, rng=0).stop_reason == "tol not reached"


@pytest.mark.parametrize("method", METHODS)
def test_exact_ranks_are_found(method):
    assert st.decompose(low_rank((20, 30, 25), 3), tol=1e-8, method=method, rng=0).train.ranks == (1, 3, 3, 1)
    assert st.decompose(np.zeros((20, 30, 25)), tol=1e-8, method=method, rng=0).train.ranks == (1, 1, 1, 1)
