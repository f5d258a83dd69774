"""xarray's objects into the model of a data set, back, and into what NetCDF stores."""

import datetime
import decimal
import pickle

import numpy as np
import pytest

import sketchtt as st
from sketchtt.arrays.decoding import decode
from sketchtt.io.cf.encoding import cf_encoded
from sketchtt.io.datasets.from_xarray import dataset_of_groups, dataset_of_labels, dataset_of_xarray
from sketchtt.io.datasets.mapped import whole
from sketchtt.io.datasets.native_values import native_values

xr = pytest.importorskip("xarray")
pd = pytest.importorskip("pandas")
cftime = pytest.importorskip("cftime")
pytest.importorskip("netCDF4")

from sketchtt.io.to_xarray import as_xarray  # noqa: E402

DAYS = pd.date_range("2024-03-30", periods=3)
AXES = {
    "dates": np.array(["2001-01-01", "NaT", "1700-01-01T00:00:00.000000001"], "M8[ns]"),
    "seconds": np.array(["-9000-01-01", "2000", "20000-01-01"], "M8[s]"),
    "durations": np.array([1, "NaT", -5000], "m8[ms]"),
    "zone": DAYS.tz_localize("Europe/Berlin"),
    "offset": DAYS.tz_localize(datetime.timezone(datetime.timedelta(hours=5, minutes=30))),
    "periods": pd.period_range("2020-11", periods=3, freq="M"),
    "intervals": pd.interval_range(0.0, 1.5, 3, closed="left"),
    "spells": pd.interval_range(DAYS[0].tz_localize("UTC"), periods=3),
    "categories": pd.Categorical(["b", None, "a"], ["b", "a", "c"], ordered=True),
    "bins": pd.cut([1, 5, 9], [0, 4, 10]),
    "integers": pd.array([2**63 - 1, None, -3], "Int64"),
    "floats": pd.array([0.5, None, 2], "Float32"),
    "flags": pd.array([True, None, False]),
    "ages": np.array([cftime.DatetimeNoLeap(year, 2, 3, 4) for year in (-250_000, 1, 250_000)]),
    "months": xr.date_range("1850-01-01", periods=3, freq="MS", calendar="360_day").values,
    "days": np.array([datetime.date(2020, 1, day) for day in (1, 2, 9)]),
    "text": np.array(["a", "größer", ""]),
    "strings": np.array(["a", "bb", ""], "T"),
    "objects": np.array(["a", None, "ccc"], object),
    "bytes": np.array([b"ab", b"", b"c"]),
    "booleans": np.array([True, False, True]),
}


def named(dataset):
    return {variable.path: variable for variable in dataset.variables}


def gaps_of(variable):
    return np.ma.getmaskarray(decode(whole(variable.values), variable.conventions)).tolist()


@pytest.fixture
def packed(tmp_path):
    attrs = {"scale_factor": np.float32(0.01), "add_offset": np.float32(270), "_FillValue": np.int16(-99)}
    raw = xr.Dataset(
        {
            "t": ("x", np.int16([0, -99, 1234, 3000]), attrs | {"valid_range": np.int16([-50, 2000])}),
            "classes": ("x", np.int8([1, -1, -56, 3]), {"_FillValue": np.int8(-1), "_Unsigned": "true"}),
            "rain": ("x", np.float32([1, 1e20, 2, 3]), {"_FillValue": np.float32(1e20)}),
        },
        {"x": ("x", [0.5, 1.25, 2.0, 1 / 3], {"units": "days since 1850-1-1 0:0:0"})},
    )
    raw.to_netcdf(tmp_path / "p.nc", unlimited_dims=["x"], encoding={"x": {"_FillValue": None}})
    with xr.open_dataset(tmp_path / "p.nc") as opened:
        yield raw, opened


@pytest.mark.parametrize("name", AXES)
def test_values_of_every_kind_come_back(name):
    given = xr.Dataset({"v": ("x", AXES[name])}, {"x": AXES[name]})
    dataset = pickle.loads(pickle.dumps(dataset_of_xarray(given)))
    assert (named(dataset)["x"].values.dtype == object) == (name in ("objects", "strings"))
    back = as_xarray(dataset)
    if name == "flags":  # with an NA, they are not identical even to their own copy
        assert back.v.data.equals(AXES[name])
    else:
        xr.testing.assert_identical(back, given)
    assert (back.v.dtype, back.x.dtype) == (given.v.dtype, given.x.dtype)


