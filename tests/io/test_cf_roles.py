"""Which variables of a file are data, what each needs, and the labels that this gives."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from odd_netcdf import add

import sketchtt as st
from sketchtt.io.datasets.from_xarray import dataset_of_xarray
from sketchtt.io.datasets.labelling import labels_in
from sketchtt.io.datasets.roles import choose_variable, main_variables, only
from sketchtt.io.netcdf.reading import read_netcdf_dataset
from sketchtt.labels.with_xarray import labels_of

netCDF4 = pytest.importorskip("netCDF4")
xr = pytest.importorskip("xarray")


LAYOUT = {
    "x": ("x", {"bounds": "edges"}),
    "edges": ("x side", {}),
    "y": ("y", {}),
    "lat": ("y x", {}),
    "crs": ("", {"grid_mapping_name": "mercator"}),
    "lev": ("lev", {"formula_terms": "a: a ps:ps"}),
    "a": ("lev", {}),
    "ps": ("y x", {}),
    "weights": ("side", {}),
    "grid/area": ("y x", {}),
    "air/T": ("lev y x", {"coordinates": "lat", "grid_mapping": "/crs: x y", "ancillary_variables": "flag"}),
    "air/flag": ("lev y x", {}),
    "sea/sst": ("y x", {"cell_measures": "area: ../grid/area", "coordinates": "absent /lat"}),
    "mesh": ("", {"node_coordinates": "node_x", "face_node_connectivity": "corners"}),
    "node_x": ("node", {}),
    "corners": ("face side", {}),
    "depth": ("face lev", {"mesh": "mesh"}),
    "counts": ("face", {"sample_dimension": "sample"}),
    "samples": ("sample", {}),
}


@pytest.fixture
def path(tmp_path):
    with netCDF4.Dataset(tmp_path / "model.nc", "w") as file:
        for name, length in {"x": 3, "y": 2, "lev": 4, "side": 2, "node": 9, "face": 7, "sample": 30}.items():
            file.createDimension(name, length)
        for name, (dims, attrs) in LAYOUT.items():
            add(file, name, "f4", dims.split(), 1, attrs)
    return tmp_path / "model.nc"


def test_the_main_variables_are_those_that_describe_no_other(path):
    assert {v.path for v in main_variables(read_netcdf_dataset(path))} == {
        "air/T",
        "sea/sst",
        "depth",
        "samples",
    }


@pytest.mark.parametrize(
    ("key", "needed", "dims", "groups"),
    [
        ("air/T", "x edges y lat crs lev a ps air/flag", "x y lev side", ["", "air"]),
        ("sea/sst", "x edges y lat grid/area", "x y side", ["", "grid", "sea"]),
        ("depth", "mesh node_x corners lev a ps x edges y", "x y lev side node face", [""]),
        ("samples", "counts", "side face sample", [""]),
        ("ps", "x edges y", "x y side", [""]),
    ],
)
def test_one_variable_keeps_what_it_needs_and_what_nobody_claims(path, key, needed, dims, groups):
    dataset = read_netcdf_dataset(path)
    kept = only(dataset, choose_variable(dataset, key))
    assert {variable.path for variable in kept.variables} == {key, "weights", *needed.split()}
    assert (list(kept.groups[""].dims), list(kept.groups)) == (dims.split(), groups)
    assert choose_variable(kept, None).path == key


def test_labels_follow_references_across_groups(path):
    labels = st.read(path, key="air/T").labels
    assert (list(labels.coords), labels.attrs["grid_mapping"]) == (
        ["lev", "y", "x", "crs", "lat"],
        "crs: x y",
    )
    assert list(st.read(path, key="sea/sst").labels.coords) == ["y", "x", "lat"]


def with_coordinate(path, kind, cells, attrs, **options):
    with netCDF4.Dataset(path, "w") as file:
        file.createDimension("t", 3)
        file.createDimension("letters", 2)
        add(file, "v", "f4", "t", 1, {"coordinates": "c"})
        add(file, "c", kind, ("t", "letters")[: np.ndim(cells)], cells, attrs, **options)
    return st.read(path).labels


DAYS = {"units": "days since 2000-01-01"}


@pytest.mark.parametrize(
    ("kind", "cells", "attrs", "fill"),
    [
        ("i2", [1, 2, -1], {"scale_factor": np.float32(0.1), "valid_range": np.int16([0, 9])}, -1),
        ("i4", [1, 2, 3], {}, -1),
        ("i1", [1, 2, -3], {"_Unsigned": "true"}, None),
        ("i1", [1, 0, 1], {"dtype": "bool"}, None),
        ("f8", [0, 0.5, 1], DAYS, np.nan),
        ("i4", [0, 1, 2], DAYS | {"calendar": "noleap"}, -1),
        ("i8", [0, 1, 2**60 + 1], {"units": "nanoseconds since 2000-01-01"}, -1),
        ("S1", np.array([[b"a", b"b"], [b"c", b""], [b"", b""]]), {}, None),
        ("S1", np.array([[b"\xc3", b"\xa9"]] * 3), {"_Encoding": "utf-8"}, None),
        (str, np.array(["a", "bé", ""], object), {}, None),
    ],
)
def test_coordinates_are_what_xarray_makes_of_them(tmp_path, kind, cells, attrs, fill):
    labels = with_coordinate(tmp_path / "c.nc", kind, cells, attrs, fill_value=fill)
    with xr.open_dataset(tmp_path / "c.nc") as dataset:
        assert labels == labels_of(dataset["v"])


@pytest.mark.parametrize(
    ("cells", "attrs"),
    [
        ([0, 1, 2], {"units": "months since 2000-01-01", "calendar": "360_day"}),
        ([-9e7, 0, 9e7], DAYS | {"calendar": "noleap"}),
        ([-2e8, 0, 1], DAYS),
        ([0, np.nan, 2], DAYS | {"calendar": "360_day"}),
        ([0, 1, 9.969209968386869e36], DAYS),
        ([0, 1, 2], DAYS | {"calendar": 7}),
    ],
)
def test_odd_times_stay_numbers(tmp_path, cells, attrs):
    labels = with_coordinate(tmp_path / "t.nc", "f8", cells, attrs)
    assert_array_equal(labels.coords["c"], cells)
    assert labels.coord_attrs["c"] == attrs


def test_an_array_from_xarray_has_its_own_labels(tmp_path):
    pandas = pytest.importorskip("pandas")
    coords = {
        "t": xr.date_range("2000", periods=2, calendar="noleap", use_cftime=True),
        "day": ("t", pandas.date_range("2000", periods=2)),
        "y": ("y", [1.0, 2.0, 3.0], {"units": "m"}),
        "x": ["a", "b"],
        "crs": 0,
    }
    array = xr.DataArray(np.ones((2, 3, 2)), coords, ("t", "y", "x"), attrs={"units": "K", "valid_min": 0})
    packed = {"y": {"dtype": "i2", "scale_factor": 0.5, "_FillValue": -1}}
    array.rename("v").assign_attrs(grid_mapping="crs").to_netcdf(tmp_path / "v.nc", encoding=packed)
    with xr.open_dataarray(tmp_path / "v.nc", decode_coords="all") as opened:
        for given in (array, array.stack(place=("y", "x")), array.rename("y"), opened):
            dataset = dataset_of_xarray(given)
            assert labels_in(dataset, choose_variable(dataset, None)) == labels_of(given)


@pytest.mark.filterwarnings("ignore:WARNING. valid_range not used")
@pytest.mark.parametrize("opener", ["path", "netCDF4", "xarray"])
def test_neighbours_of_a_missing_value_and_unsigned_bytes_are_data(tmp_path, opener):
    packing = {"scale_factor": np.float32(1e-4), "add_offset": np.float32(1e4), "missing_value": np.int16(7)}
    with netCDF4.Dataset(path := tmp_path / "near.nc", "w", format="NETCDF3_CLASSIC") as file:
        file.createDimension("x", 4)
        add(file, "near", "i2", "x", [6, 7, 8, 900], packing)
        add(file, "bytes", "i1", "x", [1, 7, -1, -128], {"valid_range": np.int16([0, 255])}, fill_value=7)
    opened = {"path": lambda path: None, "netCDF4": netCDF4.Dataset, "xarray": xr.open_dataset}[opener](path)
    for name in ("near", "bytes"):
        array = st.arrays.unwrap(st.read(path, key=name) if opened is None else opened[name])[0]
        assert np.isnan(np.asarray(array)).tolist() == [False, True, False, False]
    assert st.read(path, key="bytes")[...].tolist() == [1, None, 255, 128]


def test_a_vector_scale_factor_is_not_applied(tmp_path):
    with netCDF4.Dataset(path := tmp_path / "bands.nc", "w") as file:
        file.createDimension("x", 2)
        add(file, "bands", "i2", "x", [1, 2], {"scale_factor": [2.0, 3.0]})
        add(file, "whole", "i2", "x", [-1, 30000], {"scale_factor": np.int16(10)}, fill_value=-1)
    assert st.read(path, key="whole")[...].tolist() == [None, 300000]
    with pytest.warns(UserWarning, match="'bands' is read as it is stored, without its scale_factor"):
        array = st.read(path, key="bands")
    assert (array[...].tolist(), array.attrs["scale_factor"].tolist()) == ([1, 2], [2, 3])
