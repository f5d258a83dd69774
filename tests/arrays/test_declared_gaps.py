"""Fill values, valid ranges, ``_Unsigned`` and packing, by every route that a variable can take."""

import warnings
from contextlib import ExitStack

import numpy as np
import pytest
import scipy.io

import sketchtt as st

h5py = pytest.importorskip("h5py")
netCDF4 = pytest.importorskip("netCDF4")
xr = pytest.importorskip("xarray")
zarr = pytest.importorskip("zarr")
da = pytest.importorskip("dask.array")

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:variable 'v' has")

DIMS = ("t", "y", "x")
CELL = (3, 1, 4)
POSITION = r"\(3, 1, 4\)"
BASE = np.arange(120).reshape(4, 5, 6) % 50 + 1


def holding(value, dtype):
    array = BASE.astype(dtype)
    array[CELL] = value
    return array


def assert_reads_as(data, expected):
    train = st.decompose(data, 30, rng=0).train
    np.testing.assert_allclose(train.to_array(), expected, atol=1e-4 * np.abs(expected).max())


def assert_has_one_gap(data, reason="", expected=BASE):
    """Only `CELL` is left out of an error, and what cannot take gaps says where it is and why."""
    known = np.delete(expected, np.ravel_multi_index(CELL, BASE.shape))
    error = st.relative_error(data, st.decompose(expected + 1.0, 30))
    assert error == pytest.approx(np.sqrt(known.size) / np.linalg.norm(known), rel=1e-4)
    with pytest.raises(ValueError, match=f"{POSITION}.*{reason}"):
        st.decompose(data, 2, method="tt-svd")


def write_netcdf(path, array, attributes, kind="NETCDF4"):
    attributes = dict(attributes)
    with netCDF4.Dataset(path, "w", format=kind) as file:
        for dim, length in zip(DIMS, array.shape, strict=True):
            file.createDimension(dim, length)
        variable = file.createVariable("v", array.dtype, DIMS, fill_value=attributes.pop("_FillValue", None))
        variable.set_auto_maskandscale(False)
        variable.setncatts(attributes)
        variable[:] = array
    return path


@pytest.fixture
def stored(tmp_path):
    """Return a function that stores numbers with their attributes, and opens them by the named route."""
    # After an error Dask's other threads read on, and netCDF-C is not thread-safe.
    with ExitStack() as stack, pytest.importorskip("dask").config.set(scheduler="sync"):

        def open_as(route, array, **attributes):
            path = tmp_path / f"{len(list(tmp_path.iterdir()))}.nc"
            if route.startswith("zarr"):
                variable = xr.DataArray(array, dims=DIMS, name="v", attrs=attributes)
                pytest.importorskip("zarr", minversion=route[4])
                variable.to_dataset().to_zarr(path, zarr_format=int(route[4]))
                opened = zarr.open_array(str(path / "v"), mode="r")
                return {"": path, " object": opened, " dask": da.from_zarr(opened, chunks=2)}[route[5:]]
            if route == "memory":
                return xr.DataArray(array, attrs=attributes)
            write_netcdf(path, array, attributes, "NETCDF3_CLASSIC" if "scipy" in route else "NETCDF4")
            if route.startswith("h5py"):
                dataset = stack.enter_context(h5py.File(path))["v"]
                if "dask" in route:
                    return da.from_array(dataset, chunks=2, inline_array="inline" in route).T.rechunk(3).T
                return dataset
            if route.startswith("netCDF4"):
                variable = stack.enter_context(netCDF4.Dataset(path))["v"]
                variable.set_auto_mask("unmasked" not in route)
                variable.set_auto_scale("raw" not in route)
                return variable
            if route.startswith("scipy"):
                file = scipy.io.netcdf_file(path, mmap=False, maskandscale="scaled" in route)
                return stack.enter_context(file).variables["v"]
            if route.startswith("xarray"):
                options = {"chunks": 2 if "dask" in route else None, "mask_and_scale": "decoded" in route}
                engine = "scipy" if "scipy" in route else "netcdf4"
                variable = stack.enter_context(xr.open_dataset(path, engine=engine, **options))["v"]
                return variable.load() if "loaded" in route else variable
            return path

        yield open_as


