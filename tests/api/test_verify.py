"""`verify` passes what `compress` wrote, and finds every kind of loss."""

from pathlib import Path

import numpy as np
import pytest
from stt.samples import field

import sketchtt as st

GOALS = {"max_error": {"T": 0.05}, "max_relative_error": {"rain": 0.01}}


def with_cell(name, index, value):
    def change(data):
        data[name].values[index] = value(data[name].values[index]) if callable(value) else value
        return data

    return change


def test_the_report_has_the_errors_that_the_encoder_measured(model, given):
    d = st.compress(original := given(model()), **GOALS)
    report = st.verify(original, d)
    assert report and not report.problems and set(report.max_error) == set(d)
    for path in ("T", "rain"):
        assert (report.max_error[path], report.rmse[path]) == pytest.approx((d[path].max_error, d[path].rmse))


@pytest.mark.parametrize(
    ("change", "problem"),
    [
        (
            with_cell("T", (7, 1, 9, 9), lambda x: x + 0.11),
            "'T' misses max_error=0.05 in 1 cell, as at (7, 1, 9, 9)",
        ),
        (with_cell("T", (7, 1, 9, 9), np.nan), "in 1 cell, as at (7, 1, 9, 9)"),
        (with_cell("T", (7, 1, 9, 9), np.inf), "in 1 cell, as at (7, 1, 9, 9)"),
        (with_cell("T", (7, 1, 0, 0), 280), "in 1 cell, as at (7, 1, 0, 0)"),
        (with_cell("rain", (1, 0, 0), lambda x: 1.03 * x), "'rain' misses max_relative_error=0.01"),
        (with_cell("rain", (4, 0, 0), 1e-30), "'rain' misses"),
        (with_cell("soil", (2, 2), 9), "'soil' misses max_error=0"),
        (with_cell("stamp", 2, "day 9"), "'stamp' misses"),
        (lambda data: data.assign(P0=np.nextafter(1e5, 0)), "'P0' misses"),
        (lambda data: data.assign(more=1), "'more' is absent"),
        (lambda data: data.assign(soil=data.soil.T), "'soil' has the dimensions"),
        (lambda data: data.assign(soil=data.soil + 0.5), "'soil'"),
        (lambda data: data.isel(x=slice(29)), "'T' has the shape"),
        (
            lambda data: data.assign_attrs(title="Another"),
            "the file has another value in the attribute 'title'",
        ),
        (lambda data: data.assign(T=data["T"].assign_attrs(note=1)), "'T' lacks the attribute 'note'"),
        (lambda data: data.assign(T=data["T"].assign_attrs(units="C")), "units"),
    ],
)
def test_any_difference_is_found(model, given, change, problem):
    d = st.compress(given(model()), **GOALS)
    report = st.verify(given(change(model()), "other"), d)
    assert not report and problem in report.problems[0]


def test_what_key_left_out_is_absent_unless_key_is_given_again(model, given):
    c = st.compress(original := given(model()), max_error=0.05, key="T")
    assert st.verify(original, c).problems == ("'rain' is absent", "'soil' is absent")
    assert st.verify(original, c, key="T") and st.verify(model()["T"].values, c, missing=np.nan)


def test_groups_and_unused_dimensions(tmp_path):
    netcdf, path = pytest.importorskip("netCDF4"), tmp_path / "x.nc"
    with netcdf.Dataset(path, "w") as file:
        file.createVariable("a", "f4")[...] = 1
    d = st.compress(path, max_error=0)
    with netcdf.Dataset(path, "a") as file:
        file.createDimension("spare", 4)
        file.createGroup("empty")
    assert st.verify(path, d).problems == (
        "the file lacks the dimension 'spare' of length 4",
        "the group 'empty' is absent",
    )


def test_a_file_and_its_opened_dataset_stand_for_each_other(xr, model, tmp_path):
    model().to_netcdf(path := tmp_path / "model.nc")
    with xr.open_dataset(path) as opened:
        assert st.verify(opened, st.compress(path, **GOALS))
        assert st.verify(path, st.compress(opened, **GOALS))
    assert st.verify(path, st.compress(model(), **GOALS))


@pytest.mark.parametrize("goal", [{"rmse": 0.01}, {"tol": 0.01}, {"psnr": 50}, {"ratio": 20}], ids=str)
def test_mean_errors(goal):
    x = field((70, 90))
    c = st.compress(x, **goal)
    assert st.verify(x, c) and st.verify(iter(x), c, axis=0)
    assert "has an RMSE of" in st.verify(x + 0.8 * c.rmse, c).problems[0]


def test_arrays_of_other_shapes_types_gaps_and_labels():
    x = field((20, 30))
    x[3, 4] = -999
    c, mask = st.compress(x, max_error=0.01, missing=-999), x > 0.5
    assert st.verify(x, c) and not st.verify(x, st.compress(x, max_error=0.01, missing=mask))
    assert st.verify(x, st.compress(x, max_error=0.01, missing=mask), missing=mask)
    assert "shape" in st.verify(x[1:], c).problems[0] and "type" in st.verify(x.astype("f4"), c).problems[0]
    c = st.compress(x, max_error=0.01)
    for slices in (x[:-1], [*x, x[0]]):
        assert "do not add up" in st.verify(iter(slices), c, axis=0).problems[0]


def test_long_integers_are_compared_in_all_their_digits():
    x = 2**62 + 1000 * np.arange(50)
    c = st.compress(x, max_error=0)
    assert st.verify(x, c) and st.verify(x + (np.arange(50) == 7), c).max_error == {"the data": 1}


def test_version_1_is_held_to_the_error_that_it_records():
    old = st.load(Path(__file__).parents[1] / "stored" / "stt-v1" / "tiles.stt")
    cells = old.to_array(masked=True)
    assert st.verify(cells, old) and not st.verify(cells + cells.dtype.type(2 * old.max_error + 1), old)


def test_damage_and_a_file_that_is_its_own_original_are_errors(tmp_path):
    x, path = field((20, 30)), tmp_path / "x.stt"
    data = bytearray(st.compress(x, max_error=0.01).to_bytes())
    path.write_bytes(data)
    with pytest.raises(ValueError, match="its own original"):
        st.verify(path, path)
    data[30] ^= 1
    path.write_bytes(data)
    with pytest.raises(ValueError, match="fails its checksum"):
        st.verify(x, path)


def test_a_zarr_store_and_its_opened_dataset_stand_for_each_other(xr, model, tmp_path):
    pytest.importorskip("zarr")
    model().assign_coords(height=2.0).to_zarr(path := tmp_path / "model.zarr", zarr_format=2)
    assert st.verify(path, st.compress(xr.open_zarr(path, chunks=None), **GOALS)).problems == ()


@pytest.mark.parametrize("attrs", [{"calendar": "noleap"}, {"missing_value": -3.0}], ids=str)
def test_no_attribute_is_excused_between_two_datasets(model, attrs):
    data = model()
    assert not st.verify(data.assign(T=data["T"].assign_attrs(attrs)), st.compress(data, **GOALS))
