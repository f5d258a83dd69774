"""Gaps, packing and filters, which a codec cannot see, and `encoding`, which can."""

import numpy as np
import pytest
from stt.samples import field
from zarr_arrays import FORMATS, HAS_ZARR_3, NEEDS_ZARR_3, create, encoding, stored_bytes

import sketchtt as st

xr = pytest.importorskip("xarray")
numcodecs = pytest.importorskip("numcodecs")
DIMS = ("t", "y", "z")


def through_zarr(dataset, path, version, encodings):
    options = {"consolidated": False} | ({"zarr_format": version} if HAS_ZARR_3 else {})
    dataset.isel(t=slice(3)).to_zarr(path, encoding=encodings, **options)
    dataset.isel(t=slice(3, None)).to_zarr(path, append_dim="t", **options)
    return xr.open_zarr(path, consolidated=False).load()


def with_gaps(values, fill, share=0.05):
    return np.where(
        (values == fill) | (np.random.default_rng(0).random(values.shape) < share), np.nan, values
    )


def assert_within(back, x, bound):
    np.testing.assert_array_equal(np.isnan(back), np.isnan(x))
    assert np.nanmax(np.abs(back - x)) <= bound


@FORMATS
@pytest.mark.parametrize(
    ("fill", "share"),
    [(0, 0.05), (0, 3e-4), (-1, 0.05), (-1, 3e-4), (-99.9, 3e-4), (35.25, 3e-4), (1e20, 0.3)],
)
def test_floats_keep_a_fill_value_that_the_codec_is_not_told(tmp_path, version, fill, share):
    goal = {"max_error": 2} if version == 2 else {"rmse": 1}
    x = with_gaps((8 * field((6, 40, 50))).astype("f4"), fill, share)
    stored = {"chunks": (4, 32, 32), "_FillValue": np.float32(fill), **encoding(version, **goal)}
    back = through_zarr(xr.Dataset({"x": (DIMS, x)}), tmp_path, version, {"x": stored}).x.values
    assert_within(back, x, goal.get("max_error", 9))
    assert np.nanmax(np.abs(back - x)) > 1


@FORMATS
@pytest.mark.parametrize("packing", [{}, {"scale_factor": 4.0, "add_offset": 8.0}])
def test_integers_lose_nothing_until_the_codec_is_told_about_them(tmp_path, version, packing):
    x = with_gaps(4 * np.rint(10 * field((6, 40, 50))), 4 if packing else -1)
    stored = {
        "chunks": (4, 32, 32),
        "dtype": "i2",
        "_FillValue": -1,
        **packing,
        **encoding(version, max_error=5),
    }
    with pytest.warns(UserWarning, match="without loss, because integers may be packed"):
        back = through_zarr(xr.Dataset({"x": (DIMS, x)}), tmp_path, version, {"x": stored})
    np.testing.assert_array_equal(back.x, x)


@FORMATS
@pytest.mark.parametrize(("dtype", "fill"), [("i2", 7), ("i2", 0), ("f4", 0), ("f4", -9999)])
def test_a_given_fill_value_stays_a_gap_even_within_the_data_or_outside_the_bounds(
    tmp_path, version, dtype, fill
):
    x = with_gaps(np.rint(10 * field((6, 40, 50))).clip(-20), fill)
    codec = encoding(version, max_error=3, missing=fill, bounds=(-20, None))
    stored = {"chunks": (4, 32, 32), "dtype": dtype, "_FillValue": fill, **codec}
    back = through_zarr(xr.Dataset({"x": (DIMS, x)}), tmp_path, version, {"x": stored}).x.values
    assert_within(back, x, 3)
    assert np.nanmax(np.abs(back - x)) > 0


def test_a_lone_value_outside_the_bounds_is_not_taken_for_data():
    x = 5 + field((40, 50))
    x[3, 4] = -1
    with pytest.raises(ValueError, match=r"-1\.0 lies outside bounds.*missing="):
        st.codecs.NumCodec(rmse=0.1, bounds=(0, None)).encode(x)


@pytest.mark.filterwarnings("ignore:Numcodecs codecs are not", "ignore:sketchtt's codec stores")
@FORMATS
@pytest.mark.parametrize("shape", [(30, 40), (1200,)])
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("BitRound", {"keepbits": 14}),
        ("Delta", {"dtype": "f4"}),
        ("FixedScaleOffset", {"offset": 0, "scale": 0.01, "dtype": "f4"}),
    ],
)
def test_a_filter_in_front_does_no_more_harm_than_alone(version, shape, name, options):
    x, alone = (1000 + 300 * field(shape)).astype("f4"), getattr(numcodecs, name)(**options)
    front = alone if version == 2 else getattr(pytest.importorskip("zarr.codecs.numcodecs"), name)(**options)
    array = create({}, version, {"max_error": 2}, shape=shape, chunks=shape, dtype="f4", filters=[front])
    try:
        array[...] = x
    except ValueError as error:
        # Which filters can be told for certain depends on the version of Zarr.
        assert version == 3 and "remove the filter" in str(error)
    else:
        np.testing.assert_array_equal(array[...], alone.decode(alone.encode(x)).reshape(shape))


