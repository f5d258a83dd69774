"""Extreme magnitudes and very long trains."""

import math

import numpy as np
import pytest
from train.examples import assert_close, dense, random_train

from sketchtt.train import TensorTrain
from sketchtt.train.orthogonal import right_orthogonalize
from sketchtt.train.scaling import scale_by_power_of_two

pytestmark = pytest.mark.filterwarnings("error")

ORDER = 1000


def rescaled(train, factors):
    return TensorTrain([core * factor for core, factor in zip(train.cores, factors, strict=True)])


def near(value):
    return pytest.approx(value, rel=1e-9, abs=0)


@pytest.mark.parametrize(("dtype", "big"), [("d", 1e300), ("D", 1e300), ("f", 1e35), ("F", 1e35)])
@pytest.mark.parametrize("powers", [(1, 1, -1, -1), (-1, -1, 1, 1), (1, 0, 0, 0), (0, 0, 0, -1), (0.25,) * 4])
def test_results_do_not_depend_on_where_the_scale_is(dtype, big, powers):
    plain = random_train((3, 4, 3, 2), 2, dtype)
    array, scale = dense(plain), big ** sum(powers)
    train = rescaled(plain, [big**power for power in powers])
    mirror = rescaled(plain, [big**power for power in reversed(powers)])
    inverse = rescaled(plain, [big**-power for power in powers])
    for key in ..., (1, 2, 0, 1), (1, slice(None), 2), ([0, 1],) * 4, ([0, -1], slice(None), [2, 1]):
        assert_close(train[key] / scale, array[key], plain)
    for same in train.round(tol=1e-4), train.round(2), train.orthogonalize(1), (train + mirror) / 2:
        assert_close(same.to_array() / scale, array, plain)
    assert_close((train + mirror).norm() / scale, 2 * plain.norm(), plain)
    assert_close(train.dot(inverse), plain.norm() ** 2, plain)
    assert_close((train * inverse).to_array(), array**2, plain)
    assert_close(train.sum((0, 1)).to_array() / scale, array.sum((0, 1)), plain)
    assert_close(train.singular_values()[1] / scale, plain.singular_values()[1], plain)
    assert_close(train.mode_product(np.eye(3, dtype=dtype) / scale, 0).to_array(), array, plain)
    single = (train / scale).astype("complex64")
    assert_close(single.to_array(), array, single)


def test_entries_far_below_the_norm_survive():
    train = TensorTrain([np.reshape([1e150, 1e-150], (1, 2, 1))] * 2)
    np.testing.assert_allclose(train.to_array(), [[1e300, 1], [1, 1e-300]], rtol=1e-14)


def test_long_train_of_ones():
    ones = TensorTrain([np.ones((1, 10, 1))] * ORDER)
    assert ones.norm() == ones.sum() == math.inf
    assert (ones + ones).mean() == near(2)
    assert (ones / ones.size).sum() == near(1)
    assert (ones / 10**500).norm() == near(1)
    doubled = (ones + ones).round(tol=1e-10)
    assert max(doubled.ranks) == 1
    assert doubled[(3,) * ORDER] == near(2)
    np.testing.assert_allclose(doubled[(0,) * (ORDER - 2)], np.full((10, 10), 2.0))
    with pytest.raises(OverflowError, match="whole norm"):
        ones.orthogonalize()


def test_long_terms_that_grow_and_shrink_at_different_places():
    uniform = TensorTrain([np.full((1, 16, 1), 0.25)] * ORDER)
    spike = TensorTrain([np.eye(16)[None, :, :1]] * ORDER)
    total = rescaled(uniform, [1e3] * 500 + [1e-3] * 500) + rescaled(spike, [1e-3] * 500 + [1e3] * 500)
    assert total.norm() == near(math.sqrt(2))
    assert [total.dot(spike), total.dot(uniform)] == near([1, 1])
    assert total[(0,) * ORDER] == near(1)
    assert total.round(tol=1e-8).norm() == near(math.sqrt(2))


def test_long_random_train():
    train = rescaled(random_train((2,) * ORDER, 3, "complex128"), [0.35] * ORDER)
    assert train.dot(train) == near(train.norm() ** 2)
    assert (train - train).norm() < 1e-12 * train.norm()


def test_powers_of_two_go_to_the_last_core_or_are_spread():
    train = random_train((3, 4, 5), 2)
    cores = scale_by_power_of_two(train.cores, 10)
    assert cores[0] is train.cores[0]
    np.testing.assert_array_equal(cores[2], 1024 * train.cores[2])
    cores, exponent = right_orthogonalize(scale_by_power_of_two(train.cores, -2500))
    assert 0.5 <= np.abs(cores[0]).max() < 1
    assert_close(TensorTrain(scale_by_power_of_two(cores, exponent + 2500)), dense(train), train)
    with pytest.raises(OverflowError, match="does not fit"):
        scale_by_power_of_two(train.cores, 4000)
