"""The search for a tile's train."""

import numpy as np
import pytest
from tensors import field, low_rank

from sketchtt.coding.search import fit_train
from sketchtt.coding.settings import Effort
from sketchtt.linalg.rough_spectrum import rough_spectrum
from sketchtt.stt.estimates import Fibres
from sketchtt.stt.train import TrainBasis, expanded
from sketchtt.stt.transforms import WAVELET

LEVELS = pytest.mark.parametrize("level", ["default", "best"])


def fitted(values, level="default"):
    """Return the ranks, and the mean square that the train loses before its middle core is rounded."""
    given = values.copy()
    layout, middle, *_ = fit_train(values, lambda _: 1.0, Effort(1, level))
    back = expanded(layout, middle, 1)
    np.testing.assert_array_equal(values, given)
    return [core.rank for core in layout.cores], np.mean(np.square(back - values))


@LEVELS
@pytest.mark.parametrize(
    ("shape", "rank", "size"),
    [
        ((90, 333), 5, 1e3),
        # The first vectors of these show no gain, only a flat spectrum.
        ((300, 400), 70, 1e3),
        ((600, 700), 30, 1e3),
        # A Gram matrix cannot resolve these in single precision, or in double.
        ((20, 301), 4, 1e6),
        ((20, 301), 4, 1e13),
    ],
)
def test_the_rank_of_a_matrix_is_found(shape, rank, size, level):
    ranks, lost = fitted(size * low_rank(shape, rank), level)
    assert ranks == [rank] and lost < 1


@LEVELS
def test_bonds_nest_along_many_axes(level):
    ranks, lost = fitted(1e4 * low_rank((6,) * 6, 3), level)
    assert len(ranks) >= 4 and ranks[-1] == 3 and lost < 0.1


def test_the_best_mode_is_cut_first():
    # The middle mode saves much too, but its basis of 16 vectors is needless once both ends are cut.
    assert fitted(100 * low_rank((40, 40, 40), 4, noise=0.005))[0] == [4, 4]


def test_a_field_without_low_rank_gets_no_core():
    values = field((200, 210))
    ranks, lost = fitted((100 / values.std() * values).astype("f4"))
    assert not ranks and lost < 1e-3


def test_a_mode_gets_a_core_after_it_has_become_the_longer_side():
    assert fitted(1e3 * low_rank((224, 7, 85), 5))[0] == [5, 5]


@pytest.mark.parametrize("column", [12_345, -1])
def test_a_small_sample_has_a_heavy_fibre_and_stands_for_all(column):
    cells = 100 * np.random.default_rng(0).standard_normal((20, 50_003))
    cells[:, column] *= 100
    sample = Fibres(cells, 0, 1.0).sample(512)
    assert len(sample.counts) <= 64
    assert np.sum(sample.weighted() ** 2) == pytest.approx(np.sum(cells**2), rel=0.02)


def test_expanding_leaves_the_middle_core_as_it_was():
    middle = np.ones((30, 40))
    expanded(TrainBasis(middle.shape, (WAVELET, WAVELET)), middle, 1)
    assert (middle == 1).all()


@pytest.mark.parametrize(("real", "least"), [("f4", 1e-2), ("f4", 1e-5), ("f8", 1e-5), ("f8", 1e-13)])
@pytest.mark.parametrize("count", [12, 40])
def test_a_rough_spectrum_resolves_values_down_to_its_floor(real, least, count):
    rng, values = np.random.default_rng(0), np.geomspace(1, least, 8)
    left, right = (np.linalg.qr(rng.standard_normal((side, 8)))[0] for side in (40, 200))
    matrix = (left * values @ right.T).astype(real)
    energies, vectors = rough_spectrum(matrix, count, least**2 / 100)
    assert vectors.shape == (40, count) and vectors.dtype == real
    np.testing.assert_allclose(energies[:8], values**2, rtol=0.05)
    np.testing.assert_allclose(np.abs(np.sum(vectors[:, :8] * left, axis=0)), 1, atol=0.01)