RAW_NETCDF = ["path", "h5py", "h5py dask", "h5py dask inline", "netCDF4 raw unmasked", "scipy"]
RAW_NETCDF += ["xarray", "xarray dask", "xarray loaded", "xarray scipy"]
RAW = [*RAW_NETCDF, "zarr2", "zarr3", "zarr2 object", "zarr3 dask", "memory"]
PATHS = ["path", "zarr2", "zarr3"]
SCALING = ["netCDF4", "netCDF4 unmasked", "scipy scaled", "xarray decoded", "xarray decoded dask"]


@pytest.mark.parametrize("route", [*RAW, "netCDF4"])
@pytest.mark.parametrize(
    ("dtype", "value", "name", "attribute"),
    [
        ("f4", 1e20, "_FillValue", np.float32(1e20)),
        ("f8", np.nan, "_FillValue", np.nan),
        ("i2", 0, "_FillValue", np.int16(0)),
        ("i2", -2, "missing_value", np.int16([-1, -2])),
        ("f4", 51, "valid_range", np.float32([1, 50])),
        ("i4", 0, "valid_min", np.int32(1)),
    ],
)
def test_a_declared_gap_is_left_out_and_other_cells_are_data(stored, route, dtype, value, name, attribute):
    assert_has_one_gap(stored(route, holding(value, dtype), **{name: attribute}), name)
    assert_reads_as(stored(route, BASE.astype(dtype), **{name: attribute}), BASE)


@pytest.mark.parametrize(
    ("dtype", "value", "name", "attribute"),
    [
        ("f4", -999.9, "missing_value", -999.9),
        ("f8", 1e20, "missing_value", np.float32(1e20)),
        ("f8", np.float32(1e20), "missing_value", np.float32(1e20)),
        ("i2", -999, "missing_value", "-999."),
        ("i8", 2**63 - 1, "_FillValue", 2**63 - 1),
        ("c8", 1 - 9j, "_FillValue", 1 - 9j),
        ("u2", 0, "nodata", 0.0),
        ("f4", -9999, "nodatavals", (None, -9999.0)),
        ("u1", 255, "fill_value", 255),
        ("u8", 51, "valid_max", 50.5),
    ],
)
def test_attributes_of_other_types_and_names(stored, dtype, value, name, attribute):
    assert_has_one_gap(stored("memory", holding(value, dtype), **{name: attribute}))


def test_what_only_looks_like_a_gap_is_data(stored, tmp_path):
    for value, dtype, attributes in [
        (0, "i2", {"missing_value": np.nan}),
        (0, "i2", {"missing_value": 0.5}),
        (-1, "i1", {"missing_value": 255}),
        (50.2, "f4", {"valid_max": 50.2}),
        (0, "f4", {"missing_value": "none", "valid_range": [9, 1]}),
        (-32767, "i2", {"_FillValue": np.int16(-1)}),
        (255, "u1", {}),
    ]:
        array = holding(value, dtype)
        assert_reads_as(stored("path", array, **attributes), array)
    saturated = holding(65535, "u2")
    with h5py.File(tmp_path / "plain.h5", "w") as file:
        assert_reads_as(file.create_dataset("v", data=saturated, fillvalue=65535), saturated)
    for version in (2, 3):
        assert_reads_as(zarr.array(saturated, fill_value=65535, zarr_format=version), saturated)


@pytest.mark.parametrize("route", [*RAW_NETCDF, "netCDF4", "xarray decoded"])
@pytest.mark.parametrize("dtype", ["f4", "f8", "i2"])
def test_unwritten_cells_are_gaps(stored, route, dtype):
    assert_has_one_gap(stored(route, holding(netCDF4.default_fillvals[dtype], dtype)), "default _FillValue")


@pytest.mark.parametrize("route", ["path", "xarray", "xarray dask", "memory"])
def test_what_cannot_take_a_gap_refuses_it(stored, route):
    data = stored(route, holding(-1, "f8"), _FillValue=-1.0)
    block = st.read(data) if route == "path" else data
    for call in (
        lambda: st.decompose(data, 2, memory=1000, method="two-pass"),
        lambda: st.sketch(data, rank=2, memory=1000),
        lambda: st.Sketch(BASE.shape, rank=2).add(block),
        lambda: st.decompose(iter([block]), 2, axis=0),
    ):
        # Joining Dask's chunks keeps their masks, but not the reasons.
        with pytest.raises(ValueError, match=POSITION + ".*_FillValue" * ("dask" not in route)):
            call()
    with pytest.raises(ValueError, match=r"\(1, 3, 1, 4\)"):
        st.sketch([BASE, block], rank=2)


