"""Transposing and reshaping, and NumPy's functions that call a train's methods."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as some
from train.examples import assert_close, dense, random_train, trains

import sketchtt as st


@some.composite
def shapes_of(draw, size):
    sizes = []
    for _ in range(draw(some.integers(0, 5))):
        sizes.append(draw(some.sampled_from([n for n in range(1, size + 1) if not size % n])))
        size //= sizes[-1]
    return draw(some.permutations([*sizes, size]))


@settings(max_examples=150)
@given(trains(), some.data())
def test_transpose(train, data):
    axes = data.draw(some.permutations(range(train.ndim)))
    expected = dense(train).transpose(axes)
    for found in (train.transpose(axes), train.transpose(*axes), np.transpose(train, axes)):
        assert isinstance(found, st.TensorTrain) and found.dtype == train.dtype
        assert_close(found, expected, train)
    assert np.linalg.norm(dense(train.transpose(axes, tol=0.3)) - expected) <= 0.3 * train.norm()
    assert_close(np.transpose(train), dense(train).T, train)


@settings(max_examples=150)
@given(trains(), some.data(), some.sampled_from("CF"))
def test_reshape(train, data, order):
    shape = data.draw(shapes_of(train.size))
    expected = dense(train).reshape(shape, order=order)
    for found in (train.reshape(-1, *shape[1:], order=order), np.reshape(train, shape, order=order)):
        assert isinstance(found, st.TensorTrain) and found.dtype == train.dtype
        assert_close(found, expected, train)
    assert np.linalg.norm(dense(train.reshape(shape, order=order, tol=0.3)) - expected) <= 0.3 * train.norm()


@given(trains(), some.data(), some.booleans())
def test_numpy_sums_and_means(train, data, keepdims):
    axis = data.draw(some.none() | some.sets(some.integers(0, train.ndim - 1)).map(tuple))
    for function in (np.sum, np.mean):
        found = function(train, axis, keepdims=keepdims)
        assert not isinstance(found, np.ndarray)
        assert_close(found, function(dense(train), axis, keepdims=keepdims), train * train.size)


def test_nothing_is_expanded_and_no_noise_is_kept():
    wave = st.cross(lambda cells: np.sin(cells.sum(axis=0) / 7), (8,) * 40, tol=1e-12, rng=0).train
    cell = tuple(np.random.default_rng(0).integers(8, size=40))
    shuffled = np.transpose(wave, np.random.default_rng(1).permutation(40))
    assert shuffled[cell] == pytest.approx(wave[cell]) and max(shuffled.ranks) == 2
    bits = np.reshape(wave, (2,) * 120)
    assert bits[tuple(np.ravel(np.unravel_index(cell, (2, 2, 2)), "F"))] == pytest.approx(wave[cell])
    assert max(bits.ranks) == 2
    assert (
        np.mean(wave * wave) == pytest.approx(0.5, abs=1e-3)
        and np.sum(wave, axis=3, dtype="f4").dtype == "f4"
    )


def test_a_tolerance_lowers_the_ranks():
    train = random_train((6, 6, 6, 6), 6, decay=0.3)
    assert train.transpose(0, 2, 1, 3, tol=0.01).n_parameters < train.transpose(0, 2, 1, 3).n_parameters / 2
    assert train.reshape(12, 9, 12, tol=0.1).n_parameters < train.reshape(12, 9, 12).n_parameters / 2


@pytest.mark.parametrize("scale", [0, 1e-300, 1e300])
def test_extreme_scales(scale):
    train = random_train((4, 6, 5), 3)
    found = (train * scale).transpose(1, 0, 2).reshape(8, 15)
    np.testing.assert_allclose(
        dense(found), scale * dense(train).transpose(1, 0, 2).reshape(8, 15), rtol=1e-9
    )


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda tt: tt.transpose(0, 1), ValueError, "each of the 3 axes"),
        (lambda tt: tt.transpose(0, 1, 1), ValueError, "repeated axis"),
        (lambda tt: tt.transpose(tol=0), ValueError, "tol must be"),
        (lambda tt: tt.reshape(7, -1), ValueError, r"24 cells cannot have the shape \(7, -1\)"),
        (lambda tt: tt.reshape(-1, -1, 24), ValueError, "cannot have the shape"),
        (lambda tt: tt.reshape(2.0, 12), TypeError, "positive integer"),
        (lambda tt: tt.reshape(24, order="A"), ValueError, "order must be"),
        (lambda tt: np.sum(tt, 0, out=np.empty((3, 4))), TypeError, "into out"),
        (lambda tt: random_train((8,) * 30, 2).reshape(-1), MemoryError, "reshaping the train needs"),
    ],
)
def test_refusals(call, error, message):
    with pytest.raises(error, match=message):
        call(random_train((2, 3, 4), 2))
