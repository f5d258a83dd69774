import numpy as np
import pytest


@pytest.fixture
def xr():
    pytest.importorskip("netCDF4")
    return pytest.importorskip("xarray")


@pytest.fixture
def model(xr):
    """Return a function that gives some steps of a model's output."""

    def steps(start=0, stop=12):
        t, z, y, x = np.ogrid[start:stop, 0:3, 0:1:20j, 0:1:30j]
        heat = (280 - 9 * z + 8 * np.sin(0.4 * t + 4 * x * y + np.sin(40 * x * t))).astype("f4")
        heat[..., :4, :5] = np.nan
        rain = np.maximum(1e-7 * np.sin(0.9 * t + 9 * x * y), 0)[:, 0]
        variables = {
            "T": (("time", "lev", "y", "x"), heat, {"units": "K"}),
            "rain": (("time", "y", "x"), rain),
            "soil": (("y", "x"), np.arange(600, dtype="i2").reshape(20, 30) % 7),
            "stamp": ("time", np.array([f"day {day}" for day in range(start, stop)], object)),
            "P0": ((), 1e5),
        }
        times = np.datetime64("2000-01-01", "ns") + np.arange(start, stop) * np.timedelta64(1, "D")
        coords = {"time": times, "lev": [1000.0, 850.0, 500.0], "y": np.linspace(-9, 9, 20)}
        dataset = xr.Dataset(variables, coords, {"title": "A model"})
        dataset["T"].encoding["_FillValue"] = np.float32(1e20)
        dataset.encoding["unlimited_dims"] = {"time"}
        return dataset

    return steps


@pytest.fixture(params=["file", "xarray"])
def given(request, tmp_path):
    """Return a function that hands over a Dataset as it is, or as a NetCDF file."""

    def form(dataset, name="model"):
        if request.param == "xarray":
            return dataset
        dataset.to_netcdf(tmp_path / f"{name}.nc")
        return tmp_path / f"{name}.nc"

    return form
