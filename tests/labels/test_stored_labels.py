"""Labels of version 2, and the pickled results of ``to_xarray``, open as they were stored."""

import datetime
import pickle
import zlib
from pathlib import Path

import numpy as np
import pytest
from released import interface

import sketchtt as st

pd, cftime, xr = map(pytest.importorskip, ("pandas", "cftime", "xarray"))
TESTS = Path(__file__).parents[1]
COORDS = {
    "gap": [cftime.DatetimeNoLeap(2000, 2, 28, 6), np.nan],
    "far": [cftime.Datetime360Day(200_000, 2, 30), cftime.Datetime360Day(1, 1, 1, 0, 0, 0, 7)],
    "date": [datetime.date(1999, 12, 31), datetime.date(2000, 2, 29)],
    "time": list(pd.to_timedelta([1, 2], "h")),
    "zoned": list(pd.date_range("2000-03-26", periods=2, tz="Europe/Paris")),
    "period": list(pd.period_range("2000-12", periods=2, freq="M")),
    "interval": [pd.Interval(0.0, 0.5, "left"), pd.Interval(0.5, 2.0, "left")],
}
ATTRS = {"bytes": b"end\0", "records": np.array([(1, [0.5, 2])], [("n", "i2"), ("ends", "f4", 2)])}


def test_the_second_version_of_the_labels_opens():
    path = TESTS / "stored" / "train-v1-labels-v2.npz"
    with np.load(path) as archive:
        assert zlib.decompress(archive["labels"].tobytes()).startswith(b'{"map":{"version":2,')
    labels = st.Labels.load(path)
    assert repr({name: values.tolist() for name, values in labels.coords.items()}) == repr(COORDS)
    assert repr(labels.attrs) == repr(ATTRS)


@pytest.mark.parametrize("name", ["Compressed", "Fit"])
def test_a_pickled_lazy_array_of_the_release_opens(name):
    array = pickle.loads((TESTS / "released" / "8473c05" / f"{name}.to_xarray.pickle").read_bytes())
    assert np.abs(array.values - interface.waves()).max() <= 1e-3
