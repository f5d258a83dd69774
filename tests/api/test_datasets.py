"""Goals for the variables of a data set, and what `compress` returns for one."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import sketchtt as st
from sketchtt.cli import main


def largest(a, b):
    return float(abs(a.astype(float) - b).max())


def test_named_variables_have_their_goals_and_the_rest_are_exact(xr, model, given, tmp_path):
    data = model()
    d = st.compress(given(data), max_error={"T": 0.05}, max_relative_error={"rain": 0.01})
    d.save(tmp_path / "model.stt")
    assert d.nbytes == (tmp_path / "model.stt").stat().st_size
    for each in (d, st.load(tmp_path / "model.stt"), pickle.loads(pickle.dumps(d))):
        assert type(each) is st.CompressedDataset and set(each) == set(data.variables)
        back = each.to_xarray()
        xr.testing.assert_identical(back.drop_vars(["T", "rain"]), data.drop_vars(["T", "rain"]))
        assert 0.04 < largest(back["T"], data["T"]) == each["T"].max_error <= 0.05
        assert_array_equal(back["T"].isnull(), data["T"].isnull())
        assert each["rain"].max_error and (abs(back.rain - data.rain) <= 0.01 * data.rain).all()


def test_a_variable_is_a_compressed_array_that_can_be_saved_alone(xr, model, given):
    data = model()
    d = st.compress(given(data), max_error={"T": 0.05})
    heat = st.Compressed(d["T"].to_bytes())
    assert set(st.CompressedDataset(heat.to_bytes())) == set(d) - {"rain", "soil"}
    assert heat.nbytes == d["T"].nbytes < d.nbytes and heat.ratio == data["T"].nbytes / heat.nbytes
    xr.testing.assert_identical(heat.to_xarray(), d.to_xarray()["T"])
    assert_array_equal(heat.to_array(masked=True).mask, data["T"].isnull())
    assert abs(heat.to_train()[3, 1, 10, 10] - data["T"][3, 1, 10, 10]) < 0.2
    assert d["stamp"][3] == "day 3" and d["P0"].to_array() == 1e5
    with pytest.raises(KeyError):
        d["t"]
    with pytest.raises(ValueError, match="CompressedDataset"):
        st.Compressed(d.to_bytes())


def test_one_main_variable_gives_an_array_that_carries_the_rest(xr, model, given):
    data = model().drop_vars(["rain", "soil"])
    for c in (st.compress(given(data), max_error=0.05), st.compress(given(model()), max_error=0.05, key="T")):
        assert type(c) is st.Compressed and c.labels.name == "T"
        rest = st.CompressedDataset(c.to_bytes()).to_xarray().drop_vars("T")
        xr.testing.assert_identical(rest, data.drop_vars("T"))


def test_a_goal_without_units_serves_every_main_variable_but_integers(model, given):
    d = st.compress(given(model()), tol=1e-3, max_error={"rain": 1e-12})
    assert 0.9e-3 < d["T"].error <= 1e-3 and d["rain"].max_error <= 1e-12
    d = st.compress(given(model()), psnr=40)
    assert [path for path in d if d[path].max_error] == ["T", "rain"]
    assert not any(each.max_error for each in st.compress(given(model()), max_error=0).values())


def test_a_ratio_without_names_is_that_of_the_whole_file(model, given):
    data = model()
    allowed = (data["T"].nbytes + data.rain.nbytes) / 12
    assert 0.8 * allowed < st.compress(given(data), ratio=12).nbytes <= allowed


def test_bounds_and_missing_by_variable(model, given):
    data = model()
    d = st.compress(
        given(data), max_error={"T": 0.05, "rain": 1e-8}, bounds={"rain": (5e-9, None)}, missing={"soil": 3}
    )
    assert d["rain"].to_array().min() >= 5e-9
    for soil in (d["soil"].to_array(), d.to_xarray().soil):
        assert_array_equal(soil, data.soil.where(data.soil != 3))
    assert st.verify(given(data), d)


def test_a_bound_for_each_level(xr, model, given):
    data, limits = model(), np.array([0.5, 0, 0.01])
    shuffled = xr.DataArray(limits, {"lev": data.lev})[::-1]
    for limit in (limits[:, None, None], shuffled):
        back = st.compress(given(data), max_error={"T": limit}).to_xarray()
        errors = abs(back["T"].astype(float) - data["T"]).max(["time", "y", "x"])
        assert (0.8 * limits <= errors).all() and (errors <= limits).all()


def test_a_labelled_bound_is_never_applied_by_position(xr, model, given):
    with pytest.raises(ValueError, match="max_error has the dimension 'level', but the data has"):
        st.compress(given(model()), max_error={"T": xr.DataArray(np.arange(30.0), dims="level")})


def test_dates_and_categories_are_read_as_they_were_given(xr):
    pd = pytest.importorskip("pandas")
    kinds = {
        "noleap": xr.date_range("2000", periods=3, calendar="noleap", use_cftime=True).values,
        "plain": pd.date_range("2000", periods=3),
        "month": pd.period_range("2000", periods=3, freq="M"),
        "soil": pd.Categorical(["sand", "clay", "sand"]),
        "band": pd.interval_range(0, 3),
    }
    d = st.compress(xr.Dataset({name: ("i", values) for name, values in kinds.items()}), max_error=0)
    for name, values in kinds.items():
        wanted, each = np.asarray(values), d[name]
        assert each.dtype == wanted.dtype and type(each[1]) is type(wanted[1]) and each[1] == wanted[1]
        assert_array_equal(each.to_array(), wanted)
        assert_array_equal(each.to_xarray()[1:], wanted[1:])


def test_an_unwritten_grid_mapping_gains_no_fill_value(xr, model, tmp_path):
    data = model().assign(crs=((), np.int32(-2147483647), {"grid_mapping_name": "latitude_longitude"}))
    st.compress(data, max_error=0).save(tmp_path / "model.stt")
    assert main(["expand", str(tmp_path / "model.stt"), "-o", str(tmp_path / "copy.nc")]) == 0
    crs = xr.load_dataset(tmp_path / "copy.nc").crs
    assert crs.dtype == np.int32 and "_FillValue" not in crs.encoding


def test_a_bound_for_each_cell_holds_in_every_tile_and_in_a_stream():
    rng = np.random.default_rng(0)
    x, limits = rng.normal(size=(30, 40, 50)).cumsum(2), rng.uniform(0.01, 0.2, (30, 40, 50))
    c = st.compress(x, max_error=limits, chunks=(7, 40, 16))
    assert c.chunks == (7, 40, 16) and (abs(c.to_array() - x) <= limits).all() and st.verify(x, c)
    c = st.compress(iter(x), axis=0, max_error=limits[0, :, :1])
    assert (abs(c.to_array() - x) <= limits[0, :, :1]).all()
    with pytest.raises(ValueError, match="does not broadcast"):
        st.compress(iter(x), axis=0, max_error=limits[:20, :1, :1])


@pytest.mark.parametrize("goal", ["max_error", "max_relative_error", "rmse", "tol", "psnr", "ratio"])
def test_complex_data(goal):
    z = np.exp(1j * np.add.outer(np.arange(60) / 7, np.arange(80) ** 2 / 500)).astype("c8") * 3
    c = st.compress(z, **{goal: {"psnr": 40, "ratio": 10}.get(goal, 0.01)})
    errors = abs(c.to_array().astype(complex) - z)
    allowed = 0.01 if goal in ("max_error", "rmse") else 0.03
    reached = errors.max() if goal.startswith("max") else np.sqrt(np.mean(errors**2))
    assert c.dtype == z.dtype and st.verify(z, c)
    assert c.ratio >= 10 if goal == "ratio" else allowed / 3 < reached <= allowed


def test_chunks_by_dimension(model, given):
    d = st.compress(given(model()), max_error={"T": 0.05}, chunks={"time": 5, "x": -1, "y": 8})
    assert (d["T"].chunks, d["rain"].chunks, d["time"].chunks) == ((5, 3, 8, 30), (5, 8, 30), (12,))


def test_a_data_set_in_a_file_can_be_compressed_again_or_decomposed(xr, model, given, tmp_path):
    data, path = model(), tmp_path / "model.stt"
    st.compress(given(data), max_error=0).save(path)
    again = st.compress(path, max_error={"T": 0.05})
    assert st.verify(given(data), again) and again["T"].max_error
    assert st.decompose(path, 2, key="rain").labels.dims == data.rain.dims
    with pytest.raises(TypeError, match="choose one"):
        st.decompose(again, 2)


@pytest.mark.parametrize(
    ("arguments", "kind", "cause"),
    [
        ({"max_error": 0.05}, ValueError, r"max_error=\{'T': 0.05, 'rain': 0.05, 'soil': 0.05\}"),
        ({"rmse": 2}, ValueError, "--rmse T=2,rain=2"),
        ({"max_error": {"t": 1}}, ValueError, "names 't', but the variables are 'T', 'rain'"),
        ({"max_error": {"T": 1}, "tol": {"T": 0.1}}, ValueError, "'T': give only one"),
        ({"max_error": {"T": -1}}, ValueError, "'T': max_error must be"),
        ({"max_error": {"T": [1, 2, 3]}}, ValueError, r"'T'.*does not broadcast.*limits\[:, None, None\]"),
        ({"max_error": {"T": [np.nan]}}, ValueError, "finite numbers"),
        ({"max_error": {"stamp": 1}}, TypeError, "'stamp'.*only be kept exactly"),
        ({"max_relative_error": 1}, ValueError, "below 1"),
        ({"max_error": {"T": 1}, "bounds": {"rain": (0, 1)}}, ValueError, "'rain', which has no goal"),
        ({"max_error": {"T": 1}, "chunks": (3, 3)}, ValueError, "'T': chunks has 2 lengths"),
        ({"max_error": {"T": 1}, "chunks": (0, 1, 1, 1)}, ValueError, "chunks must be"),
        ({"max_error": {"T": 1}, "chunks": {"t": 3}}, ValueError, "chunks names 't'"),
    ],
)
def test_refusals(model, arguments, kind, cause):
    with pytest.raises(kind, match=cause):
        st.compress(model(), **arguments)


def test_names_that_cannot_be_told_apart_and_long_doubles(xr):
    with pytest.raises(ValueError, match="two variables are known as '1'"):
        st.compress(xr.Dataset({1: 1.0, "1": 2.0}), max_error=0)
    thirds = np.arange(5, dtype=np.longdouble) / 3
    assert_array_equal(st.compress(xr.DataArray(thirds), max_error=0).to_array(), thirds, strict=True)


def test_an_array_takes_no_dict_and_no_huge_tile():
    with pytest.raises(TypeError, match="needs a data set"):
        st.compress(np.ones(3), max_error={"T": 1})
    with pytest.raises(ValueError, match="the limit is 67,108,864"):
        st.compress(np.broadcast_to(1.0, (9000, 9000)), max_error=1, chunks=(-1, -1))
