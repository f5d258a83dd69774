"""The codecs, alone and under Zarr and xarray."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
from coding.samples import field
from zarr_arrays import HAS_ZARR_3, create, encoding

import sketchtt as st

numcodecs = pytest.importorskip("numcodecs")
zarr = pytest.importorskip("zarr")
FORMATS = pytest.mark.parametrize("version", [2, 3] if HAS_ZARR_3 else [2])


def stored_bytes(path):
    return sum(file.stat().st_size for file in path.rglob("*") if file.is_file())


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


@FORMATS
@pytest.mark.parametrize(("dtype", "fill"), [("f4", np.nan), ("f4", 0), ("i2", 0)])
def test_writing_parts_of_a_chunk_does_not_add_up_errors(tmp_path, version, dtype, fill):
    x = (100 * field((12, 30, 40), 0.8)).astype(dtype)
    array = create(
        tmp_path, version, {"max_error": 5}, shape=x.shape, chunks=x.shape, dtype=dtype, fill_value=fill
    )
    for step in range(12):
        array[step] = x[step]
    assert np.abs(array[...] - x).max() <= 5
    for key in [np.s_[3:5, 10:20], np.s_[:, ::2], np.s_[7, 7, 7], np.s_[:, :, 1:]]:
        x[key] = x[key] // 2 + 30
        array[key] = x[key]
        assert np.abs(array[...] - x).max() <= 5


@FORMATS
@pytest.mark.parametrize("dtype", ["f4", ">f8", "i2"])
def test_rewriting_most_slices_of_a_chunk_keeps_the_bound_on_the_others(tmp_path, version, dtype):
    x, most = (100 * field((12, 30, 40), 0.8)).astype(dtype), [0, 1, 2, 4, 5, 6, 7, 9, 10, 11]
    array = create(tmp_path, version, {"max_error": 5}, shape=x.shape, chunks=x.shape, dtype=dtype)
    array[...] = x
    for seed in range(1, 4):
        x[most] = x[most] + 20 * field(x[most].shape, 0.5, seed)
        array.oindex[most] = x[most]
        assert np.abs(array[...] - x).max() <= 5


def test_an_edit_is_matched_with_its_own_chunk_and_not_with_a_similar_one():
    x, codec = (100 * field((30, 40), 0.8)).astype("i2"), st.codecs.NumCodec(max_error=5)
    own = codec.decode(codec.encode(x))
    twin = np.where(np.arange(40) < 20, own, -x)
    similar = codec.decode(st.codecs.NumCodec(max_error=1).encode(twin))
    edited = own.copy()
    edited[0] = x[0] = similar[0]
    assert np.abs(codec.decode(codec.encode(edited)) - x).max() <= 5


@pytest.mark.parametrize(
    ("dtype", "fill"), [("i2", -1), ("u2", 0), ("u1", 255), ("i1", -127), ("f4", -99.9), ("f8", 999)]
)
@pytest.mark.parametrize("goal", [{"max_error": 6}, {"rmse": 3}])
def test_customary_fill_values_beside_the_data_stay_gaps(dtype, fill, goal):
    x = (fill + (-1 if fill > 0 else 1) * (1 + 30 * np.abs(field((40, 50))))).astype(dtype)
    gaps, codec = np.random.default_rng(0).random(x.shape) < 0.05, st.codecs.NumCodec(**goal)
    x[gaps] = fill
    y = codec.decode(codec.encode(x))
    np.testing.assert_array_equal(y == x.dtype.type(fill), gaps)
    assert not np.array_equal(y, x)


@FORMATS
@pytest.mark.parametrize(("dtype", "fill"), [("i2", 7), ("f4", 0), ("f4", -9999)])
def test_a_given_fill_value_stays_a_gap_even_within_the_data_or_outside_the_bounds(
    tmp_path, version, dtype, fill
):
    xr = pytest.importorskip("xarray")
    x = np.rint(10 * field((6, 40, 50))).clip(-20)
    x[(x == fill) | (np.random.default_rng(0).random(x.shape) < 0.05)] = np.nan
    codec = encoding(version, max_error=3, missing=fill, bounds=(-20, None))
    options = {"consolidated": False} | ({"zarr_format": version} if HAS_ZARR_3 else {})
    data = xr.Dataset({"x": (("t", "y", "z"), x)})
    stored = {"chunks": (4, 32, 32), "dtype": dtype, "_FillValue": fill, **codec}
    data.isel(t=slice(3)).to_zarr(tmp_path / "a.zarr", encoding={"x": stored}, **options)
    data.isel(t=slice(3, None)).to_zarr(tmp_path / "a.zarr", append_dim="t", **options)
    back = xr.open_zarr(tmp_path / "a.zarr", consolidated=False).x.values
    np.testing.assert_array_equal(np.isnan(back), np.isnan(x))
    assert 0 < np.nanmax(np.abs(back - x)) <= 3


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


@pytest.mark.skipif(not HAS_ZARR_3, reason="needs Zarr 3")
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
