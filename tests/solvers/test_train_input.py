"""A train as the input, and as the data of an error."""

import numpy as np
import pytest
from tensors import METHODS, assert_honest, best_error, random_train

import sketchtt as st


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("is_complex", [False, True])
def test_a_train_is_compressed_like_its_array(method, is_complex):
    shape = (7, 20, 8, 6)
    train = random_train(shape, 2, 0, is_complex) + 0.05 * random_train(shape, 3, 1, is_complex)
    x = train.to_array()
    init = None if method in ("auto", "tt-svd", "two-pass") else "random"
    fit = st.decompose(train, 2, method=method, init=init, rng=0)
    assert not fit.error_is_estimate
    assert assert_honest(fit, x) <= 1.06 * best_error(x, fit.train.ranks)


@pytest.mark.parametrize("method", METHODS)
def test_ten_to_the_fifty_cells(method):
    train = random_train((10,) * 50, 2)
    fit = st.decompose(train + train, 2, method=method, rng=0, max_sweeps=2)
    assert (fit.train - 2 * train).norm() < 1e-11 * train.norm()
    assert fit.error < 1e-11


def test_a_norm_beyond_the_floating_point_range():
    train = random_train((10,) * 700, 2)
    assert st.relative_error(train, st.decompose(train + train, 2).train / 2) < 1e-11


def test_psnr_follows_its_definition():
    x = (np.random.default_rng(0).random((20, 30, 3)) * 200).astype(np.uint8)
    fit = st.decompose(x, 3, rng=0)
    mean_square = np.mean((x - fit.train.to_array()) ** 2)
    assert st.psnr(x, fit) == pytest.approx(10 * np.log10(255**2 / mean_square))
    assert st.psnr(x / 1, fit) == pytest.approx(10 * np.log10(int(x.max()) ** 2 / mean_square))
    assert st.psnr(iter(x), fit, axis=0, peak=1) == pytest.approx(-10 * np.log10(mean_square))


def test_an_error_against_another_shape_is_refused():
    with pytest.raises(ValueError, match=r"shape \(2, 3\), but the train has shape \(2, 2\)"):
        st.relative_error(np.ones((2, 3)), random_train((2, 2), 1))
