import io
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from train.examples import random_train

from sketchtt import plot

matplotlib = pytest.importorskip("matplotlib")
pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


class Recorded:
    """An array that counts the values read from it."""

    def __init__(self, array):
        self.array, self.shape, self.values_read = array, array.shape, 0

    def __getitem__(self, key):
        self.values_read += self.array[key].size
        return self.array[key]


def fit_of(train, errors=()):
    history = tuple(SimpleNamespace(sweep=k + 1, error=error, seconds=k) for k, error in enumerate(errors))
    return SimpleNamespace(train=train, error=0.01, method="tt-als", history=history)


def pictures(figure):
    return [image.get_array() for axes in figure.axes for image in axes.images]


@pytest.mark.parametrize(
    ("shape", "picture"),
    [
        ((9,), None),
        ((1, 1), None),
        ((20, 30), (20, 30)),
        ((5, 1, 6), (5, 6)),
        ((20, 30, 40), (20, 30)),
        ((20, 30, 3), (20, 30, 3)),
        ((3, 20, 30), (20, 30, 3)),
        ((20, 30, 3, 40), (20, 30, 3)),
        ((40, 20, 30, 3), (20, 30, 3)),
        ((2,) * 14, (64, 64)),
        ((2560, 12), (1280, 12)),
    ],
)
def test_comparison_shows_the_same_slice_of_both(shape, picture):
    train = random_train(shape, 2, "complex128" if len(shape) == 2 else "float64")
    figure = plot.comparison(train.to_array(), train)
    shown = pictures(figure)
    assert [image.shape for image in shown] == ([picture] * 2 if picture else [])
    if picture:
        np.testing.assert_allclose(*shown, atol=1e-10)
    np.testing.assert_allclose(*(line.get_ydata() for axes in figure.axes for line in axes.lines), atol=1e-10)


def test_only_what_is_drawn_is_read():
    train = random_train((20, 30, 3, 40), 2)
    data = Recorded(train.to_array())
    plot.comparison(data, train)
    assert data.values_read == 20 * 30 * 3 + 40


def test_curves_hold_the_right_numbers():
    train = random_train((4, 5, 6), 3)
    assert list(plot.convergence(fit_of(train, [0.5, 0.02])).axes[0].lines[0].get_ydata()) == [0.5, 0.02]
    assert "no sweeps" in plot.convergence(fit_of(train)).axes[0].texts[0].get_text()
    for line, values in zip(plot.singular_values(train).axes[0].lines, train.singular_values(), strict=True):
        np.testing.assert_allclose(line.get_ydata(), values / train.norm())


@pytest.mark.parametrize(
    "train", [random_train((7,), 1), 0 * random_train((20, 20, 3), 2), random_train((2,) * 100, 2)]
)
def test_summary_renders_and_leaves_the_backend_alone(train):
    backend = dict.get(matplotlib.rcParams, "backend")
    picture = io.BytesIO()
    plot.summary(fit_of(train, [0.0]), train).savefig(picture, dpi=30)
    assert picture.getvalue().startswith(b"\x89PNG")
    assert dict.get(matplotlib.rcParams, "backend") is backend


def test_refusals(monkeypatch):
    train = random_train((3, 4), 2)
    with pytest.raises(ValueError, match=r"shape \(4, 3\)"):
        plot.comparison(np.ones((4, 3)), train)
    with pytest.raises(TypeError, match=r"fit\.train"):
        plot.singular_values(fit_of(train))
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        plot.singular_values(train)
