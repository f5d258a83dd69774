"""The gaps that are kept beside a train."""

import dataclasses
import pickle
import zlib
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import sketchtt as st
from sketchtt._support.tiling import tile
from sketchtt.train.gaps import storage
from sketchtt.train.gaps.gap_map import places_of
from sketchtt.train.gaps.places import BoxCollector, listed

pytestmark = pytest.mark.filterwarnings("ignore:there is no known cell", "ignore:a train of ranks")

STORED = Path(__file__).parents[1] / "stored"
T, Y, X = np.indices((20, 9, 11))
FIELD = 5 + np.sin(0.3 * T + 0.4 * Y) * np.cos(0.2 * X)
LAND = (Y < 3) & (X > 4)
# The first blocks have none.
CLOUDS = ((7 * T + 3 * Y * Y + X) % 5 == 0) & (T > 10)


def holed(gaps, value=np.nan):
    return np.where(gaps, value, FIELD)


def on_disk(array, folder):
    np.save(folder / "x.npy", array)
    return folder / "x.npy"


def sparse(cells, values=FIELD):
    return st.SparseTensor(np.nonzero(cells), values[cells], FIELD.shape)


def in_dask(gaps):
    return pytest.importorskip("dask.array").from_array(holed(gaps), (3, 4, 6))


SOURCES = {
    "masked": lambda gaps, _: (np.ma.array(FIELD, mask=gaps), {}),
    "NaN": lambda gaps, _: (holed(gaps), {"missing": np.nan}),
    "Fortran": lambda gaps, _: (np.asfortranarray(holed(gaps, -9)), {"missing": -9}),
    "complex": lambda gaps, _: (1j * FIELD, {"missing": gaps}),
    "file": lambda gaps, folder: (on_disk(holed(gaps), folder), {"missing": np.nan, "memory": 5000}),
    "stt": lambda gaps, _: (st.compress(FIELD, max_error=0, missing=gaps), {}),
    "Dask": lambda gaps, _: (in_dask(gaps), {"missing": np.nan, "workers": 2}),
    "unlisted": lambda gaps, _: (sparse(~gaps), {"missing": "unlisted"}),
    "listed": lambda gaps, _: (sparse(gaps | (X < 5), holed(gaps, -9)), {"missing": -9}),
    "sparse with a mask": lambda gaps, _: (sparse(X < 5), {"missing": gaps}),
}


@pytest.mark.parametrize("gaps", [LAND, CLOUDS], ids=["land", "clouds"])
@pytest.mark.parametrize("source", SOURCES)
def test_the_gaps_of_any_input_are_kept(tmp_path, source, gaps):
    data, options = SOURCES[source](gaps, tmp_path)
    fit = st.decompose(data, 3, rng=0, max_sweeps=2, **options)
    fit.save(tmp_path / "t.npz")
    for kept in (fit.gaps, st.GapMap.load(tmp_path / "t.npz"), pickle.loads(pickle.dumps(fit)).gaps):
        assert_array_equal(kept.to_array(), gaps, strict=True)
    for box in tile(gaps.shape, 1, chunks=(7, 4, 5)):
        assert_array_equal(places_of(fit.gaps).mask(box), gaps[box])
    assert np.isfinite(st.load(tmp_path / "t.npz").to_array()).all()


def test_data_without_gaps_pays_nothing(tmp_path):
    fit = st.decompose(np.ma.array(FIELD), 3, missing=np.nan, rng=0)
    fit.save(tmp_path / "fit.npz")
    fit.train.save(tmp_path / "train.npz")
    assert fit.gaps is st.GapMap.load(tmp_path / "fit.npz") is None
    assert (tmp_path / "fit.npz").stat().st_size == (tmp_path / "train.npz").stat().st_size


@pytest.mark.parametrize("cells", [50_000, 10**6])
@pytest.mark.parametrize("time", [0, 2])
def test_gaps_that_stay_in_place_are_stored_once(cells, time):
    land = np.random.default_rng(0).random((300, 400)) < 0.5
    gaps, boxes = np.moveaxis(np.broadcast_to(land, (50, 300, 400)), 0, time), BoxCollector(3)
    for box in tile(gaps.shape, cells):
        boxes.add(box, gaps[box])
    assert len(storage.to_bytes(boxes.places())) < 1.2 * land.size / 8


