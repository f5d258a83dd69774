"""NetCDF files and Zarr groups: which variable is read, how it is decoded, and what is written."""

import shutil
import sys
import warnings

import numpy as np
import psutil
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from tensors import low_rank

import sketchtt as st
from sketchtt.io.opening import open_variable
from sketchtt.io.writers import write_expanded

netCDF4 = pytest.importorskip("netCDF4")
xr = pytest.importorskip("xarray")

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:Consolidated metadata")

DIMS = ("time", "y", "x")
X = 280 + low_rank((12, 9, 10), 2)
LAND = np.random.default_rng(0).random(X.shape[1:]) < 0.2
SEA = np.where(LAND, np.nan, X)
PACKED = {"dtype": "i2", "_FillValue": -1, "scale_factor": 1e-3, "add_offset": 260}
CLASSIC = ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA"]


def ocean(calendar="360_day"):
    """A Dataset as it stands in a file, with one real variable among its helpers."""
    time = {"units": "days since 2000-01-01", "calendar": calendar, "bounds": "time_bnds"}
    attrs = {"units": "K", "coordinates": "lat depth", "grid_mapping": "crs", "cell_measures": "area: area"}
    return xr.Dataset(
        {
            "sst": (DIMS, SEA, attrs),
            "time_bnds": (("time", "side"), np.zeros((12, 2))),
            "y_bnds": (("y", "side"), np.zeros((9, 2))),
            "area": (DIMS[1:], np.ones(LAND.shape)),
            "lat": (DIMS[1:], LAND * 1.5, {"units": "degrees_north"}),
            "weights": ("y", np.ones(9)),
            "depth": ((), 5.0, {"units": "m"}),
            "crs": ((), np.int32(0), {"grid_mapping_name": "rotated_latitude_longitude"}),
        },
        {"time": ("time", np.arange(12.0) * 30, time), "y": np.arange(9.0)},
        {"title": "a test"},
    )


def save(dataset, path, kind="NETCDF4", **options):
    if kind.startswith("zarr"):
        pytest.importorskip("zarr", minversion=kind[4])
        dataset.to_zarr(path, zarr_format=int(kind[4]), consolidated=False, **options)
    else:
        dataset.to_netcdf(path, format=kind, engine="netcdf4", **options)
    return path


@pytest.mark.parametrize("kind", ["NETCDF4", "NETCDF4_CLASSIC", *CLASSIC, "zarr2", "zarr3"])
@pytest.mark.parametrize(
    "encoding",
    [{}, {"dtype": "f4", "_FillValue": 1e20}, PACKED],
)
def test_the_one_real_variable_is_decoded_with_its_labels(tmp_path, kind, encoding):
    # No suffix: the content tells.
    path = save(ocean(), tmp_path / "ocean", kind, encoding={"sst": encoding})
    array = st.read(path)
    assert_allclose(np.asarray(array), SEA, atol=1e-3)
    labels = array.labels
    assert (labels.name, labels.dims, labels.attrs["units"]) == ("sst", DIMS, "K")
    assert labels.coords.keys() == {"time", "y", "lat", "depth", "crs"}
    assert (labels.coords["time"][2].month, labels.coords["time"][2].calendar) == (3, "360_day")
    assert labels.file_attrs == {"title": "a test"}
    assert not {"_FillValue", "scale_factor", "add_offset"} & labels.attrs.keys()
    fit = st.decompose(path, rmse=0.01, rng=0)
    assert np.sqrt(np.nanmean((fit.train.to_array() - SEA) ** 2)) <= 0.0101 and fit.labels == labels


def test_a_key_chooses_among_several_and_may_name_a_helper(tmp_path):
    dataset = ocean().assign(ice=(DIMS, -X))
    path = save(dataset, tmp_path / "two.nc")
    with pytest.raises(ValueError, match=r"several arrays; set key to one of: 'sst' [^']*'ice' [^']*$"):
        st.read(path)
    with pytest.raises(ValueError, match="no array of numbers named 'snow'"):
        st.read(path, key="snow")
    assert_array_equal(st.read(path, key="ice")[3], -X[3])
    assert_array_equal(st.read(path, key="time")[:2], [0, 30])
    assert st.decompose(dataset, 3, key="ice").labels.name == "ice"
    with pytest.raises(TypeError, match="several arrays"):
        st.decompose(dataset, 3)