@pytest.mark.parametrize("name", AXES)
def test_values_of_every_kind_have_a_form_in_netcdf(name):
    encoded = cf_encoded(dataset_of_xarray(xr.Dataset({"v": ("x", [1, 2, 3])}, {"x": AXES[name]})))
    assert all(whole(v.values).dtype.kind in "iufSO" for v in encoded.variables)
    if name in ("dates", "durations", "ages", "months", "text", "bytes", "booleans"):
        np.testing.assert_array_equal(as_xarray(encoded).x.values, AXES[name])


def test_zones_periods_and_intervals_in_netcdf():
    given = xr.Dataset(coords={name: AXES[name] for name in ("zone", "periods", "intervals")})
    back = as_xarray(cf_encoded(dataset_of_xarray(given)))
    np.testing.assert_array_equal(back.zone, AXES["zone"].tz_convert(None))
    assert back.zone.time_zone == "Europe/Berlin"
    np.testing.assert_array_equal(back[back.periods.bounds][-1], np.array(["2021-01", "2021-02"], "M8[M]"))
    assert back.intervals.values.tolist() == [0.25, 0.75, 1.25]
    assert back[back.intervals.bounds].values.tolist() == [[0, 0.5], [0.5, 1], [1, 1.5]]


@pytest.mark.parametrize("name", ["zone", "periods", "intervals", "spells", "ages", "months", "days"])
def test_a_fit_saves_such_labels(name, tmp_path):
    given = xr.DataArray(np.ones((3, 2)), {"x": AXES[name]}, ("x", "y"))
    fit = st.decompose(given, rank=1, rng=0)
    fit.save(tmp_path / "fit.npz")
    labels = st.Labels.load(tmp_path / "fit.npz")
    assert labels.coords["x"].tolist() == list(AXES[name])
    xr.testing.assert_identical(fit.to_xarray().x, given.x)
    xr.testing.assert_identical(as_xarray(dataset_of_labels(given.values, labels)).data.x, given.x)


def test_other_objects_are_refused_by_name():
    (price,) = dataset_of_xarray(xr.Dataset({"price": ("x", np.array([decimal.Decimal(1)]))})).variables
    with pytest.raises(ValueError, match=r"variable 'price'.*Decimal"):
        whole(price.values)


def test_indexes_and_trees_come_back():
    flat = xr.Dataset({"v": (("a", "b"), np.eye(2))}, {"a": ["p", "q"], "b": DAYS[:2]})
    stacked = flat.stack(z=("a", "b")).assign_coords(id=("z", [4, 3, 2, 1])).set_xindex("id")
    xr.testing.assert_identical(as_xarray(dataset_of_xarray(stacked)), stacked)
    tree = xr.DataTree.from_dict({"/": flat, "/in/side": xr.Dataset({"w": (("a", "c"), [[1], [2]])})})
    dataset = dataset_of_xarray(tree)
    assert {path: group.dims for path, group in dataset.groups.items()} == {
        "": {"a": 2, "b": 2},
        "in": {},
        "in/side": {"c": 1},
    }
    assert set(named(dataset_of_xarray(tree["in"]))) == {"a", "b", "side/w"}


@pytest.mark.parametrize(("name", "main"), [(None, "data"), ("x", "x_"), ("v", "v")])
def test_an_array_is_the_main_variable(name, main):
    dataset = dataset_of_xarray(xr.DataArray([1.0, 2.0], {"x": [3, 4]}, name=name))
    assert dataset.main == main
    assert named(dataset)[main].encoding.get("name", main) == name


@pytest.mark.parametrize("chunks", [None, 2])
def test_what_xarray_decoded_is_stored_as_in_its_file(packed, chunks):
    raw, opened = packed
    if chunks:
        pytest.importorskip("dask.array")
    dataset = dataset_of_xarray(opened.chunk(chunks) if chunks else opened)
    variables = named(dataset)
    assert not opened.t.variable._in_memory
    assert hasattr(variables["t"].values, "dask") == bool(chunks)
    assert whole(variables["t"].values).tolist() == raw.t.values.tolist()
    assert gaps_of(variables["t"]) == [False, True, False, True]
    np.testing.assert_array_equal(native_values(variables["classes"]), [1, np.nan, 200, 3])
    assert dataset.groups[""].unlimited == ("x",)
    xr.testing.assert_identical(as_xarray(dataset), opened)
    stored = as_xarray(dataset, decode_times=False, mask_and_scale=False)
    xr.testing.assert_identical(stored, raw)
    assert [stored[name].dtype for name in raw.variables] == [v.dtype for v in raw.variables.values()]


