"""Labels: from xarray, beside a train in its file, back into xarray, and on show."""

import pickle
import zlib
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from tensors import low_rank, random_train

import sketchtt as st
from sketchtt.labels import record

xr = pytest.importorskip("xarray")
pytest.importorskip("cftime")

X = low_rank((6, 5, 4), 2)
HOSTILE = r"<script>$\nonsense{$"


def labelled():
    coords = {
        "time": xr.date_range("2000-02-28", periods=6, calendar="360_day", use_cftime=True),
        "site": ["a", "b", "ç", "d", "e"],
        "day": np.datetime64("2024-01-01", "ns") + np.arange(4) * np.timedelta64(1, "D"),
        "height": (("site", "day"), np.arange(20, dtype="f4").reshape(5, 4), {"units": "m"}),
        "member": 3,
    }
    attrs = {"units": "K", "range": np.array([1, 2], "i2"), "nested": {"a": [1.5, None, (True, "x")]}}
    return xr.DataArray(X, coords, ("time", "site", "day"), "heat", attrs)


def test_a_data_array_comes_back_with_all_its_labels():
    array = labelled()
    fit = st.decompose(array, 2)
    back = fit.to_xarray()
    assert_allclose(back, X, atol=1e-12)
    xr.testing.assert_identical(back.copy(data=X), array)
    array.attrs["units"] = back.attrs["units"] = "°C"
    assert fit.labels.attrs["units"] == "K"


def test_data_without_labels():
    fit = st.decompose(X, 2)
    assert fit.labels is None and fit.to_xarray().dims == ("dim_0", "dim_1", "dim_2")


def test_only_what_is_selected_is_computed():
    train = random_train((10**4,) * 4, 2)
    view = st.decompose(train, 2).to_xarray()
    assert "dim_3" in repr(view)
    part = view.isel(dim_0=5, dim_1=[7, 3, 3], dim_2=slice(9, 2, -3), dim_3=-1)
    assert_allclose(part, train[5, :8, 9:2:-3, -1][[7, 3, 3]], atol=1e-9)
    points = view[0, 0].isel(dim_2=xr.DataArray([1, 2]), dim_3=xr.DataArray([3, 4]))
    assert_allclose(points, [train[0, 0, 1, 3], train[0, 0, 2, 4]], atol=1e-9)


def test_labels_are_stored_beside_the_train_without_pickling(tmp_path):
    fit, path = st.decompose(labelled(), 2), tmp_path / "heat.npz"
    fit.save(path)
    with np.load(path, allow_pickle=False) as archive:
        assert zlib.decompress(archive["labels"].tobytes()).startswith(b'{"map":{"version":1,')
    assert st.Labels.load(path) == fit.labels == pickle.loads(pickle.dumps(fit)).labels
    assert_allclose(st.load(path).to_array(), X, atol=1e-12)
    xr.testing.assert_identical(st.decompose(path, 1).to_xarray().copy(data=X), labelled())
    fit.train.save(path)
    assert st.Labels.load(path) is None


def test_the_first_version_of_the_labels_opens():
    path = Path(__file__).parents[1] / "stored" / "train-v1-labels-v1.npz"
    xr.testing.assert_identical(st.decompose(path, 2).to_xarray().copy(data=X), labelled())
    assert_allclose(st.load(path).to_array(), X, atol=1e-12)


def test_an_object_without_a_stored_form_becomes_text(tmp_path):
    fit = st.decompose(labelled().assign_attrs(where=Path("somewhere")), 2)
    with pytest.warns(UserWarning, match="Path are stored as text"):
        fit.save(tmp_path / "heat.npz")
    assert st.Labels.load(tmp_path / "heat.npz").attrs["where"] == "somewhere"


def test_damaged_and_newer_labels_are_refused_but_the_train_opens(tmp_path, monkeypatch):
    fit, path = st.decompose(labelled(), 2), tmp_path / "heat.npz"
    with monkeypatch.context() as patch:
        patch.setattr(record, "labels_to_bytes", lambda _: record.coding.to_bytes({"version": 3}))
        fit.save(path)
    with pytest.raises(ValueError, match=r"version 3.*upgrade"):
        st.Labels.load(path)
    members = dict(np.load(path))
    for damaged in (members["labels"][:-9], np.frombuffer(zlib.compress(b"[1]"), np.uint8)):
        np.savez(path, **{**members, "labels": damaged})
        with pytest.raises(ValueError, match="corrupt"):
            st.Labels.load(path)
        assert st.load(path).shape == X.shape


def test_coordinates_must_suit_the_dimensions():
    with pytest.raises(ValueError, match="does not suit the dimensions"):
        st.Labels(("a",), {"b": [1, 2]})


def hostile():
    coords = {HOSTILE: [HOSTILE + str(k) for k in range(6)], "c": [HOSTILE + str(k) for k in range(4)]}
    return xr.DataArray(X, coords, (HOSTILE, "b", "c"), HOSTILE, {"units": HOSTILE, HOSTILE: HOSTILE})


def test_labels_stay_text_in_html():
    fit = st.decompose(hostile(), 2)
    for html in (fit._repr_html_(), fit.labels._repr_html_()):
        assert "<script" not in html and "&lt;script&gt;" in html


def test_plots_show_labels_as_text_and_leave_gaps_blank(tmp_path):
    text = pytest.importorskip("matplotlib.text")
    array = hostile().copy(data=np.where(X > 1, -999, X))
    figure = st.plot.summary(st.decompose(array, 1, missing=-999), array, missing=-999)
    # A formula would fail to parse here.
    figure.savefig(tmp_path / "plot.png")
    assert sum("<script>" in item.get_text() for item in figure.findobj(text.Text)) > 8
    picture = figure.axes[0].images[0].get_array()
    assert np.array_equal(np.ma.getmaskarray(picture), X[:, :, 2] > 1) and picture.mask.any()
