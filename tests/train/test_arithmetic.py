import operator

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from train.examples import assert_close, dense, pairs, random_train, trains

from sketchtt.train import TensorTrain

NUMBERS = [3, -0.1, 2 - 1j, np.float64(1.5), np.float32(2), np.int8(-3), np.complex64(1j), np.array(0.5)]


@given(pairs)
def test_two_trains(pair):
    a, b = pair
    for operation in operator.add, operator.sub, operator.mul:
        result, expected = operation(a, b), operation(dense(a), dense(b))
        assert result.dtype == expected.dtype
        assert_close(result, expected, a, b)
    assert_close(a.dot(b), np.vdot(dense(a), dense(b)), a, b, a * b)


@given(trains(), st.sampled_from(NUMBERS))
def test_a_train_and_a_number(train, number):
    for operation in operator.add, operator.sub, operator.mul, operator.truediv:
        result, expected = operation(train, number), operation(dense(train), number)
        assert result.dtype == expected.dtype
        assert_close(result, expected, train)
        if operation is not operator.truediv:
            assert_close(operation(number, train), operation(number, dense(train)), train)


@given(trains())
def test_one_train(train):
    array = dense(train)
    assert_close(-train, -array, train)
    assert_close(train.conj(), array.conj(), train)
    assert_close(train.norm(), np.linalg.norm(array), train)
    assert (0 * train).norm() == 0


@given(trains(), st.data())
def test_sums_and_means(train, data):
    axes = st.integers(-train.ndim, train.ndim - 1)
    axis = data.draw(st.none() | axes | st.lists(axes, unique_by=lambda k: k % train.ndim).map(tuple))
    assert_close(train.sum(axis), dense(train).sum(axis), train)
    assert_close(train.mean(axis), dense(train).mean(axis), train)


@given(trains(), st.data())
def test_mode_product(train, data):
    axis = data.draw(st.integers(-train.ndim, train.ndim - 1))
    matrix = dense(data.draw(trains((3, train.shape[axis]))))
    expected = np.moveaxis(np.tensordot(matrix, dense(train), (1, axis)), 0, axis)
    assert_close(train.mode_product(matrix, axis), expected, train)


def test_integers_do_not_wrap():
    train = TensorTrain([np.full((1, 2, 1), 200, np.uint8)] * 2)
    assert (0.1 * train)[0, 0] == pytest.approx(4000)


def test_norm_of_a_small_difference():
    a, b = random_train((4,) * 8, 3), random_train((4,) * 8, 3, seed=1)
    nearby = (a + 1e-12 * b).orthogonalize()
    assert (nearby - a).norm() / b.norm() == pytest.approx(1e-12, rel=1e-2, abs=0)


@pytest.mark.parametrize(
    ("action", "error", "message"),
    [
        (lambda t: t + random_train((3, 5), 1), ValueError, "different shapes"),
        (lambda t: t * np.nan, ValueError, "finite"),
        (lambda t: t / 0, ZeroDivisionError, "zero"),
        (lambda t: t / t, TypeError, "unsupported"),
        (lambda t: np.ones((3, 4)) - t, TypeError, "to_array"),
        (lambda t: t.dot(np.ones((3, 4))), TypeError, "another TensorTrain"),
        (lambda t: t.sum(2), ValueError, "out of bounds"),
        (lambda t: t.mean((0, -2)), ValueError, "repeated"),
        (lambda t: t.mode_product(np.ones((2, 3)), 1), ValueError, r"\(m, 4\)"),
        (lambda t: t.mode_product(np.full((2, 3), np.inf), 0), ValueError, "matrix holds inf"),
        (lambda t: t.orthogonalize(2), ValueError, "center"),
        (lambda t: t.round(), ValueError, "rank, tol or both"),
    ],
)
def test_refusals(action, error, message):
    with pytest.raises(error, match=message):
        action(random_train((3, 4), 2))