def test_edited_values_lose_their_stale_encoding(packed):
    edited = packed[1].load()
    edited.t[0], edited.classes[0], edited.rain[0] = 270.004, 255, 1e20
    dataset = dataset_of_xarray(edited)
    xr.testing.assert_identical(as_xarray(dataset), edited)
    encoded = cf_encoded(dataset)
    xr.testing.assert_equal(as_xarray(encoded), edited)
    np.testing.assert_allclose(named(encoded)["t"].attrs["valid_range"], [269.5, 290])


def test_variables_that_are_not_selected_are_not_read(packed):
    dask = pytest.importorskip("dask.array")
    broken = packed[1].t.copy(data=dask.zeros(4).map_blocks(lambda _: 1 / 0, meta=np.zeros(0)))
    given = packed[1].assign(t=broken)

    def select(dataset):
        return type(dataset)(dataset.variables[1:], dataset.groups, dataset.format)

    assert "t" not in named(dataset_of_xarray(given, select))


def test_groups_without_decoding_get_their_unpacking(packed):
    raw, opened = packed
    t = named(dataset_of_groups({"/": raw}, "Zarr"))["t"]
    values = decode(whole(t.values), t.conventions)
    assert values.dtype == opened.t.dtype
    assert values.tolist() == [opened.t[0], None, opened.t[2], None]


def test_times_keep_their_units_only_if_these_hold_them():
    given = xr.Dataset(
        {"b": (("t", "n"), [AXES["months"][:2], AXES["months"][1:]])}, {"t": AXES["months"][:2]}
    )
    given.t.attrs["bounds"] = "b"
    given.t.encoding = {"units": "months since 1849-12-01", "calendar": "360_day", "dtype": "i4"}
    encoded = named(cf_encoded(dataset_of_xarray(given)))
    assert (whole(encoded["t"].values).tolist(), encoded["t"].values.dtype) == ([1, 2], np.int32)
    assert whole(encoded["b"].values).tolist() == [[1, 2], [2, 3]]
    fine = xr.Dataset(coords={"t": np.array(["2000-01-01T00:00:00.000000001"], "M8[ns]")})
    fine.t.encoding = {"units": "days since 1900-01-01", "dtype": "f4"}
    xr.testing.assert_identical(as_xarray(cf_encoded(dataset_of_xarray(fine))), fine)


def test_valid_integers_are_not_left_to_the_default_fill_value():
    given = xr.Dataset({"v": ("x", np.uint16([65535, 65534, 0])), "w": ("x", np.uint16([1, 2, 3]))})
    encoded = named(cf_encoded(dataset_of_xarray(given)))
    assert (encoded["v"].attrs, encoded["w"].attrs) == ({"_FillValue": 65533}, {})


@pytest.mark.parametrize("name", ["zone", "periods", "intervals", "bins", "integers", "ages", "months"])
def test_such_axes_go_through_a_file_and_can_grow(name, tmp_path):
    given = xr.DataArray(np.arange(3.0), {"x": AXES[name]}, "x", name="v")
    xr.testing.assert_identical(st.compress(given, max_error=0).to_xarray(), given)
    st.compress(given[:1], max_error=0).save(tmp_path / "v.stt")
    st.append(tmp_path / "v.stt", given[1:], dim="x")
    xr.testing.assert_identical(xr.load_dataarray(tmp_path / "v.stt"), given)


def test_a_compressed_array_keeps_its_multi_index():
    given = xr.DataArray(np.eye(2), {"a": ["p", "q"], "b": DAYS[:2]}).stack(z=("a", "b"))
    for part in (given, given.expand_dims("k").isel(z=1)):
        xr.testing.assert_identical(st.compress(part, max_error=0).to_xarray(), part)


def test_text_that_netcdf_would_cut_is_refused():
    with pytest.raises(ValueError, match=r"'v'.*null"):
        cf_encoded(dataset_of_xarray(xr.Dataset({"v": ("x", ["a\0b"])})))


def test_short_floats_become_single_precision():
    given = xr.DataArray(np.array([1.5, 2], pytest.importorskip("ml_dtypes").bfloat16))
    values = st.compress(given, max_error=0.1).to_array()
    assert values.dtype == np.float32
    np.testing.assert_allclose(values, [1.5, 2], atol=0.1)
