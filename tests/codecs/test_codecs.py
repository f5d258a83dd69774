"""The codecs, alone and under Zarr and xarray."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as some
from hypothesis.extra import numpy as some_numpy
from stt.samples import field
from zarr_arrays import FORMATS, HAS_ZARR_3, NEEDS_ZARR_3, create, encoding, stored_bytes

import sketchtt as st

numcodecs = pytest.importorskip("numcodecs")


@pytest.mark.parametrize("dtype", ["f4", ">f8", "i2", "?"])
@pytest.mark.parametrize("order", ["C", "F"])
def test_numcodecs_gives_back_the_same_kind_of_array(dtype, order):
    x = (50 * field((20, 1, 30))).astype(dtype, order)
    codec = numcodecs.get_codec({"id": "sketchtt", "max_error": 0.3})
    assert codec == st.codecs.NumCodec(max_error=0.3) == pickle.loads(pickle.dumps(codec))
    y, out = codec.decode(codec.encode(x)), np.empty_like(x)
    assert (y.dtype, y.strides[::2]) == (x.dtype, x.strides[::2]) and np.abs(y - x.astype(float)).max() <= 0.3
    codec.decode(codec.encode(x), out)
    np.testing.assert_array_equal(out, y)


def test_special_values_come_back_exactly():
    x, codec = 280 + field((30, 40))[::2, ::-1], st.codecs.NumCodec(rmse=0.1)
    x[0, :3], x[4:8, 5:9] = (np.nan, np.inf, -np.inf), -9999
    y, is_usual = codec.decode(codec.encode(x)), np.abs(x) < 999
    np.testing.assert_array_equal(y[~is_usual], x[~is_usual])
    assert 0.05 < np.sqrt(np.mean((y[is_usual] - x[is_usual]) ** 2)) <= 0.1


def test_refusals():
    codec = st.codecs.NumCodec(max_error=0.1)
    with pytest.raises(TypeError, match="not bytes"):
        codec.encode(b"raw")
    with pytest.raises(TypeError, match="complex"):
        codec.encode(np.ones(3, complex))
    with pytest.raises(ValueError, match="give one of max_error, rmse and tol"):
        st.codecs.NumCodec()
    with pytest.raises(ValueError, match="cannot be met"):
        st.codecs.NumCodec(max_error=0.1, bounds=(0, None)).encode(field((9, 9)))
    with pytest.raises(TypeError, match="missing must be the number"):
        st.codecs.NumCodec(tol=0.1, missing="nan")
    for dtype, missing in [("u1", -1), ("i2", 0.5), ("f2", 1e20), ("?", 2)]:
        with pytest.raises(ValueError, match="is not a value of"):
            st.codecs.NumCodec(tol=0.1, missing=missing).encode(np.ones(3, dtype))
    data = codec.encode(field((9, 9)))
    for at in range(len(data)):
        for damaged in (data[:at], data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]):
            with pytest.raises(ValueError, match="truncated or corrupt"):
                codec.decode(damaged)


@FORMATS
@pytest.mark.parametrize("name", ["max_error", "rmse", "tol"])
def test_the_padding_of_ragged_chunks_does_not_count_toward_the_goal(tmp_path, version, name):
    x = 3 + field((35, 33, 41), 1)
    array = create(
        tmp_path, version, {name: 0.02}, shape=x.shape, chunks=(32, 32, 32), dtype="f8", fill_value=3
    )
    array[...] = x
    for part in (np.s_[:], np.s_[32:, 32:, 32:]):
        miss = array[...][part] - x[part]
        found = {"max_error": np.abs(miss).max(), "rmse": np.sqrt(np.mean(miss**2))}
        assert 0 < found.get(name, np.linalg.norm(miss) / np.linalg.norm(x[part])) <= 0.02
    assert stored_bytes(tmp_path) < x.nbytes / 10


@pytest.mark.parametrize("dtype", ["f2", "f4", ">f8"])
def test_lossless_keeps_every_bit(dtype):
    x, codec = (
        (field((30, 40)) * (field((30, 40), seed=1) > 0)).astype(dtype),
        st.codecs.NumCodec(max_error=0),
    )
    x[0, :4] = np.nan, -np.nan, np.inf, -np.inf
    assert np.signbit(x[x == 0]).any() and codec.decode(codec.encode(x)).tobytes() == x.tobytes()


@pytest.mark.parametrize("missing", [None, "none"])
@pytest.mark.parametrize("goal", [{"max_error": 0.5}, {"rmse": 0.25}, {"tol": 0.1}])
def test_zeros_the_mean_and_the_range_are_kept(goal, missing):
    rain, codec = (
        np.maximum(field((12, 40, 50), 0.7) + 0.5, 0) ** 4,
        st.codecs.NumCodec(**goal, missing=missing),
    )
    for x in (rain.astype("f4"), (280 - rain).astype("f4")):
        data = codec.encode(x)
        y = codec.decode(data)
        miss = y.astype(float) - x
        assert abs(miss.mean()) <= 0.01 * goal.get("max_error", np.sqrt(np.mean(miss**2)))
        assert not y[x == 0].any() and x.min() <= y.min() and y.max() <= x.max() and len(data) < x.nbytes / 6


@pytest.mark.parametrize("seed", range(20))
def test_cells_that_bear_the_stamp_by_chance_do_not_move_the_mean(seed):
    x, codec = field((12, 14), 1, seed).astype("f2"), st.codecs.NumCodec(rmse=0.03)
    miss = codec.decode(codec.encode(x)).astype(float) - x
    assert abs(miss.mean()) <= 0.01 * np.sqrt(np.mean(miss**2))


@settings(max_examples=200)
@given(some.data(), some.sampled_from(["f2", "f4", "f8", "i1", "u1", "i8", "u8"]), some.floats(0, 1e30))
def test_awkward_values_stay_within_the_bound(data, dtype, bound):
    x = data.draw(some_numpy.arrays(dtype, some_numpy.array_shapes(min_dims=0, min_side=0, max_side=12)))
    codec = st.codecs.NumCodec(max_error=bound, missing="none")
    y, is_finite = codec.decode(codec.encode(x)), np.isfinite(x)
    np.testing.assert_array_equal(y[~is_finite], x[~is_finite], strict=True)
    assert all(abs(a - b) <= bound for a, b in zip(x[is_finite].tolist(), y[is_finite].tolist(), strict=True))


@pytest.mark.parametrize("missing", [None, "none"])
def test_the_faint_tails_of_a_wave_cost_little_and_become_0_only_if_that_is_no_gap(missing):
    y, z = np.ogrid[-8:8:200j, -8:8:200j]
    x, codec = np.exp(-(y**2) - z**2) * np.sin(5 * y + z), st.codecs.NumCodec(max_error=0.01, missing=missing)
    data = codec.encode(x)
    assert len(data) < 2000 and (missing or codec.decode(data)[x != 0].all())


def test_as_many_axes_as_numpy_allows():
    x, codec = field((30, 40)).reshape(30, *[1] * 62, 40), st.codecs.NumCodec(max_error=0.1)
    assert 0 < np.abs(codec.decode(codec.encode(x)) - x).max() <= 0.1


@FORMATS
def test_a_dataset_with_several_variables_ragged_chunks_and_appended_steps(tmp_path, version):
    xr = pytest.importorskip("xarray")
    heat = (280 + field((11, 45, 50), 1)).astype("f4")
    heat[:, :9, :12] = np.nan
    variables = {"heat": heat, "rain": np.maximum(field(heat.shape, 1, 1), 0), "count": (9 * heat > 2520) * 7}
    times = {"time": xr.date_range("2024-01-01", periods=11)}
    whole = xr.Dataset({name: (("time", "y", "x"), values) for name, values in variables.items()}, times)
    bounds = {"heat": 0.05, "rain": 0.01, "count": 0}
    encodings = {
        name: {"chunks": (4, 32, 32), **encoding(version, max_error=bounds[name])} for name in bounds
    }
    encodings["heat"]["_FillValue"] = 1e20
    options = {"consolidated": False} | ({"zarr_format": version} if HAS_ZARR_3 else {})
    whole.isel(time=slice(5)).to_zarr(tmp_path / "a.zarr", encoding=encodings, **options)
    for steps in (slice(5, 6), slice(6, 7), slice(7, 11)):
        whole.isel(time=steps).to_zarr(tmp_path / "a.zarr", append_dim="time", **options)

    code = "import sys, xarray; xarray.open_zarr(sys.argv[1], consolidated=False).to_netcdf(sys.argv[2])"
    subprocess.run([sys.executable, "-c", code, tmp_path / "a.zarr", tmp_path / "a.nc"], check=True)
    with xr.open_dataset(tmp_path / "a.nc") as back:
        assert back.time.equals(whole.time)
        for name, bound in bounds.items():
            assert back[name].dtype == whole[name].dtype and back[name].isnull().equals(whole[name].isnull())
            assert abs(back[name] - whole[name]).max() <= bound
    assert stored_bytes(tmp_path / "a.zarr") < whole.nbytes / 10


@NEEDS_ZARR_3
def test_zarr_3_metadata_shards_scalars_and_refusals(tmp_path):
    codec = st.codecs.ZarrCodec(max_error=np.float32(0.25), bounds=[-9, None])
    assert codec.to_dict() == {"name": "sketchtt", "configuration": {"max_error": 0.25, "bounds": [-9, None]}}
    assert type(codec).from_dict(codec.to_dict()) == codec == pickle.loads(pickle.dumps(codec))
    assert st.codecs.ZarrCodec(tol=0.1, missing=np.nan) == st.codecs.ZarrCodec(tol=0.1)
    x = field((40, 50), 0.8)
    array = create(
        tmp_path, 3, {"max_error": 0.1}, shape=x.shape, chunks=(10, 25), shards=(20, 50), dtype="f8"
    )
    for row in range(0, 40, 4):
        array[row : row + 4] = x[row : row + 4]
    assert np.abs(array[...] - x).max() <= 0.1
    scalar = create({}, 3, {"max_error": 0}, shape=(), dtype="i4")
    scalar[...] = 7
    assert scalar[...] == 7
    with pytest.raises(TypeError, match="complex"):
        create({}, 3, {"tol": 0.1}, shape=(3,), dtype="c8")
