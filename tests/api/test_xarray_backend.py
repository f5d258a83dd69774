"""``.stt`` files through xarray, beside the NetCDF files and the objects that they were made from."""

import gc
import io
import pickle
import tracemalloc

import numpy as np
import psutil
import pytest

import sketchtt as st

xr = pytest.importorskip("xarray")
pd = pytest.importorskip("pandas")
netCDF4 = pytest.importorskip("netCDF4")


def describe(group, days):
    group.createDimension("time", None)
    time = group.createVariable("time", "f8", ("time",))
    time.setncatts({"units": "days since 2000-01-01", "bounds": "time_bnds"})
    time[:] = days
    group.createVariable("time_bnds", "f8", ("time", "two"))[:] = np.add.outer(days, [0, 1])
    t = group.createVariable("t", "i2", ("time", "x"), "zlib", shuffle=False, fill_value=-9)
    t[:] = np.arange(6).reshape(2, 3) * 9 - 9
    t.setncatts({"scale_factor": np.float32(0.1), "coordinates": "name height"})


def write(path, days):
    with netCDF4.Dataset(path, "w") as file:
        for dim, length in {"x": 3, "two": 2, "letters": 4}.items():
            file.createDimension(dim, length)
        file.title = "trial"
        file.createVariable("name", "S1", ("x", "letters"))[:] = np.array([list("abcd")] * 3, "S1")
        file.createVariable("remark", str, ("x",))[:] = np.array(["é", "", "long"], object)
        file.createVariable("height", "f4", least_significant_digit=1)[...] = 2
        sky = file.createEnumType("u1", "sky_t", {"clear": 0, "cloudy": 1})
        file.createVariable("sky", sky, ("x",))[:] = [0, 1, 0]
        describe(file, days)
        describe(file.createGroup("model/run"), days)
    st.compress(path, max_error=0).save(path.with_suffix(".stt"))
    return path, path.with_suffix(".stt")


@pytest.fixture
def paths(tmp_path):
    return write(tmp_path / "first.nc", [0.5, 1.5])


def assert_same(opened, expected):
    xr.testing.assert_identical(opened, expected)
    assert {name: v.dtype for name, v in opened.variables.items()} == {
        name: v.dtype for name, v in expected.variables.items()
    }


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"decode_times": False},
        {"mask_and_scale": False, "concat_characters": False},
        {"decode_cf": False},
        {"decode_coords": "all"},
        {"decode_times": xr.coders.CFDatetimeCoder(use_cftime=True)},
        {"group": "model/run", "drop_variables": "time_bnds"},
    ],
)
def test_decoders_act_as_on_the_original(paths, options):
    with xr.open_dataset(paths[0], **options) as expected, xr.open_dataset(paths[1], **options) as opened:
        assert_same(opened, expected)


def test_to_netcdf_writes_it_as_it_would_the_original(paths, tmp_path):
    described = []
    for number, path in enumerate(paths):
        with xr.open_dataset(path) as opened:
            opened.to_netcdf(tmp_path / f"{number}.nc")
        with netCDF4.Dataset(tmp_path / f"{number}.nc") as file:
            variables = {name: (str(v), v.filters(), v.chunking()) for name, v in file.variables.items()}
            described.append((str(file.dimensions), variables))
    assert described[0] == described[1]


@pytest.mark.parametrize("group", [None, "model"])
def test_groups(paths, group):
    with xr.open_datatree(paths[0], group=group) as expected, xr.open_datatree(paths[1], group=group) as tree:
        xr.testing.assert_identical(tree, expected)
    assert list(xr.open_groups(paths[1], group=group)) == list(xr.open_groups(paths[0], group=group))


def test_mistakes(paths):
    with pytest.raises(TypeError, match="decode_time"):
        xr.open_dataset(paths[1], decode_time=False)
    with pytest.raises(OSError, match="group not found: nowhere"):
        xr.open_dataset(paths[1], group="nowhere")


