"""New steps in the form of the variable to which they are appended."""

import numpy as np
import pytest

from sketchtt.io.cf.conforming import Mismatch, conformed
from sketchtt.io.datasets.from_xarray import dataset_of_groups, dataset_of_xarray
from sketchtt.io.datasets.mapped import whole

xr = pytest.importorskip("xarray")
pd = pytest.importorskip("pandas")
pytest.importorskip("cftime")

JANUARY, FEBRUARY = ({"units": f"days since 2001-0{month}-01"} for month in (1, 2))
PACKED = {"scale_factor": 0.5, "add_offset": 10.0, "_FillValue": np.int16(-9)}
DATES = np.array(["2001-02-01T06", "NaT"], "M8[ns]")


def stored(values, **attrs):
    return dataset_of_groups({"/": xr.Dataset({"v": ("t", values, attrs)})}, "Zarr")


def given(values, **attrs):
    return dataset_of_xarray(xr.Dataset({"v": ("t", values, attrs)}))


def convert(new, old):
    return conformed(new.variables[0], new, old.variables[0], old).values


def test_what_agrees_is_not_touched():
    new = stored(np.int16([1, -9]), **PACKED, long_name="new")
    assert convert(new, stored(np.int16([3]), **PACKED)) is new.variables[0].values


@pytest.mark.parametrize(
    ("new", "old", "cells"),
    [
        (stored([0, 1], **FEBRUARY), stored(np.int32([0]), **JANUARY), [31, 32]),
        (stored([1 / 24], **FEBRUARY), stored([0.0], **JANUARY), [31 + 1 / 24]),
        (given(DATES), stored([0.0], **JANUARY, _FillValue=-1.0), [31.25, -1]),
        (stored([0.25, np.nan], **FEBRUARY), given(DATES.astype("M8[s]")), DATES),
        (given([11.5, np.nan]), stored(np.int16([0]), **PACKED), [3, -9]),
        (stored(np.int16([3, -9]), **PACKED), given([0.0]), [11.5, np.nan]),
        (stored([1.0, -1.0], _FillValue=-1.0), stored([0.0], _FillValue=1e20), [1, 1e20]),
        (given(["ab"]), given(["abcd"]), ["ab"]),
        (given(["abcd"]), given(np.array(["a"], object)), ["abcd"]),
        (given(pd.Categorical(["b"])), given(pd.Categorical(["a", "b"])), [1]),
    ],
)
def test_exact_conversions(new, old, cells):
    result = whole(convert(new, old))
    assert result.dtype == old.variables[0].values.dtype
    np.testing.assert_array_equal(result, cells)


@pytest.mark.parametrize(
    ("new", "old", "cause"),
    [
        (given([1.0], units="K"), given([1.0], units="degC"), "units is 'K', but the file's is 'degC'"),
        (stored([0.5], **FEBRUARY), stored([0], **JANUARY), "would change.*units"),
        (stored([100], **FEBRUARY), stored(np.int8([0]), **JANUARY), "would change"),
        (stored([0], **JANUARY, calendar="noleap"), stored([0], **JANUARY), "calendar is 'noleap'"),
        (given([11.3]), stored(np.int16([0]), **PACKED), "would change.*scale_factor"),
        (given([5.5]), stored(np.int16([0]), **PACKED), "would change.*_FillValue"),
        (given([np.nan]), given([1]), "would change.*float64"),
        (given([7.0], valid_max=5.0), given([1.0]), "valid_max"),
        (given([2**53 + 1]), given([1.0]), "would change"),
        (given([7.0]), given([1.0], valid_max=5.0), "valid_max"),
        (given([1], flag_meanings="a b"), given([1], flag_meanings="b a"), "flag_meanings"),
        (given(["abcd"]), given(["ab"]), "would change"),
        (given(["1"]), given([1]), "type"),
        (given(pd.Categorical(["c"])), given(pd.Categorical(["a", "b"])), "would change"),
    ],
)
def test_refusals_name_the_difference(new, old, cause):
    with pytest.raises(Mismatch, match=f"'v'.*{cause}"):
        whole(convert(new, old))


def test_bounds_take_the_units_of_their_dates():
    def month(attrs):
        bounds = xr.Dataset({"b": (("t", "n"), [[0, 1]])}, {"t": ("t", [0], attrs | {"bounds": "b"})})
        return dataset_of_groups({"/": bounds}, "Zarr")

    assert whole(convert(month(FEBRUARY), month(JANUARY))).tolist() == [[31, 32]]