@pytest.mark.parametrize("missing", ["unlisted", 1.0])
def test_a_shape_too_large_for_a_mask(tmp_path, missing):
    coords = np.random.default_rng(0).integers(0, 4, (6, 300))
    data = st.SparseTensor(coords, np.ones(300), (3000,) * 6)
    st.decompose(data, 2, missing=missing, max_sweeps=2, rng=0).save(tmp_path / "t.npz")
    with np.load(tmp_path / "t.npz") as file:
        assert file["gaps"].nbytes < 5 * data.nnz
    corner = np.zeros((4,) * 6)
    corner[tuple(data.coords)] = data.values
    kept = st.decompose(tmp_path / "t.npz", 1, rng=0).gaps
    assert_array_equal(places_of(kept).mask((slice(0, 4),) * 6), corner == (missing == 1.0))
    with pytest.raises(MemoryError):
        kept.to_array()


@pytest.fixture(params=["masked", "unlisted", "listed"])
def wild(request, tmp_path):
    """The path of a train that is far larger in its gaps than elsewhere, and its known cells."""
    data, options = SOURCES[request.param](LAND, tmp_path)
    values = FIELD + 100 * LAND + 0.05 * np.random.default_rng(0).normal(size=FIELD.shape) * ~LAND
    fit = st.decompose(data, 1, rng=0, **options)
    dataclasses.replace(fit, train=st.decompose(values, tol=1e-13).train).save(tmp_path / "t.npz")
    return tmp_path / "t.npz", np.ma.array(values, mask=LAND)


@pytest.mark.parametrize("goal", [{"rank": 2}, {"tol": 0.005}, {"rmse": 0.03}])
def test_a_saved_train_is_judged_on_its_known_cells(wild, goal):
    path, known = wild
    fit = st.decompose(path, **goal, rng=0)
    rmse = np.sqrt(np.mean((known - fit.train.to_array()) ** 2))
    assert (fit.rmse, fit.error) == pytest.approx((rmse, rmse / np.sqrt(np.mean(known**2))))
    assert fit.error <= goal.get("tol", 1) and rmse <= goal.get("rmse", 1)
    assert fit.train.n_parameters < st.load(path).n_parameters
    assert_array_equal(fit.gaps.to_array(), LAND)


def test_a_miss_on_the_known_cells_is_a_miss(wild):
    assert st.decompose(st.load(wild[0]), 4, tol=0.004).stop_reason == "direct"
    with pytest.warns(st.AccuracyWarning, match="tol=0.004 was not reached"):
        st.decompose(wild[0], 4, tol=0.004)


def test_a_saved_train_keeps_its_gaps_in_a_small_file(wild):
    path, known = wild
    back = st.compress(path, max_error=0.01, rng=0).to_array()
    np.testing.assert_allclose(back, known.filled(np.nan), atol=0.0101)


def test_gaps_of_another_shape_are_not_saved(tmp_path):
    fit = st.decompose(FIELD, 2, missing=LAND, rng=0)
    with pytest.raises(ValueError, match="the gaps have shape"):
        dataclasses.replace(fit, train=fit.train[1:]).save(tmp_path / "t.npz")


@pytest.mark.parametrize(("form", "gaps"), [("boxes", LAND | CLOUDS), ("cells", CLOUDS | (X > 0))])
def test_version_1(form, gaps):
    assert_array_equal(st.GapMap.load(STORED / f"train-v1-gaps-v1-{form}.npz").to_array(), gaps)


def test_archives_from_before_the_gaps():
    assert st.GapMap.load(STORED / "train-v1-labels-v1.npz") is None


def one_box(*column, pattern=b"\xff"):
    packed = zlib.compress(pattern)
    boxes = np.array([[*column, 0, len(packed)]]).T
    return storage.to_bytes(listed(np.empty((1, 0), int))._replace(boxes=boxes, patterns=packed))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"\x02", "version 2 .* newer"),
        (b"", "corrupt"),
        (one_box(0, 8, 8)[:40], "corrupt"),
        (one_box(0, 8, 8)[:-1], "does not fit"),
        (one_box(0, 8, 4), "does not fit"),
        (one_box(1, 8, 8), "outside"),
        (one_box(0, 8, 8, pattern=bytes(10**6)), "wrong length"),
        (storage.to_bytes(listed(np.array([[8]]))), "outside"),
        (storage.to_bytes(listed(np.array([[-1]]))), "outside"),
        (storage.to_bytes(listed(np.array([[3, 2]]))), "out of order"),
    ],
    ids=range(10),
)
def test_damage_is_refused(data, message):
    with pytest.raises(ValueError, match=message):
        st.GapMap((8,), data).to_array()