def test_many_files(paths, tmp_path):
    pytest.importorskip("dask.array")
    both = list(zip(paths, write(tmp_path / "second.nc", [2.5, 3.5]), strict=True))
    with (
        xr.open_mfdataset(both[0], data_vars="all", compat="equals") as expected,
        xr.open_mfdataset(both[1], data_vars="all", compat="equals") as opened,
    ):
        assert_same(pickle.loads(pickle.dumps(opened)), expected)


def test_closing_lets_go_of_the_file_until_it_is_read_again(paths):
    def is_open():
        return str(paths[1]) in [file.path for file in psutil.Process().open_files()]

    gc.disable()
    try:
        with xr.open_dataset(paths[1]) as opened:
            assert opened.t[0, 1] == 0
            assert is_open()
        assert not is_open()
    finally:
        gc.enable()
    assert opened.t[1, 0] == np.float32(18) * np.float32(0.1)


def test_bytes_and_open_files(paths):
    expected = xr.load_dataset(paths[1])
    assert_same(xr.open_dataset(paths[1].read_bytes()), expected)
    with paths[1].open("rb") as file:
        file.seek(5)
        assert xr.backends.list_engines()["sketchtt"].guess_can_open(file)
        opened = xr.open_dataset(file, engine="sketchtt")
        assert file.tell() == 5
        assert_same(xr.open_dataset(file), expected)
    assert_same(opened, expected)


def test_a_large_open_file_is_not_read_whole():
    class Counted(io.BytesIO):
        count = 0

        def read(self, size=-1):
            self.count += len(data := super().read(size))
            return data

    noise = np.random.default_rng(0).integers(0, 2**31, (40, 10_000), np.int32)
    file = Counted(st.compress(noise, max_error=0, chunks=(1, -1), effort="fast").to_bytes())
    np.testing.assert_array_equal(xr.open_dataarray(file)[7], noise[7])
    assert file.count < 100_000


def test_selections_agree_with_those_in_memory(tmp_path):
    given = xr.DataArray(np.arange(360).reshape(4, 5, 6, 3), dims=list("abcd"), name="data")
    st.compress(given.values, max_error=0, chunks=(2, 2, 4, 3)).save(tmp_path / "a.stt")
    opened = xr.open_dataarray(tmp_path / "a.stt", cache=False).rename(
        {f"dim_{k}": "abcd"[k] for k in range(4)}
    )
    points = xr.DataArray([1, -1, 0], dims="p")
    for first in ({}, {"a": -1}, {"a": [3, 0], "c": [1, 1, 5]}, {"b": slice(None, 0, -2), "d": 1}):
        for second in ({}, {"b": points, "c": points}, {"c": [2, 0]}, {"b": points[:0], "c": points[:0]}):
            xr.testing.assert_identical(opened.isel(first).isel(second), given.isel(first).isel(second))
    with pytest.raises(IndexError):
        opened.isel(b=slice(1)).isel(b=points, c=points).load()


def test_points_on_a_long_axis_take_little_memory(tmp_path):
    zeros = np.broadcast_to(np.int8(7), (10**7, 1))
    st.compress(zeros, max_error=0, chunks=(10**5, 1), effort="fast").save(tmp_path / "long.stt")
    opened, points = xr.open_dataarray(tmp_path / "long.stt"), xr.DataArray([1, 9_999_999], dims="p")
    tracemalloc.start()
    try:
        assert opened.isel(dim_0=[1, 5]).values.tolist() == [[7], [7]]
        assert opened.isel(dim_0=points, dim_1=points * 0).values.tolist() == [7, 7]
        assert tracemalloc.get_traced_memory()[1] < 10**7
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("calendar", ["standard", "noleap"])
def test_a_regular_axis_of_time_takes_little_room(calendar):
    times = xr.date_range("1990-01-01", periods=10**5, freq="6h", calendar=calendar)
    given = xr.DataArray(np.zeros(10**5), {"time": times}, name="calm")
    compressed = st.compress(given, max_error=0)
    assert compressed.nbytes < 4000
    xr.testing.assert_identical(compressed.to_xarray(), given)
