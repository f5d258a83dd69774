"""Compressed data in tiles: reading any input, indexing, files, trains and xarray."""

import copy
import pickle
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis.extra import numpy as some_numpy
from stt.samples import field
from tensors import random_train

import sketchtt as st
from sketchtt.stt import container, file, store

SHAPE = (50, 64, 70)
SMALL = "4MiB"


@pytest.fixture(scope="module")
def cube():
    x = (10 + field(SHAPE)).astype("f4")
    x[:, field(SHAPE[1:], seed=1) > 1] = np.nan
    return x


@pytest.fixture(scope="module")
def tiled(cube):
    c = st.compress(cube, max_error=0.01, missing=np.nan, memory=SMALL, rng=0)
    assert c.chunks == (50, 32, 35)
    return c


@pytest.fixture(scope="module")
def decoded(tiled):
    return tiled.to_array()


@pytest.fixture
def decodings(monkeypatch):
    """The shapes of the tiles that are decoded."""
    shapes, decode = [], container.decode_tile
    monkeypatch.setattr(container, "decode_tile", lambda *given: shapes.append(given[1]) or decode(*given))
    return shapes


def as_input(form, x, folder):
    if form in ("C file", "Fortran file"):
        np.save(folder / "x.npy", np.asarray(x, order=form[0]))
        return folder / "x.npy"
    if form == "HDF5":
        with pytest.importorskip("h5py").File(folder / "x.h5", "w") as file:
            file.create_dataset("x", data=x, chunks=(50, 7, 9))
        return folder / "x.h5"
    if form == "Dask":
        return pytest.importorskip("dask.array").from_array(x, ((7, 30, 13), (40, 24), 33))
    return x


@pytest.mark.parametrize("form", ["array", "C file", "Fortran file", "HDF5", "Dask"])
@pytest.mark.parametrize("goal", [{"max_error": 0.01}, {"tol": 1e-3}])
def test_inputs_that_are_read_in_blocks(cube, form, goal, tmp_path):
    c = st.compress(as_input(form, cube, tmp_path), missing=np.nan, memory="1MiB", **goal)
    y = c.to_array()
    assert c.chunks != SHAPE
    np.testing.assert_array_equal(np.isnan(y), np.isnan(cube))
    assert c.max_error == pytest.approx(np.nanmax(np.abs(y - cube)))
    assert c.error == pytest.approx(np.sqrt(np.nansum((y - cube) ** 2.0) / np.nansum(cube**2.0)), rel=1e-4)
    assert c.max_error <= 0.01 if "max_error" in goal else 0.97e-3 < c.error <= 1e-3


@pytest.mark.parametrize("axis", [0, 2])
@pytest.mark.parametrize("memory", [None, "200KiB"])
def test_an_iterator_of_slices(axis, memory):
    x = field((53, 64, 70))
    c = st.compress(iter(np.moveaxis(x, axis, 0)), tol=0.01, axis=axis, memory=memory)
    assert c.shape == x.shape and np.linalg.norm(c.to_array() - x) <= 0.01 * np.linalg.norm(x)


def test_slices_whose_type_widens_are_refused():
    with pytest.raises(TypeError, match="has dtype float64, but the first one has int8"):
        st.compress(iter([np.ones(3, "i1"), np.full(3, 0.5)]), max_error=0, axis=0)


def test_what_easy_tiles_leave_of_an_rmse_goes_to_the_others():
    x = field((120, 64, 70))
    x[:60] = 0
    assert 0.97 < st.compress(x, rmse=0.01, memory=SMALL, workers=1).rmse / 0.01 <= 1