def sample_dataset():
    shape = (6, 40, 50)
    values = {
        "heat": with_gaps((3 * field(shape)).astype("f4"), -1, 3e-4),
        "rain": np.rint(200 * np.maximum(field(shape, 0.8, 1), 0) ** 3) / 64,
        "height": with_gaps(5000 + 1.75 * np.rint(900 * field(shape, 2, 2)), 0),
        "classes": with_gaps(np.rint(20 * field(shape, 1, 3)).astype("f4"), -1),
        "counts": np.rint(50 + 20 * field(shape, 1, 4)).astype("i4"),
        "other": field(shape, 0, 5)[:, :2],
    }
    dataset = xr.Dataset(
        {name: (DIMS if name != "other" else ("t", "a", "z"), v) for name, v in values.items()}
    )
    dataset.heat.encoding = {"_FillValue": np.float32(-1), "zlib": True}
    dataset.rain.encoding = {"dtype": "i2", "scale_factor": 1 / 64, "add_offset": 100.0, "_FillValue": -32767}
    dataset.height.encoding = {
        "dtype": "i2",
        "scale_factor": 1.75,
        "add_offset": 5000.0,
        "_FillValue": -32767,
    }
    dataset.classes.encoding = {"dtype": "i2", "_FillValue": -1}
    return dataset


@pytest.mark.filterwarnings("error:sketchtt's codec")
@FORMATS
def test_encoding_keeps_each_goal_in_the_units_of_the_data(tmp_path, version):
    dataset, bounds = sample_dataset(), {"heat": 0.5, "rain": 0.5, "height": 5, "classes": 3, "counts": 2}
    back = through_zarr(
        dataset, tmp_path, version, st.codecs.encoding(dataset, max_error=bounds, zarr_format=version)
    )
    for name, bound in bounds.items():
        assert_within(back[name].values, dataset[name].values, bound)
        assert abs(back[name] - dataset[name]).max() > bound / 2
    assert back.other.equals(dataset.other) and back.classes.encoding["dtype"] == "i2"
    assert not back.rain.values[dataset.rain == 0].any() and abs((back.rain - dataset.rain).mean()) <= 0.005


@FORMATS
def test_encoding_keeps_the_packing_only_of_what_it_holds_exactly(tmp_path, version):
    dataset = sample_dataset()
    dataset.rain.values[0, 0, 0] = 0.001
    dataset.classes.values[0, 0, 0] = 0.5
    dataset["tied"] = dataset.height.assign_attrs(valid_range=[-9000, 9000])
    dataset.tied.encoding = dataset.height.encoding
    goals = {"height": 0, "rain": 0, "classes": 0, "tied": 5}
    back = through_zarr(
        dataset, tmp_path, version, st.codecs.encoding(dataset, max_error=goals, zarr_format=version)
    )
    assert [back[name].encoding["dtype"] for name in goals] == ["i2", "f8", "f4", "i2"]
    assert all(back[name].equals(dataset[name]) for name in goals)


@NEEDS_ZARR_3
def test_encoding_takes_a_number_for_one_variable_and_mixes_goals():
    dataset = sample_dataset()
    assert st.codecs.encoding(dataset[["counts"]], rmse=2, bounds=(0, None)) == {
        "counts": {"serializer": st.codecs.ZarrCodec(rmse=2, bounds=(0, None), missing="none")}
    }
    found = st.codecs.encoding(dataset, tol={"height": 0.01}, rmse={"heat": 0.1}, bounds={"heat": (-20, 20)})
    assert found["heat"]["serializer"] == st.codecs.ZarrCodec(rmse=0.1, bounds=(-20, 20), missing=-1.0)
    assert found["height"] == {"serializer": st.codecs.ZarrCodec(tol=0.01, missing="none")}


def test_refusals_of_encoding():
    dataset = sample_dataset()
    dataset["raw"] = dataset.counts.assign_attrs(scale_factor=3.0)
    dataset["names"] = "t", list("abcdef")
    for arguments, cause in [
        ({"max_error": 0.1}, r"max_error=\{'heat': \.\.\."),
        ({}, "give one of"),
        ({"rmse": {"heta": 1}}, "names 'heta'"),
        ({"rmse": {"heat": 1}, "tol": {"heat": 0.1}}, "'heat': give only one of"),
        ({"rmse": {"heat": 1}, "bounds": {"rain": (0, None)}}, "'rain', which has no goal"),
        ({"rmse": {"raw": 1}}, "'raw': its values are still packed"),
        ({"rmse": {"names": 1}}, "'names'.*cannot be compressed"),
        ({"rmse": {"heat": 1}, "zarr_format": 4}, "zarr_format must be"),
    ]:
        with pytest.raises((ValueError, TypeError), match=cause):
            st.codecs.encoding(dataset, **arguments)


@pytest.mark.filterwarnings("ignore:.*_FillValue", "ignore:sketchtt's codec stores")
@FORMATS
def test_the_packed_geopotential_of_era_interim(tmp_path, version, shared_data):
    dataset = xr.open_dataset(shared_data / "fields" / "eraint_uvz.nc")[["z"]].rename(month="t")
    dataset = xr.concat([dataset.isel(latitude=slice(60))] * 2, "t").drop_vars("t")
    kept = {key: dataset.z.encoding[key] for key in ("dtype", "scale_factor", "add_offset")}
    ways = {"kept": {"z": kept | encoding(version, max_error=5)}}
    ways["told"] = st.codecs.encoding(dataset, max_error=5, zarr_format=version)
    for name, encodings in ways.items():
        assert_within(
            through_zarr(dataset, tmp_path / name, version, encodings).z.values, dataset.z.values, 5
        )
    assert stored_bytes(tmp_path / "told") < stored_bytes(tmp_path / "kept")