def test_a_group_inherits_coordinates(tmp_path):
    path = tmp_path / "groups.nc"
    with netCDF4.Dataset(path, "w") as file:
        for dim, length in zip(DIMS, X.shape, strict=True):
            file.createDimension(dim, length)
        file.createVariable("y", "f8", "y")[:] = np.arange(9) * 2
        file.createGroup("model").createVariable("sst", "f8", DIMS)[:] = X
    for key in (None, "model/sst", "/model/sst"):
        array = st.read(path, key=key)
        assert_array_equal(array, X)
        assert_array_equal(array.labels.coords["y"], np.arange(9) * 2)


def test_times_that_cannot_be_dates_and_values_in_days_stay_numbers(tmp_path):
    time = ("time", np.arange(12), {"units": "months since 1990-01-01"})
    dataset = xr.Dataset({"age": (DIMS, X, {"units": "days since 2000-01-01"})}, {"time": time})
    array = st.read(save(dataset, tmp_path / "age.nc"))
    assert_array_equal(array, X)
    assert array.labels.coords["time"].tolist() == list(range(12))


def test_complex_records_and_a_repeated_dimension(tmp_path):
    square, record = X[0, :, :9], np.dtype([("r", "f8"), ("i", "f8")])
    with netCDF4.Dataset(tmp_path / "v.nc", "w") as file:
        file.createDimension("y", 9)
        file.createVariable("y", "f8", "y")[:] = np.arange(9)
        file.createVariable("covariance", "f8", ("y", "y"))[:] = square
        file.createVariable("wave", file.createCompoundType(record, "pair"), "y")[:] = (square[0] * 1j).view(
            record
        )
    for key, expected in (("covariance", square), ("wave", square[0] * 1j)):
        fit = st.decompose(tmp_path / "v.nc", 9, key=key, memory=200)
        assert_allclose(fit.train.to_array(), expected, atol=1e-9)
    fit = st.decompose(tmp_path / "v.nc", 9, key="covariance")
    write_expanded(fit.train, tmp_path / "back.nc", labels=fit.labels)
    assert_allclose(st.read(tmp_path / "back.nc"), square)


@pytest.mark.parametrize("kind", ["zarr2", "zarr3"])
def test_a_zipped_zarr_group(tmp_path, kind):
    store = save(ocean(), tmp_path / "ocean.zarr", kind)
    for root, inside in ((store, "."), (tmp_path, store.name)):
        array = st.read(
            shutil.make_archive(tmp_path / f"zipped{len(inside)}", "zip", root, inside), key="sst"
        )
        assert_array_equal(array, SEA)
        assert (array.labels.dims, array.labels.name) == (DIMS, "sst")


def test_many_files_as_one(tmp_path):
    pytest.importorskip("dask")
    paths = [save(ocean("standard").isel(time=slice(k, k + 4)), tmp_path / f"{k}.nc") for k in (0, 4, 8)]
    with xr.open_mfdataset(paths, data_vars="minimal", coords="minimal", compat="override") as joined:
        for data in (joined, joined["sst"]):
            fit = st.decompose(data, rmse=0.01, rng=0)
            assert np.sqrt(np.nanmean((fit.train.to_array() - SEA) ** 2)) <= 0.01
            assert_array_equal(fit.to_xarray()["time"], joined["time"])