def test_a_file_is_not_held_whole(tmp_path):
    np.save(tmp_path / "x.npy", np.tile(field((50, 64, 64)).astype("f4"), (30, 1, 1)))
    st.compress(np.eye(99), tol=0.1)
    tracemalloc.start()
    st.compress(tmp_path / "x.npy", max_error=0.05, memory=SMALL, workers=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < (tmp_path / "x.npy").stat().st_size / 2


@settings(max_examples=100)
@given(some_numpy.basic_indices(SHAPE, allow_newaxis=True) | some_numpy.integer_array_indices(SHAPE))
def test_indexing_is_numpys(tiled, decoded, key):
    np.testing.assert_array_equal(tiled[key], decoded[key], strict=True)


def test_mixed_indices_and_masks(tiled, decoded):
    keys = [np.s_[[3, 1, 3], ::-5, [9, 60, 0]], np.s_[2, ..., [-1]], np.s_[:, decoded[0] > 10], np.s_[[], 3]]
    for key in keys:
        np.testing.assert_array_equal(tiled[key], decoded[key], strict=True)
    for key in [50, np.s_[0, 0, 0, 0], np.s_[:, [-65]], 1.5, np.s_[..., ...], np.ones(3, bool), True]:
        with pytest.raises(IndexError):
            tiled[key]
    assert len(tiled) == 50 and np.asarray(tiled, float).dtype == float


def test_a_slice_decodes_only_its_tiles_and_only_once(tiled, decoded, decodings):
    fresh = st.Compressed(tiled.to_bytes())
    fresh[3, :, 7][:] = 0
    np.testing.assert_array_equal(fresh[3:5, :, 7], decoded[3:5, :, 7])
    assert len(decodings) == 2


def test_saving_pickling_and_copying(tiled, decoded, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    tiled.save("~/any name")
    assert (tmp_path / "any name").stat().st_size == tiled.nbytes
    for other in (st.load("~/any name"), pickle.loads(pickle.dumps(tiled)), copy.deepcopy(tiled)):
        np.testing.assert_array_equal(other.to_array(), decoded)
        assert (other.error, other.rmse, other.max_error) == (tiled.error, tiled.rmse, tiled.max_error)
    assert "max_error=0.01" in repr(tiled) and "with gaps" in tiled._repr_html_()
    with pytest.raises(ValueError, match=r"sketchtt\.load"):
        st.read("~/any name")


def test_large_results_stay_on_the_disk_and_survive_being_saved_over(
    cube, tiled, decoded, tmp_path, monkeypatch
):
    monkeypatch.setattr(store, "IN_MEMORY_BYTES", tiled.nbytes // 2)
    monkeypatch.setattr(file, "IN_MEMORY_BYTES", 0)
    st.compress(cube, max_error=0.01, missing=np.nan, memory=SMALL, rng=0).save(tmp_path / "x.stt")
    lazy = st.load(tmp_path / "x.stt")
    lazy.save(tmp_path / "x.stt")
    assert (tmp_path / "x.stt").read_bytes() == tiled.to_bytes()
    np.testing.assert_array_equal(lazy.to_array(), decoded)


def test_an_archive_named_stt_is_still_a_train(tmp_path):
    random_train((3, 4), 2).save(tmp_path / "train.stt")
    assert isinstance(st.load(tmp_path / "train.stt"), st.TensorTrain)


def test_the_train_has_the_datas_axes_and_low_ranks():
    x = random_train((60, 20, 3), 2).to_array()
    train = st.compress(x, tol=1e-4).to_train()
    assert train.shape == x.shape and st.relative_error(x, train) <= 1.01e-4
    assert st.compress(x, tol=1e-4).to_train(tol=1e-3).ranks == (1, 2, 2, 1)


def test_the_train_has_the_cells_that_a_mark_holds_unless_they_would_drown_the_rest():
    is_chosen = np.random.default_rng(0).random((20, 30)) < 0.3
    x = is_chosen.astype(float)
    np.testing.assert_allclose(st.compress(x, max_error=0).to_train().to_array(), x, atol=1e-9)
    for wild, judged in [(1e4, ...), (1e37, ~is_chosen)]:
        x = np.where(is_chosen, wild, field((20, 30)))
        assert np.abs(st.compress(x, max_error=0.01).to_train().to_array() - x)[judged].max() < 0.1


def test_the_train_of_several_tiles_with_gaps(cube):
    c = st.compress(cube, rmse=0.02, missing=np.nan, memory=SMALL)
    train = c.to_train()
    assert np.isfinite(train.to_array()).all()
    assert st.relative_error(cube, train, missing=np.nan) < 1.02 * c.error
    assert st.decompose(c, 5).error == pytest.approx(st.decompose(cube, 5, missing=np.nan).error, rel=0.05)


class TestXarray:
    @pytest.fixture
    def xr(self):
        return pytest.importorskip("xarray")

    @pytest.fixture
    def heat(self, xr, cube):
        coords = {"time": xr.date_range("2024-01-01", periods=50), "y": np.arange(64.0)}
        array = xr.DataArray(cube, coords, ("time", "y", "x"), "heat", {"units": "K"})
        return array.to_dataset().assign_attrs(title="A test")

    @pytest.fixture
    def path(self, heat, tmp_path):
        st.compress(heat, max_error=0.01, memory=SMALL, rng=0).save(tmp_path / "heat.stt")
        return tmp_path / "heat.stt"

    def test_a_file_opens_lazily_with_its_labels(self, xr, heat, path, decoded, decodings):
        opened = xr.open_dataset(path)
        assert sorted(decodings) == [(50,), (64,)]
        decodings.clear()
        np.testing.assert_array_equal(
            opened.heat.isel(time=[4, 2], y=3, x=[1, 30]), decoded[[4, 2], 3][:, [1, 30]]
        )
        assert len(decodings) == 1
        xr.testing.assert_identical(opened, heat.copy(data={"heat": decoded}))
        xr.testing.assert_identical(st.load(path).to_xarray(), opened.heat)

    def test_options_and_other_ways_in(self, xr, path, decoded):
        assert "y" not in xr.open_dataset(path, drop_variables="y", decode_times=False).coords
        with path.open("rb") as stream:
            np.testing.assert_array_equal(xr.open_dataarray(stream, engine="sketchtt"), decoded)
        st.compress(np.arange(3), max_error=0).save(path.with_name("unnamed"))
        assert xr.open_dataset(path.with_name("unnamed")).data.dims == ("dim_0",)

    def test_dask_gets_a_chunk_for_each_tile_and_only_the_name_of_the_file(self, xr, path, decoded):
        pytest.importorskip("dask.array")
        opened = xr.open_dataset(path, chunks={})
        assert opened.heat.data.chunksize == (50, 32, 35)
        sent = pickle.dumps(xr.open_dataset(path).heat.variable)
        assert len(sent) < 2000
        np.testing.assert_array_equal(opened.heat, decoded)
        np.testing.assert_array_equal(pickle.loads(sent), decoded)
        st.compress(np.zeros(SHAPE), max_error=0).save(path)
        opened.close()
        with pytest.raises(ValueError, match="has been replaced"):
            pickle.loads(sent).load()

    def test_a_fresh_process_finds_the_backend_without_importing_the_package(self, path):
        code = (
            "import sys, xarray; print('sketchtt' in xarray.backends.list_engines(),"
            "'sketchtt' in sys.modules, xarray.open_dataset(sys.argv[1]).heat.units)"
        )
        ran = subprocess.run([sys.executable, "-c", code, path], capture_output=True, text=True, check=True)
        assert ran.stdout == "True False K\n"