@pytest.mark.parametrize("route", [*RAW, *SCALING])
def test_unsigned_bytes(stored, route):
    values = holding(200, "u1")
    attributes = {"_Unsigned": "true", "_FillValue": np.int8(-1), "valid_range": np.int8([1, -6])}
    assert_reads_as(stored(route, values.view("i1"), **attributes), values)
    assert_has_one_gap(stored(route, holding(251, "u1").view("i1"), **attributes), "valid_range")


@pytest.mark.parametrize("route", PATHS)
@pytest.mark.parametrize(("flag", "kept", "meant"), [("true", "i1", "u1"), ("False", "u2", "i2")])
def test_read_heeds_the_sign_flag(stored, route, flag, kept, meant):
    values = holding(200 if meant == "u1" else -200, meant)
    array = st.read(stored(route, values.view(kept), _Unsigned=flag))
    assert (array.dtype, array.shape, array[CELL]) == (values.dtype, values.shape, values[CELL])
    np.testing.assert_array_equal(array[...], values, strict=True)
    np.testing.assert_array_equal(np.asarray(array), values, strict=True)


def test_scaling_with_the_wrong_sign_is_refused(stored):
    with pytest.raises(ValueError, match="_Unsigned"):
        st.decompose(stored("scipy scaled", holding(-56, "i1"), _Unsigned="true", scale_factor=2.0), 2)


@pytest.mark.parametrize("route", [route for route in RAW if route not in PATHS])
def test_packed_numbers_are_read_as_stored_with_one_warning(stored, route):
    data = stored(route, BASE.astype("i2"), scale_factor=0.5)
    with pytest.warns(UserWarning, match="without scale_factor") as caught:
        assert_reads_as(data, BASE)
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize("route", SCALING + PATHS)
@pytest.mark.parametrize("scale", [np.float32(0.01), -0.3])
def test_the_valid_range_of_unpacked_values_is_in_stored_units(stored, route, scale):
    attributes = {"scale_factor": scale, "add_offset": np.float32(273.15), "valid_range": np.int16([1, 50])}
    data = stored(route, BASE.astype("i2"), **attributes)
    with warnings.catch_warnings(action="error", category=UserWarning):
        assert_reads_as(data, BASE * scale + 273.15)
    assert_has_one_gap(stored(route, holding(51, "i2"), **attributes), "valid_range", BASE * scale + 273.15)


def test_a_valid_range_in_unpacked_units(stored):
    attributes = {"scale_factor": 0.5, "add_offset": 200.0, "valid_range": [200.5, 225.0]}
    assert_reads_as(stored("xarray decoded", BASE.astype("i2"), **attributes), BASE / 2 + 200)
    assert_has_one_gap(stored("xarray decoded", holding(51, "i2"), **attributes), expected=BASE / 2 + 200)


def test_a_missing_value_that_xarray_overlooks(stored):
    assert_has_one_gap(stored("xarray decoded", holding(1e20, "f4"), missing_value=1e20))


def test_the_range_of_a_variable_does_not_bind_what_is_computed_from_it(tmp_path):
    array = xr.DataArray(BASE, {"t": np.arange(4)}, DIMS, "v", {"valid_range": [1, 50]})
    array.to_netcdf(tmp_path / "v.nc")
    with xr.open_dataarray(tmp_path / "v.nc") as opened, xr.set_options(keep_attrs=True):
        assert_reads_as(opened - 100, BASE - 100)


def test_dask_arithmetic_on_undecoded_numbers_gives_a_warning(stored):
    array = stored("h5py dask", holding(-1, "f8"), _FillValue=-1.0)
    with pytest.warns(UserWarning, match="fill value"):
        assert_reads_as(da.where(array < 0, 0, array), holding(0, "f8"))
    assert_reads_as(array[:3], BASE[:3])


def test_the_input_keeps_its_numbers_and_attributes(stored):
    array = stored("xarray", holding(-56, "i1"), _Unsigned="true")
    assert_reads_as(array, holding(200, "u1"))
    assert array.attrs == {"_Unsigned": "true"} and array.encoding and array[CELL] == -56
