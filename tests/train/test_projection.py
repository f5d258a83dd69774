import dask.array
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as some
from train.examples import dense, random_train, trains

import sketchtt as st


def least_squares(train, samples, axis):
    """Fit each slice by the slices that the unit cores give."""
    left, _, right = train.cores[axis].shape
    cores = [core.astype(complex) for core in train.cores]
    cores[axis] = np.eye(left * right).reshape(-1, left, right).swapaxes(0, 1)
    design = np.moveaxis(dense(st.TensorTrain(cores)), axis, -1).reshape(-1, left * right)
    moved = np.moveaxis(samples, axis, -1)
    fitted = design @ np.linalg.lstsq(design, moved.reshape(len(design), -1), rcond=1e-12)[0]
    return np.moveaxis(fitted.reshape(moved.shape), -1, axis)


@settings(max_examples=150)
@given(trains(types=["float64", "complex128"]), some.data(), some.sampled_from([0, 1j]))
def test_it_is_the_least_squares_fit_and_keeps_the_other_cores(train, data, imaginary):
    axis, rng = data.draw(some.integers(0, train.ndim - 1)), np.random.default_rng(0)
    shape = (*train.shape[:axis], data.draw(some.integers(1, 4)), *train.shape[axis + 1 :])
    samples = rng.standard_normal(shape) + imaginary * rng.standard_normal(shape)
    found = train.project(samples, axis - train.ndim)
    np.testing.assert_allclose(dense(found), least_squares(train, samples, axis), atol=1e-8)
    for k in set(range(train.ndim)) - {axis}:
        np.testing.assert_array_equal(found.cores[k], train.cores[k])


@pytest.mark.parametrize("dtype", ["float32", "complex128"])
def test_a_train_s_own_slices_get_their_own_coordinates(dtype, monkeypatch):
    monkeypatch.setattr("sketchtt.train.projection._BLOCK_CELLS", 100)
    train = random_train((6, 9, 7), 4, dtype, decay=0.3) * 1e-20
    for samples in (dense(train), dask.array.from_array(dense(train)), train):
        found = train.project(samples, axis=1)
        assert found.dtype == dtype
        np.testing.assert_allclose(found.cores[1], train.cores[1], atol=2e-3)
    np.testing.assert_allclose(train.project(train[:, 5], axis=1).cores[1], train.cores[1][:, [5]], atol=2e-3)


def test_redundant_ranks_do_no_harm():
    train = random_train((5, 6, 7), 2)
    np.testing.assert_allclose(
        dense((train + train).project(dense(train) + 1)), dense(train.project(dense(train) + 1))
    )


@pytest.mark.parametrize(
    ("samples", "message"),
    [
        (np.ones((2, 4, 3)), r"shape \(n, 3, 4\) with n > 0, or \(3, 4\) for one, not \(2, 4, 3\)"),
        (np.ones((0, 3, 4)), "n > 0"),
        (np.full((2, 3, 4), np.nan), "samples holds nan"),
        (np.ma.masked_equal(np.ones((2, 3, 4)), 1), "masked"),
    ],
)
def test_bad_samples(samples, message):
    with pytest.raises(ValueError, match=message):
        random_train((2, 3, 4), 2).project(samples)
