import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sketchtt.train import TensorTrain, dequantize, quantize


@given(
    st.lists(st.integers(1, 20), min_size=1, max_size=3), st.integers(2, 10), st.sampled_from([None, 0, -1])
)
def test_round_trip(shape, base, axes):
    array = np.arange(np.prod(shape), dtype=np.uint16).reshape(shape)
    folded = quantize(array, base, axes=axes)
    back = dequantize(folded, shape, base, axes=axes)
    np.testing.assert_array_equal(back, array, strict=True)
    assert not np.shares_memory(folded, array)
    assert not np.shares_memory(folded, back)


def test_digits_interleave_and_colour_stays_whole():
    image = np.arange(8 * 4 * 3).reshape(8, 4, 3)
    folded = quantize(image, axes=(0, 1))
    assert folded.shape == (2, 2, 2, 2, 2, 3)
    np.testing.assert_array_equal(folded[1, 1, 0, 0, 1], image[0b110, 0b01])


def test_padding_repeats_the_last_value():
    folded = quantize(np.arange(250), 10)
    assert folded.shape == (3, 10, 10)
    assert (folded[2, 5:] == 249).all()


def test_a_train_unfolds():
    train = TensorTrain([np.reshape([1, 0.5**weight], (1, 2, 1)) for weight in (4, 2, 1)])
    np.testing.assert_allclose(dequantize(train, 7), 0.5 ** np.arange(7))


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: quantize([1, 2], 1), "base"),
        (lambda: quantize([1, 2], 2.5), "base"),
        (lambda: quantize([]), "positive"),
        (lambda: quantize(3.0), "at least one mode"),
        (lambda: quantize([1, 2], axes=1), "out of bounds"),
        (lambda: dequantize(np.ones((2, 2)), 8), r"folds to \(2, 2, 2\)"),
    ],
)
def test_refusals(action, message):
    with pytest.raises(ValueError, match=message):
        action()