@pytest.mark.parametrize("kind", ["NETCDF4", *CLASSIC])
@pytest.mark.parametrize("records", [None, ["time"]])
def test_a_file_that_is_cut_short_is_refused(tmp_path, kind, records):
    whole = save(ocean(), tmp_path / "whole.nc", kind, unlimited_dims=records).read_bytes()
    assert_array_equal(st.read(tmp_path / "whole.nc"), SEA)
    for length in (6, 200, len(whole) // 2, len(whole) - 4):
        (tmp_path / "cut.nc").write_bytes(whole[:length])
        with pytest.raises(ValueError, match=r"cannot read .*cut\.nc"):
            st.decompose(tmp_path / "cut.nc", 2)


def test_the_only_record_variable_has_no_padding(tmp_path):
    values = np.arange(15, dtype="i1").reshape(5, 3)
    path = save(xr.Dataset({"v": (("t", "x"), values)}), tmp_path / "v.nc", CLASSIC[0], unlimited_dims=["t"])
    assert_array_equal(st.read(path), values)


def test_the_file_is_closed_afterwards(tmp_path):
    path = save(ocean(), tmp_path / "ocean.nc")
    st.decompose(path, 2)
    with pytest.raises(ValueError, match="snow"):
        st.read(path, key="snow")
    assert str(path) not in [file.path for file in psutil.Process().open_files()]


@pytest.mark.parametrize("kind", ["NETCDF4", "zarr2"])
@pytest.mark.parametrize("encoding", [{"_FillValue": -9.0}, PACKED])
def test_indexing_masks_the_fill_value(tmp_path, kind, encoding):
    path = save(ocean(), tmp_path / kind, kind, encoding={"sst": encoding})
    array = st.read(path)
    assert (len(array), array.attrs["units"]) == (12, "K")
    assert_array_equal(array[0].mask, LAND)
    with xr.open_dataset(
        path, **({"engine": "zarr", "consolidated": False} if "zarr" in kind else {})
    ) as file:
        assert_array_equal(array[0].data, file["sst"].values[0], strict=True)


def test_a_whole_scale_factor_does_not_overflow(tmp_path):
    dataset = xr.Dataset({"v": (("y", "x"), np.int16([[1, 30000]]), {"scale_factor": np.int16(10)})})
    assert np.asarray(st.read(save(dataset, tmp_path / "v.nc"))).tolist() == [[10, 300000]]


def test_a_dask_array_of_what_was_read_is_not_unpacked_again(tmp_path):
    array = st.read(save(ocean(), tmp_path / "ocean.nc", encoding={"sst": PACKED}))
    chunked = pytest.importorskip("dask.array").from_array(array, chunks=-1)
    assert st.relative_error(chunked, st.decompose(X, 9)) < 1e-5


@pytest.mark.parametrize("kind", ["NETCDF4", CLASSIC[0], "zarr2"])
def test_a_variable_carries_the_rest_of_its_file_as_it_was_stored(tmp_path, kind):
    halves = {"dtype": "i1", "scale_factor": 0.5, "_FillValue": -128}
    dataset = ocean().assign(ice=(DIMS, np.where(SEA > 0, 1.5, np.nan)))
    path = save(dataset, tmp_path / "ocean", kind, encoding={"sst": PACKED, "ice": halves})
    array = st.read(path, key="sst")
    conventions, file = array.conventions, array.stored_file
    assert (conventions.stored, conventions.fills) == (np.int16, (-1,))
    assert conventions.packing == {"scale_factor": 1e-3, "add_offset": 260}
    stored, root = {variable.path: variable for variable in file.variables}, file.groups[""]
    assert (set(stored), root.dims, root.attrs) == (set(dataset.variables), dataset.sizes, dataset.attrs)
    assert_array_equal(stored["ice"].values[:, :, :], np.where(SEA > 0, 3, -128).astype("i1"), strict=True)
    assert (stored["ice"].attrs["scale_factor"], stored["ice"].attrs["_FillValue"]) == (0.5, -128)
    assert (stored["sst"].values.dtype, stored["sst"].attrs["coordinates"]) == (np.int16, "lat depth")
    assert (stored["time"].values[1], stored["time"].attrs["units"]) == (30, "days since 2000-01-01")


@pytest.mark.parametrize("is_decoded", [True, False])
def test_a_variable_of_a_dataset_knows_how_it_was_stored(tmp_path, is_decoded):
    path = save(ocean(), tmp_path / "ocean.nc", encoding={"sst": PACKED})
    with (
        xr.open_dataset(path, mask_and_scale=is_decoded) as dataset,
        warnings.catch_warnings(action="ignore"),
    ):
        variable = open_variable(dataset, key="sst")
        assert not dataset["sst"].variable._in_memory
    conventions = variable.conventions
    assert (conventions.stored, conventions.fills, conventions.is_unpacked) == (np.int16, (-1,), is_decoded)
    assert conventions.packing == {"scale_factor": 1e-3, "add_offset": 260}


@pytest.mark.parametrize("kind", ["NETCDF4", CLASSIC[0]])
def test_a_missing_library_is_asked_for(tmp_path, monkeypatch, kind):
    path = save(ocean(), tmp_path / "ocean.nc", kind)
    monkeypatch.setitem(sys.modules, "netCDF4", None)
    with pytest.raises(ImportError, match="pip install netCDF4"):
        st.read(path)


@pytest.mark.parametrize("calendar", ["standard", "360_day", "noleap"])
def test_an_expanded_train_has_the_labels_of_its_source(tmp_path, calendar):
    fit = st.decompose(save(ocean(calendar), tmp_path / "ocean.nc"), 3, rng=0)
    write_expanded(fit.train, tmp_path / "back.nc", labels=fit.labels)
    with xr.open_dataset(tmp_path / "back.nc") as back, xr.open_dataset(tmp_path / "ocean.nc") as source:
        assert_allclose(back["sst"], fit.train.to_array())
        xr.testing.assert_equal(back["sst"].coords.to_dataset(), source["sst"].coords.to_dataset())
        assert back["time"].encoding["calendar"] == calendar
        assert back["sst"].attrs == {"units": "K", "grid_mapping": "crs"}
        assert (back.attrs, back["lat"].attrs, back["time"].attrs) == (source.attrs, source["lat"].attrs, {})
        assert back["crs"].attrs == source["crs"].attrs


def test_labels_that_netcdf_has_no_form_for_are_adapted(tmp_path):
    attrs = {"flag": True, "matrix": np.eye(2), "nested": {"a": 1}, "none": None, "_FillValue": 0, "é/a": "ü"}
    labels = st.Labels(("a/b", "a b"), {"a/b": ["x", "yé"], "a b": [True, False]}, attrs, "a_b")
    write_expanded(st.decompose(np.eye(2), 2).train, tmp_path / "odd.nc", labels=labels)
    array = st.read(tmp_path / "odd.nc")
    assert_allclose(array, np.eye(2), atol=1e-12)
    assert (array.labels.dims, array.labels.coords["a_b_"].tolist()) == (("a_b_", "a_b_2"), ["x", "yé"])
    assert array.attrs.keys() == {"flag", "matrix", "nested", "é_a"}


def test_names_with_spaces_and_long_names_are_kept(tmp_path):
    attrs = {"Model scenario": "A1B", "long" * 30: "kept"}
    labels = st.Labels(
        ("y", "x"), {}, attrs | {"é" * 200: "cut", "end ": "mended"}, "air heat", file_attrs=attrs
    )
    write_expanded(st.decompose(np.eye(2), 2).train, tmp_path / "names.nc", labels=labels)
    back = st.read(tmp_path / "names.nc").labels
    assert back.attrs == attrs | {"é" * 120: "cut", "end_": "mended"}
    assert (back.name, back.file_attrs) == ("air heat", attrs)


def test_a_bare_train_is_written_and_a_complex_one_refused(tmp_path):
    train = st.decompose(X.astype("f4"), 3).train
    write_expanded(train, tmp_path / "bare.nc")
    assert_allclose(np.asarray(st.read(tmp_path / "bare.nc")), train.to_array(), rtol=1e-6, strict=True)
    with pytest.raises(ValueError, match="complex"):
        write_expanded(train * 1j, tmp_path / "complex.nc")
    assert [path.name for path in tmp_path.iterdir()] == ["bare.nc"]
