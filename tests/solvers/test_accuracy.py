"""Each method against TT-SVD by its definition, and the honesty of its reported error."""

import cases
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as some
from tensors import METHODS, assert_honest, best_error, field, low_rank, normal, svd_train, true_error

import sketchtt as st
from sketchtt.sketching.sketch import contents_of

BOUND = {"auto": 1.01, "two-pass": 1.01, "tt-svd": 1 + 1e-9, "tt-als": 1.005, "tt-ts": 1.05, "one-pass": 1.06}


@pytest.mark.parametrize("method", BOUND)
@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("shape", [(150, 140), (50, 40, 60), (20, 15, 18, 22), (5,) * 7])
def test_error_is_near_that_of_tt_svd(method, is_complex, shape):
    x = field(shape) + (1j * field(shape, 1) if is_complex else 0)
    fit = st.decompose(x, 4, method=method, rng=0)
    assert assert_honest(fit, x) <= BOUND[method] * best_error(x, fit.train.ranks)


@pytest.mark.parametrize("layout", "CF")
@pytest.mark.parametrize(
    "shape",
    [
        (9000, 10, 9),
        (10, 9000, 9),
        (10, 9, 9000),
        (6000, 120),
        (120, 6000),
        (3, 500, 500),
        (800, 900),
        (2,) * 19,
    ],
)
def test_the_default_is_accurate_whichever_mode_is_long(shape, layout):
    x = np.asarray(field(shape, slope=0.7), order=layout)
    fit = st.decompose(x, 5, rng=0)
    assert assert_honest(fit, x) <= 1.01 * st.decompose(x, 5, method="tt-svd").error


@pytest.mark.parametrize("noise", [0, 1e-13, 1e-9, 1e-6, 1e-3, 3])
@pytest.mark.parametrize("shape", [(60, 70, 80), (5000, 8, 9), (400, 500)])
def test_the_default_is_accurate_and_honest_at_every_level_of_noise(shape, noise):
    x = low_rank(shape, 4, noise)
    fit = st.decompose(x, 4, rng=0)
    assert not fit.error_is_estimate
    assert assert_honest(fit, x) <= 1.01 * best_error(x, fit.train.ranks) + 2e-14


def test_a_few_heavy_fibres_are_not_lost_to_collisions():
    rng = np.random.default_rng(0)
    x = np.zeros((80, 12000))
    x[:, rng.choice(12000, 12, replace=False)] = rng.standard_normal((80, 12))
    assert max(st.decompose(x, 12, method="two-pass", rng=seed).error for seed in range(30)) < 1e-13


def test_single_precision_data_reports_the_error_of_its_rounded_cores():
    x = low_rank((70, 70, 70), 3).astype(np.float32)
    fit = st.decompose(x, 3, rng=0)
    assert fit.error == pytest.approx(true_error(x, fit.train), rel=0.01)
    assert fit.error < 1e-6


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("shape", [(30, 25, 20), (13, 14, 12, 13, 12)])
def test_an_exact_rank_is_recovered(method, shape):
    x = low_rank(shape, 3)
    assert assert_honest(st.decompose(x, 3, method=method, rng=0), x) < 1e-11


@given(some.lists(some.integers(1, 6), min_size=1, max_size=5), some.data())
def test_any_small_shape_and_ranks_match_the_definition(shape, data):
    rank = data.draw(some.lists(some.integers(1, 9), min_size=len(shape) - 1, max_size=len(shape) - 1))
    x = normal(np.random.default_rng(0), shape, data.draw(some.booleans()))
    for method in ("tt-svd", "auto", "two-pass"):
        fit = st.decompose(x, [1, *rank, 1], method=method, rng=0)
        assert assert_honest(fit, x) <= BOUND[method] * best_error(x, fit.train.ranks) + 1e-13


def test_tt_svd_does_not_depend_on_the_seed():
    x = field((30, 40, 20))
    first, second = (st.decompose(x, 4, method="tt-svd", rng=seed).train.to_array() for seed in (0, 1))
    np.testing.assert_array_equal(first, second)
    np.testing.assert_allclose(first, svd_train(x, (1, 4, 4, 1)).to_array(), atol=1e-9 * np.abs(x).max())


@pytest.mark.parametrize("name", ["synthetic", "sinc", "oscillating", "photo", "pines"])
def test_the_default_on_the_benchmark_cases(name):
    make, rank = cases.DENSE[name]
    try:
        x = make()
    except (ImportError, FileNotFoundError) as absent:
        pytest.skip(str(absent))
    best = st.decompose(x, rank, method="tt-svd").error
    assert max(st.decompose(x, rank, rng=seed).error for seed in range(3)) <= 1.01 * best
    assert assert_honest(st.decompose(x, rank, method="one-pass", rng=0), x) <= 1.05 * best


@pytest.mark.parametrize("shape", [(30, 40, 3, 50), (50, 30, 50, 3), (3, 50, 30, 40)])
def test_one_pass_keeps_three_groups_beside_a_tiny_mode(shape):
    x = field(shape)
    sketch = st.Sketch(shape, 512, rng=0).add(x[:2]).add(x[2:], offset=(2, 0, 0, 0))
    assert len(contents_of(sketch).scheme.grouping.groups) == 3
    fit = st.decompose(sketch, 3, rng=0)
    assert assert_honest(fit, x) <= 1.05 * best_error(x, fit.train.ranks)


def test_a_rank_below_the_requested_one_takes_few_passes():
    fit = st.decompose(low_rank((700, 800), 2), 5, rng=0)
    assert fit.error < 1e-14
    assert fit.passes < 20
