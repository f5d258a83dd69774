"""How well the known cells are fitted, and the others predicted."""

import cases
import numpy as np
import peers
import pytest
from tensors import Counted, low_rank

import sketchtt as st

pytestmark = pytest.mark.filterwarnings("ignore:there is no known cell")


def rms(values):
    return np.sqrt(np.mean(np.abs(values) ** 2))


def ocean(axis=0):
    x = 280 + np.moveaxis(cases.power_law((60, 30, 40), 1.5), 0, axis)
    land = np.expand_dims(cases.clouded(np.take(x, 0, axis), 0.3).mask, axis)
    return np.ma.array(x, mask=np.broadcast_to(land, x.shape))


@pytest.mark.parametrize(
    ("make", "is_projected"),
    [(ocean, True), (lambda: ocean(2), True), (lambda: cases.clouded(ocean().data, 0.14), False)],
)
def test_refilling_matches_a_hundred_plain_rounds(make, is_projected):
    x = make()
    fit = st.decompose(x, 6, rng=0)
    plain = st.TensorTrain(peers.refilling(x, fit.train.ranks, 100))
    assert ("constant along one mode" in fit.reason) == is_projected
    assert fit.rmse == pytest.approx(rms(x - fit.train.to_array()), rel=1e-4)
    assert fit.rmse <= 1.02 * rms(x - plain.to_array())


def test_momentum_does_in_forty_sweeps_what_takes_a_hundred_plain_rounds():
    x = cases.clouded(ocean().data, 0.4)
    fit = st.decompose(Counted(x.data), 6, missing=x.mask, memory=100_000, max_sweeps=40, rng=0)
    assert fit.rmse <= 1.02 * rms(x - st.TensorTrain(peers.refilling(x, fit.train.ranks, 100)).to_array())


def test_sea_temperatures():
    pytest.importorskip("iris_sample_data")
    pytest.importorskip("netCDF4")
    pytest.importorskip("xarray")
    x = cases.ostia()
    assert rms(x - st.decompose(x, 10, rng=0).train.to_array()) <= 1.02 * 0.2652


@pytest.mark.parametrize("noise", [0, 0.1])
def test_a_stored_ocean_is_read_three_times_however_noisy(tmp_path, noise):
    x = low_rank((200, 40, 50), 3, 0.0)
    x = x / x.std() + noise * np.random.default_rng(0).standard_normal(x.shape)
    land = cases.clouded(x[0], 0.2).mask
    np.save(tmp_path / "x.npy", x)
    fit = st.decompose(tmp_path / "x.npy", rmse=0.12, missing=land, memory="2MB", rng=0)
    assert fit.passes == 3 and max(fit.train.ranks) <= 4
    assert fit.rmse == pytest.approx(rms((x - fit.train.to_array())[:, ~land]), rel=1e-4) and fit.rmse <= 0.12


@pytest.mark.parametrize("known", [0.15, 0.35, 0.7, 0.99])
@pytest.mark.parametrize("shape", [(30, 35, 40), (9,) * 5])
def test_a_tolerance_finds_about_the_true_ranks(known, shape):
    x = cases.synthetic(0, shape=shape, rank=3)
    fit = st.decompose(x, tol=1e-7, missing=cases.sampled(x, known)[1], rng=0)
    assert max(fit.train.ranks) <= 4
    assert st.relative_error(x, fit) < 1e-4


@pytest.mark.parametrize("seed", range(3))
def test_completion_of_a_long_train_is_as_good_as_a_fit_to_all_cells(seed):
    x = cases.synthetic(seed=seed)
    entries, unseen = cases.sampled(x, 0.05, seed)
    fit, whole = st.decompose(entries, 5, missing="unlisted", rng=seed), st.decompose(x, 5, rng=0)
    assert rms((x - fit.train.to_array())[unseen]) <= 1.12 * rms((x - whole.train.to_array())[unseen])


def test_completion_of_a_scene():
    pytest.importorskip("tensorly")
    x = cases.pines()
    entries, unseen = cases.sampled(x, 0.1)
    fit, whole = st.decompose(entries, 10, missing="unlisted", rng=0), st.decompose(x, 10, rng=0)
    assert rms((x - fit.train.to_array())[unseen]) <= 1.12 * rms((x - whole.train.to_array())[unseen])


def test_completion_never_visits_all_cells():
    rng = np.random.default_rng(0)
    train = st.TensorTrain([1 + 0.1 * rng.standard_normal((1, 12, 1)) for _ in range(30)])
    given, fresh = (tuple(rng.integers(12, size=(30, 5000))) for _ in range(2))
    fit = st.decompose(st.SparseTensor(given, train[given], train.shape), 1, missing="unlisted", rng=0)
    np.testing.assert_allclose(fit.train[fresh], train[fresh], rtol=1e-6)


@pytest.mark.parametrize("known", [0.1, 0.7])
def test_sweeps_can_be_steered_and_repeated(known):
    x = low_rank((40, 40, 40), 4, 0.05)
    options = {"missing": cases.sampled(x, known)[1], "rng": 0}
    first, again = (st.decompose(x, 4, max_sweeps=3, stop="never", **options) for _ in range(2))
    assert (first.sweeps, first.stop_reason, first.method) == (3, "max_sweeps", "tt-als")
    assert all(map(np.array_equal, first.train.cores, again.train.cores))
    stopped = st.decompose(x, 4, callback=lambda state: state.train.shape == x.shape, **options)
    assert (stopped.sweeps, stopped.stop_reason) == (1, "callback")
    assert st.decompose(x, init=first, max_sweeps=1, **options).error <= first.error * 1.001
    alone = st.decompose(x, 4, max_sweeps=3, stop="never", workers=1, **options)
    assert alone.error == pytest.approx(first.error, rel=1e-3)
