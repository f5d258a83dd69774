"""Products that go straight to lower ranks."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from train.examples import assert_close, dense, pairs, random_train

import sketchtt as st


def distance(found, exact):
    return (found - exact).norm() / exact.norm()


@given(pairs)
def test_with_room_for_every_rank_the_product_is_exact(pair):
    a, b = pair
    for goal in ({"rank": 25}, {"tol": 1e-15}):
        product = a.multiply(b, **goal, rng=0)
        assert product.dtype == np.result_type(a.dtype, b.dtype)
        assert_close(product, dense(a) * dense(b), a, b)


@pytest.mark.parametrize("dtype", ["float64", "complex128", "float32"])
@pytest.mark.parametrize(
    ("shape", "decay"), [((7,) * 6, 0.5), ((7,) * 6, 0.9), ((2,) * 24, 0.6), ((90, 1, 80), 0.7)]
)
def test_it_is_about_as_good_as_rounding(shape, decay, dtype):
    a, b = (random_train(shape, 10, dtype, seed, decay) for seed in (1, 2))
    exact = a * b
    found = a.multiply(b, 12, rng=0)
    assert found.ranks == exact.round(12).ranks
    assert distance(found, exact) < 1.05 * distance(exact.round(12), exact)
    for tol in (0.1, 1e-3):
        found = a.multiply(b, tol=tol, rng=0)
        assert distance(found, exact) <= tol
        assert found.n_parameters < 1.2 * exact.round(tol=tol).n_parameters
    assert max(a.multiply(b, 3, tol=1e-6, rng=0).ranks) == 3


@pytest.mark.parametrize("shape", [(14,) * 6, (2,) * 40])
def test_a_flat_tail_is_not_overlooked(shape):
    """Each of its many directions is negligible, and together they exceed the tolerance."""
    a, b = (random_train(shape, 14, seed=seed) for seed in (1, 2))
    ones = st.TensorTrain([np.ones((1, size, 1)) for size in shape])
    a, b = ones + a * (ones.norm() / a.norm()), b * (ones.norm() / b.norm())
    exact = a * b
    for seed in range(3):
        assert distance(a.multiply(b, tol=0.3, rng=seed), exact) <= 0.3


def test_the_large_cores_are_never_formed():
    a = random_train((6,) * 5, 60, decay=0.5)
    tracemalloc.start()
    a.multiply(a, 8, rng=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 6 * 3600**2 / 20


def test_long_trains_and_extreme_scales():
    a = st.TensorTrain([np.full((1, 10, 1), 0.1)] * 700)
    twice = (a + a).multiply(st.TensorTrain([np.full((1, 10, 1), 10.0)] * 700), tol=1e-9, rng=0)
    assert twice[(3,) * 700] == pytest.approx(2) and max(twice.ranks) == 1
    assert (0 * a).multiply(a + a, tol=0.1, rng=0).norm() == 0


def test_a_seed_repeats_the_result():
    a = random_train((6,) * 5, 9)
    np.testing.assert_equal(a.multiply(a, 4, rng=5).cores, a.multiply(a, 4, rng=5).cores)


def test_bad_arguments():
    a = random_train((3, 4), 2)
    with pytest.raises(ValueError, match="give rank, tol or both"):
        a.multiply(a)
    with pytest.raises(ValueError, match="different shapes"):
        a.multiply(random_train((3, 5), 2), 2)
    with pytest.raises(TypeError, match="another TensorTrain"):
        a.multiply(np.ones((3, 4)), 2)
