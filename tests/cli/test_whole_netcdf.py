"""NetCDF files through compress, verify and expand, compared with their originals by netCDF4."""

from pathlib import Path

import numpy as np
import pytest
from netcdf_copies import assert_same_netcdf
from numpy.testing import assert_array_equal
from odd_netcdf import FIELD, MODELS, add, write_odd_file

import sketchtt as st

netCDF4 = pytest.importorskip("netCDF4")

DIMS = ("t", "y", "x")
NOISE = np.random.default_rng(0).integers(0, 8, FIELD.shape)


@pytest.fixture
def round_trip(run):
    def check(path, errors=None, key=None, only=None):
        """Return the size of the small file."""
        goal = ",".join(f"{name}={error}" for name, error in (errors or {}).items()) or 0
        choice = f" --key {key}" if key else ""
        for line in (
            f"compress {path} -o small.stt --force --max-error {goal}{choice}",
            f"verify {path} small.stt{choice}",
            "expand small.stt -o copy.nc --force",
        ):
            result = run(line)
            assert result.code == 0, result.out + result.err
        assert_same_netcdf(path, "copy.nc", errors, only)
        return Path("small.stt").stat().st_size

    return check


def new_file():
    file = netCDF4.Dataset("in.nc", "w")
    for name, length in zip(DIMS, (None, 20, 30), strict=True):
        file.createDimension(name, length)
    return file


@pytest.mark.parametrize("model", MODELS[:3])
def test_all_that_a_file_can_hold(round_trip, model):
    path = write_odd_file("odd.nc", model)
    round_trip(path)
    round_trip(path, {"field": 0.1} | ({"big": 0.1, "BitRound": 1e-3} if model in MODELS[:2] else {}))


def test_encodings_stay(round_trip):
    with new_file() as file:
        times = [0.1, 1 / 3, -1, 2, 3, 4]
        add(file, "t", "f8", "t", times, {"units": "days since 1850-1-1"}, fill_value=-1)
        add(file, "x", "i2", "x", np.arange(30), {"scale_factor": 0.5, "valid_range": np.int16([0, 28])})
        add(file, "classes", "i2", DIMS, NOISE - 1, fill_value=-1, zlib=True)
        packing = {"scale_factor": np.float32(0.01), "add_offset": np.float32(280)}
        add(file, "packed", "i2", DIMS, FIELD * 100 + NOISE, packing, fill_value=7, zlib=True, complevel=9)
    round_trip("in.nc", {"packed": 0.05})


@pytest.mark.parametrize(
    ("units", "calendar", "step"),
    [("months", "360_day", 1), ("days", "noleap", 4e7), ("days", "standard", 4e7)],
)
def test_odd_times_stay(round_trip, run, units, calendar, step):
    with new_file() as file:
        add(
            file, "t", "f8", "t", np.arange(6) * step, {"units": f"{units} since 1-1-1", "calendar": calendar}
        )
        add(file, "v", "f4", DIMS, FIELD)
    round_trip("in.nc", {"v": 0.1})
    for line in ("info small.stt", "compress in.nc -o train.npz --rank 2", "expand train.npz -o train.nc"):
        assert run(line).code == 0
    with netCDF4.Dataset("train.nc") as file:
        assert_array_equal(file["t"][:], np.arange(6) * step)


def test_references_stay_when_one_variable_is_picked(round_trip):
    with new_file() as file:
        for name, dims in {"x": "x", "y": "y", "lat": DIMS[1:], "crs": ()}.items():
            add(file, name, "f8", dims, 3)
        add(file, "model/v", "f4", DIMS, FIELD, {"grid_mapping": "crs: x y", "coordinates": "lat"})
        add(file, "model/other", "f4", DIMS, FIELD, {"ancillary_variables": "flags"})
        add(file, "model/flags", "i1", DIMS, NOISE)
    round_trip("in.nc", {"model/v": 0.1}, "model/v", ["x", "y", "lat", "crs", "model/v"])


BLURRING = {"scale_factor": np.float32(1e-4), "add_offset": np.float32(1e4), "missing_value": np.int16(4)}


@pytest.mark.parametrize(
    ("kind", "cells", "attrs", "fill", "error"),
    [
        ("u2", 65535 - NOISE, {}, 0, 2),
        ("u2", 65535 - NOISE, {}, None, 2),
        ("i2", NOISE - 32768, {"_Unsigned": "true"}, None, 2),
        ("i2", NOISE - 32768, {"_FillValuX": np.nan}, None, 2),
        ("i1", NOISE + 124, {"valid_range": np.int16([0, 255])}, None, 2),
        ("i1", NOISE - 4, {"valid_range": np.int16([0, 255])}, None, 2),
        ("i2", NOISE, BLURRING, None, 2e-3),
        ("i2", NOISE, {"valid_range": np.int16([2, 5])}, None, 2),
        ("f4", FIELD, {"valid_min": np.float32(-3), "valid_max": np.float32(9)}, None, 0.5),
        ("i2", NOISE * 4000, {"scale_factor": np.int32(10)}, 4000, 100),
        ("i2", NOISE, {"scale_factor": 0.0, "add_offset": 5.0}, 3, 1),
        ("i2", NOISE, {"scale_factor": -2.0}, 3, 5),
    ],
)
def test_gaps_stay_the_same(round_trip, kind, cells, attrs, fill, error):
    with new_file() as file:
        variable = add(file, "v", kind, DIMS, cells.astype(kind), attrs, fill_value=fill)
        if "_FillValuX" in attrs:
            variable.renameAttribute("_FillValuX", "_FillValue")
    round_trip("in.nc")
    round_trip("in.nc", {"v": error})
    given, back = np.asarray(st.read("in.nc")), st.load("small.stt")["v"][...]
    assert_array_equal(np.isnan(back), np.isnan(given))


def test_a_vector_scale_factor_on_another_variable(round_trip):
    with new_file() as file:
        add(file, "v", "f4", DIMS, FIELD)
        add(file, "bands", "i2", DIMS, NOISE, {"scale_factor": np.arange(1.0, 7)})
    round_trip("in.nc", {"v": 0.1})


def test_an_enum_keeps_its_members_also_when_appended(run):
    with new_file() as file:
        add(file, "v", file.createEnumType("u1", "kind", {f"k{k}": 3 * k for k in range(8)}), DIMS, 3 * NOISE)
    for line in (
        "compress in.nc -o s.stt --max-error 4",
        "append s.stt in.nc --dim t",
        "expand s.stt -o out.nc",
    ):
        result = run(line)
        assert result.code == 0, result.err
    with netCDF4.Dataset("out.nc") as file:
        assert_array_equal(file["v"][:], np.concatenate([3 * NOISE] * 2))


@pytest.mark.parametrize(
    ("name", "errors"),
    [("cam_temperature.nc", {"T": 0.05}), ("eraint_uvz.nc", {"u": 0.1, "v": 0.5, "z": 50})],
)
def test_model_output(round_trip, shared_data, name, errors):
    path = shared_data / "fields" / name
    assert round_trip(path, errors) < path.stat().st_size


def test_the_samples_of_iris(round_trip):
    paths = sorted(Path(pytest.importorskip("iris_sample_data").path).rglob("*.nc"))
    assert paths
    for path in paths:
        assert round_trip(path) < path.stat().st_size, path
