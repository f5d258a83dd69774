"""What `compress` keeps under every goal: zeros, the mean, wild cells and the digits of long integers."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as some
from stt.samples import field

import sketchtt as st

SHAPE = (12, 40, 50)


def showers():
    rng = np.random.default_rng(0)
    return rng.gamma(0.5, 3, SHAPE) * (rng.random(SHAPE) > 0.3)


WITH_ZEROS = {
    "showers": showers,
    "showers below zero": lambda: -showers(),
    "showers from a gauge": lambda: np.round(showers() / 0.35) * 0.35,
    "showers with undershoots": lambda: showers() - 1e-4 * (field(SHAPE, 0) > 1),
    "rain less evaporation": lambda: showers() - 2 * (field(SHAPE, 0) > 2),
    "clouds": lambda: np.clip(2 * field(SHAPE, 1.2), 0, 3),
    "a masked field": lambda: 2 * field(SHAPE) * (field(SHAPE[1:], seed=1) > 0),
    "three zeros": lambda: np.where(field(SHAPE, 0) > 3.6, 0, 2 * field(SHAPE)),
    "a haze": lambda: 0.3 * (field(SHAPE, 0) > 0) + 9 * (field(SHAPE, 0, 1) > 3.5),
}
GOALS = [{"max_error": 1}, {"max_error": 30}, {"rmse": 0.4}, {"tol": 0.3}, {"psnr": 35}, {"ratio": 12}]


def assert_totals(x, c, goal):
    y = c.to_array()
    assert not y[x == 0].any()
    bias = np.nanmean(y.astype(np.longdouble) - x)
    assert abs(bias) <= 0.01 * goal.get("max_error", c.rmse)


@pytest.mark.filterwarnings("ignore:tol=.* whole spread")
@pytest.mark.parametrize("goal", GOALS, ids=str)
@pytest.mark.parametrize("name", WITH_ZEROS)
def test_zeros_and_the_mean_are_kept_without_giving_up_the_loss(name, goal):
    x = WITH_ZEROS[name]().astype("f4")
    c = st.compress(x, **goal, rng=0)
    assert_totals(x, c, goal)
    assert (x == 0).any() and c.ratio > 8


@pytest.mark.parametrize("goal", GOALS[:3], ids=str)
@pytest.mark.parametrize("dtype", ["u1", "i4"])
def test_counts_keep_their_zeros(dtype, goal):
    x = np.random.default_rng(0).poisson(np.exp(field(SHAPE))).astype(dtype)
    assert not st.compress(x, **goal).to_array()[x == 0].any()


@pytest.mark.parametrize("goal", GOALS[:3], ids=str)
def test_zeros_and_the_mean_are_kept_with_gaps_and_in_a_stream(goal):
    x = showers()
    assert_totals(x, st.compress(iter(x), **goal, axis=0), goal)
    x[:, field(SHAPE[1:]) > 1] = np.nan
    assert_totals(x, st.compress(x, **goal, missing=np.nan), goal)


@settings(max_examples=150)
@given(some.integers(0, 999), some.sampled_from(["f2", "f4", "f8"]), some.floats(-3, 1), some.booleans())
def test_the_mean_of_small_and_skewed_arrays(seed, dtype, power, is_bound):
    rng = np.random.default_rng(seed)
    x = field(tuple(rng.integers(2, 30, rng.integers(1, 4))), rng.choice([0, 1.5]), seed)
    x = [x, np.exp(2 * x), np.maximum(x, 0), np.rint(x), np.minimum(x, 0.1)][rng.integers(5)] + rng.choice(
        [0, 280]
    )
    x, goal = x.astype(dtype), {"max_error" if is_bound else "rmse": 10**power}
    assert_totals(x, st.compress(x, **goal, rng=0), goal)


def test_a_few_zeros_cost_a_few_bytes():
    x = field(SHAPE, 1.2)
    zeros = np.argsort(np.abs(x), axis=None)[:3]
    usual = st.compress(x, max_error=0.05, rng=0).nbytes
    x.flat[zeros] = 0
    assert st.compress(x, max_error=0.05, rng=0).nbytes < usual + 100


def test_a_record_of_rain(shared_data):
    x = np.maximum(np.asarray(st.read(shared_data / "fields" / "cam_rain.nc")) * np.float32(86_400_000), 0)
    c = st.compress(x, max_error=0.5, rng=0)
    assert_totals(x, c, {"max_error": 0.5})
    assert c.nbytes <= 600_000


@pytest.mark.parametrize("dtype", ["f2", "f4", "f8"])
def test_lossless_keeps_the_sign_of_zero(dtype):
    signs = np.random.default_rng(0).choice([-0.0, 0.0], SHAPE)
    for x in (
        signs,
        -np.abs(signs),
        np.array(-0.0),
        field(SHAPE) * (field(SHAPE, seed=1) > 0),
        signs + (signs > 1),
    ):
        assert st.compress(x.astype(dtype), max_error=0).to_array().tobytes() == x.astype(dtype).tobytes()


@pytest.mark.parametrize("goal", [{"ratio": 4}, {"ratio": 30}, {"tol": 1e-3}, {"psnr": 60}], ids=str)
@pytest.mark.parametrize("wild", [[9.97e36], [-1e30, 1e30], [1e9, 2e20, 3e30]], ids=len)
def test_wild_cells_leave_the_others_as_good_as_they_would_be(wild, goal):
    x = field((100, 100), 1).astype("f4")
    usual = st.compress(x, **goal, rng=0).rmse
    x[7, : len(wild)] = wild
    c = st.compress(x, **goal, rng=0)
    np.testing.assert_array_equal(c[7, : len(wild)], x[7, : len(wild)])
    assert c.rmse < 1.2 * usual


def test_a_ratio_out_of_reach_names_one_that_can_be_asked_for():
    xr = pytest.importorskip("xarray")
    times = np.random.default_rng(0).random(3000).cumsum()
    series = xr.DataArray(field((3000,)), {"time": times})
    with pytest.raises(
        ValueError, match=r"ratio=10 cannot be reached.*the labels and the exact variables take"
    ) as refusal:
        st.compress(series, ratio=10)
    best = float(re.search(r"best ratio is ([\d.]+\d)", str(refusal.value))[1])
    assert best <= st.compress(series, ratio=best).ratio < 1.02 * best


@pytest.mark.parametrize("start", [1_700_000_000 * 10**9, -(2**63), 2**63 - 10**14, 2**64 - 10**14])
@pytest.mark.parametrize("goal", [{"max_error": 1e6}, {"rmse": 1e6}], ids=str)
def test_long_integers_compress_as_well_as_doubles(start, goal):
    ticks = np.random.default_rng(0).normal(1e9, 1e5, 20_000).cumsum().astype("i8").astype(object)
    x = np.append(start + ticks - ticks[0], start + 10**14 - 1).astype("u8" if start > 2**63 else "i8")
    c = st.compress(x, **goal, rng=0)
    y = c.to_array()
    misses = np.abs(y.astype(object) - x.astype(object)).astype(float)
    assert y.dtype == x.dtype and x.min() <= y.min() and y.max() <= x.max()
    assert (c.max_error, c.rmse) == pytest.approx((misses.max(), np.sqrt(np.mean(misses**2))), rel=1e-9)
    assert getattr(c, *goal) <= 1e6 and c.nbytes < 1.1 * st.compress(x.astype(float), **goal).nbytes + 50


def test_long_integers_with_gaps_are_never_rounded_to_floats(tmp_path):
    x = np.ma.array(2**60 + np.arange(12).reshape(3, 4), mask=np.arange(12) == 5)
    c = st.compress(x, max_error=0)
    assert c.to_array(masked=True).tolist() == x.tolist() and c[0, 0] == 2**60
    reads = [c.to_array, lambda: c[0, 1], lambda: np.asarray(c), lambda: st.compress(c, max_error=0)]
    for read in reads:
        with pytest.raises(ValueError, match=r"integers such as 1152921504606846977.*masked=True"):
            read()
    netcdf = pytest.importorskip("netCDF4")
    with netcdf.Dataset(tmp_path / "x.nc", "w") as file:
        dims = [file.createDimension(name, length).name for name, length in zip("ab", x.shape, strict=True)]
        file.createVariable("x", "i8", dims, fill_value=-1)[...] = x
    assert st.compress(tmp_path / "x.nc", max_error=0).to_array(masked=True).tolist() == x.tolist()
    with pytest.raises(ValueError, match="floats cannot hold"):
        np.asarray(st.read(tmp_path / "x.nc"))
