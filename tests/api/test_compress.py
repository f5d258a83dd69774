"""Goals are met by the values that come back, for any real array."""

import warnings

import numpy as np
import pytest
import scipy.sparse
from hypothesis import example, given, settings
from hypothesis import strategies as some
from hypothesis.extra import numpy as some_numpy
from stt.samples import field
from tensors import random_train

import sketchtt as st

TYPES = ["?", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", "f2", "f4", "f8", ">f4", ">i2"]


def round_trip(x, **arguments):
    before = np.copy(x)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.filterwarnings("ignore", "tol=.* whole spread")
        c = st.Compressed(st.compress(x, rng=0, **arguments).to_bytes())
        y = c.to_array()
    np.testing.assert_array_equal(x, before)
    assert y.shape == c.shape == np.shape(x) and y.dtype == c.dtype
    return c, y


def misses(x, y):
    """The errors of the known cells, with integers subtracted exactly."""
    known = ~np.isnan(y)
    exact = object if x.dtype.kind != "f" else np.longdouble
    return np.abs(x[known].astype(exact) - y[known].astype(exact)).astype(np.longdouble)


def root_mean_square(values):
    values = np.asarray(values, np.longdouble)
    unit = np.abs(values).max(initial=0) or 1
    return unit * np.sqrt(np.sum((values / unit) ** 2) / max(values.size, 1))


@some.composite
def arrays(draw):
    """Fields, noise, steps and spikes of any type, size and layout, and arrays of awkward values."""
    dtype, shape = (
        np.dtype(draw(some.sampled_from(TYPES))),
        draw(some_numpy.array_shapes(max_dims=4, max_side=14)),
    )
    if draw(some.integers(0, 3)) == 0:
        finite = some_numpy.from_dtype(dtype, allow_nan=False, allow_infinity=False)
        return draw(some_numpy.arrays(dtype, shape, elements=finite))
    shape = (*shape[:-1], shape[-1] * draw(some.sampled_from([1, 9])))
    x = field(shape, draw(some.sampled_from([0, 1, 3])), draw(some.integers(0, 99)))
    x = draw(some.sampled_from([x, np.sign(x), x**9, np.maximum(x, 1)])) + draw(
        some.sampled_from([0, 3, 1e4])
    )
    top = 2.0 if dtype.kind == "b" else float((np.finfo if dtype.kind == "f" else np.iinfo)(dtype).max)
    x = (np.abs(x) if dtype.kind in "bu" else x) / (np.abs(x).max() or 1)
    x = (x * 0.99 * top ** draw(some.floats(-1.1 if dtype.kind == "f" else 0.2, 1))).astype(dtype)
    return draw(some.sampled_from([x, x.T, x[::-1]]))


@settings(max_examples=300)
@given(arrays(), some.floats(-18, 0.5), some.booleans())
@example(np.pad([368934881474190945, 1844674407370954881], (0, 1168)).reshape(9, 10, 13), 0.0, False)
def test_no_cell_is_beyond_the_bound(x, power, has_gaps):
    bound = min((float(x.max()) / 2 - float(x.min()) / 2) * 10**power, 1e308)
    gaps = np.random.default_rng(0).random(x.shape) < 0.3 * has_gaps
    c = st.Compressed(st.compress(x, max_error=bound, missing=gaps).to_bytes())
    y = c.to_array(masked=True)
    assert y.dtype == x.dtype.newbyteorder("=")
    np.testing.assert_array_equal(y.mask, gaps)
    found = misses(x[~gaps], y.data[~gaps])
    assert found.max(initial=0) <= bound
    assert c.max_error == pytest.approx(float(found.max(initial=0)), rel=1e-12, abs=0)


@settings(max_examples=200)
@given(arrays(), some.floats(-17, -0.1), some.sampled_from(["rmse", "tol"]))
def test_mean_errors_are_met_and_reported(x, power, name):
    size = root_mean_square(x)
    goal = 10**power if name == "tol" else max(float(size * 10**power), 5e-324)
    c, y = round_trip(x, **{name: goal})
    rmse = root_mean_square(misses(x, y))
    assert rmse <= (goal * size if name == "tol" else goal)
    assert c.rmse == pytest.approx(float(rmse), rel=1e-6, abs=1e-320)
    assert c.error == pytest.approx(float(rmse / (size or 1)), rel=1e-6, abs=1e-300)


def test_errors_far_below_the_peak_are_not_lost_in_their_squares():
    x = np.array([1, 2, 3, 1e200])
    c, y = round_trip(x, rmse=1e150)
    assert 0 < c.rmse == pytest.approx(float(root_mean_square(misses(x, y))), rel=1e-6)


@pytest.mark.parametrize("goal", [{"rmse": 0.02}, {"tol": 0.003}, {"psnr": 45}])
def test_the_error_allowed_is_nearly_spent(goal):
    x = (5 + field((40, 50, 60), 1)).astype("f4")
    c, y = round_trip(x, **goal)
    allowed = {"rmse": 0.02, "tol": 0.003 * root_mean_square(x), "psnr": x.max() * 10 ** (-45 / 20)}
    assert 0.98 < root_mean_square(y - x) / allowed[next(iter(goal))] <= 1
    assert c.ratio == x.nbytes / len(c.to_bytes()) == x.nbytes / c.nbytes


def test_the_peak_of_a_picture_is_that_of_its_type():
    x = (60 + 12 * field((90, 80, 3), 0.7)).clip(0).astype("u1")
    assert 0.97 < round_trip(x, psnr=40)[0].rmse / 2.55 <= 1


@pytest.mark.parametrize(("ratio", "spare"), [(2.5, 1.06), (30, 1.06), (300, 1.15)])
def test_a_ratio_is_met_with_little_to_spare(ratio, spare):
    """The last file has 800 bytes, and three encodings cannot aim as closely at so few."""
    assert ratio <= round_trip(field((40, 50, 30), 1).astype("f4"), ratio=ratio)[0].ratio < spare * ratio


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_the_search_for_a_ratio_does_not_depend_on_the_scale(scale):
    x = np.indices((80, 100)).sum(axis=0) % 2 + 1e-3 * field((80, 100), 0)
    usual, scaled = (round_trip(x * factor, ratio=20)[0] for factor in (1, scale))
    assert scaled.ratio >= 20 and scaled.error == pytest.approx(usual.error, rel=0.1)


def test_a_ratio_that_costs_nothing_or_cannot_be_met():
    assert round_trip(np.arange(6000).reshape(60, 100), ratio=3)[0].max_error == 0
    with pytest.raises(ValueError, match=r"ratio=1e\+06 cannot be reached: the best ratio is 80.8,"):
        st.compress(field((30, 30)), ratio=1e6)
    with pytest.raises(ValueError, match="cannot be reached"):
        st.compress([1.0, 2.5, 7.0], ratio=2)


@pytest.mark.parametrize("dtype", ["u1", "i2", "i4", "i8", "u8"])
@pytest.mark.parametrize("bound", [0, 0.49])
def test_integers_come_back_exactly(dtype, bound):
    x = (120 + 20 * field((30, 40, 20), 1)).clip(0, 255).astype(dtype)
    for cells in (x, np.iinfo(dtype).max - x):
        c, y = round_trip(cells, max_error=bound)
        np.testing.assert_array_equal(y, cells, strict=True)
        assert c.nbytes < x.size


@pytest.mark.parametrize(
    ("x", "goal", "most_bytes"),
    [
        (np.full((50, 60, 70), 3.7), {"tol": 1e-9}, 100),
        (np.zeros((50, 60)), {"psnr": 50}, 100),
        (np.sin(np.arange(100_000) / 500), {"max_error": 1e-3}, 2000),
        # The entropy of a Gaussian in steps of a tenth is 5.37 bits.
        (np.random.default_rng(0).standard_normal((800, 900)), {"max_error": 0.05}, 720_000 * 5.5 / 8),
        # This train has 1100 parameters, each of which needs about 20 bits.
        (random_train((10,) * 6, 5).to_array(), {"tol": 1e-6}, 3300),
        (random_train((10,) * 5, 3).to_array(), {"tol": 1e-11}, 1800),
        (random_train((700, 900), 4).to_array(), {"tol": 1e-4}, 13_000),
        (np.sinc(np.linspace(-5, 5, 2**14)).reshape((2,) * 14), {"tol": 1e-4}, 1500),
        (np.ones((1,) * 40 + (3, 1)), {"max_error": 0.1}, 200),
    ],
)
def test_sizes_of_special_arrays(x, goal, most_bytes):
    assert round_trip(x, **goal)[0].nbytes <= most_bytes


def test_an_error_just_above_the_noise_leaves_only_the_train():
    x = random_train((14,) * 4, 3).to_array()
    x = x / x.std() + 0.01 * np.random.default_rng(0).standard_normal(x.shape)
    assert round_trip(x, rmse=0.011)[0].nbytes < 700


def test_one_wild_cell_costs_little_and_comes_back_exactly():
    x = field((40, 50, 30)).astype("f4")
    usual = st.compress(x, max_error=0.01).nbytes
    x[3, 4, 5] = 1e30
    c, y = round_trip(x, max_error=0.01)
    assert y[3, 4, 5] == x[3, 4, 5] and c.nbytes < 1.1 * usual + 100


@pytest.mark.parametrize(
    "x", [np.float32(2.5), np.array(7), 1.5, [1, 2, 3], np.zeros((0, 3)), np.zeros(0, "i2")]
)
@pytest.mark.parametrize("goal", [{"max_error": 0}, {"tol": 1e-3}, {"psnr": 90}])
def test_scalars_lists_and_empty_arrays(x, goal):
    np.testing.assert_array_equal(round_trip(x, **goal)[1], x, strict=True)


@pytest.mark.parametrize("goal", [{"max_error": 0.01}, {"rmse": 0.01}, {"tol": 1e-4}, {"ratio": 20}])
def test_gaps_come_back_and_errors_are_over_the_other_cells(goal):
    x = 280 + field((20, 40, 50))
    land = np.broadcast_to(field((40, 50), seed=1) > 0.5, x.shape)
    forms = [
        (np.ma.array(x, mask=land), None),
        (np.where(land, np.nan, x), np.nan),
        (np.where(land, -9, x), -9),
    ]
    for data, missing in [*forms, (x, land[0])]:
        c, y = round_trip(data, missing=missing, **goal)
        np.testing.assert_array_equal(np.isnan(y), land)
        assert c.has_gaps and c.rmse == pytest.approx(root_mean_square(misses(x, y)))
        assert c.error == pytest.approx(c.rmse / root_mean_square(x[~land]))
        assert c.max_error <= goal.get("max_error", 1) and c.rmse <= goal.get("rmse", 1)
        assert c.error <= goal.get("tol", 1) and c.ratio >= goal.get("ratio", 1)


def test_land_costs_little_more_than_sea():
    x, land = field((20, 60, 70), 1.2), field((60, 70), seed=1) > 0.3
    assert st.compress(x, rmse=0.02, missing=land).nbytes < 1.15 * st.compress(x, rmse=0.02).nbytes


def test_integers_with_gaps_and_data_that_is_all_gaps():
    c, y = round_trip(np.array([[1, 2], [-99, 4]], "i2"), max_error=0, missing=-99)
    np.testing.assert_array_equal(y, np.array([[1, 2], [np.nan, 4]], "f4"), strict=True)
    assert c.to_array(masked=True).dtype == "i2" and c.to_array(masked=True).tolist() == [[1, 2], [None, 4]]
    assert np.isnan(round_trip(np.full((5, 6), np.nan), tol=0.1, missing=np.nan)[1]).all()


def test_values_stay_within_the_range_of_the_data_and_within_bounds():
    rain = np.maximum(field((30, 40, 50), 1), 0).astype("f4") ** 2
    assert round_trip(rain, rmse=0.05)[1].min() >= 0
    rain -= np.float32(0.02) * (rain == 0)
    for goal in ({"rmse": 0.05}, {"max_error": 0.05}):
        c, y = round_trip(rain, bounds=(0.001, None), **goal)
        assert float(y.min()) >= 0.001 and c.max_error == pytest.approx(np.abs(y - rain).max())
        assert (c.rmse if "rmse" in goal else c.max_error) <= 0.05
    assert round_trip(np.arange(100), max_error=2, bounds=(1.5, 97.5))[1][[0, -1]].tolist() == [2, 97]


def test_bounds_that_make_a_goal_impossible():
    x = field((30, 40))
    for goal in ({"max_error": 0.1}, {"rmse": 0.1}, {"tol": 0.1}, {"psnr": 60}):
        with pytest.raises(ValueError, match=r"cannot be met.*outside bounds"):
            st.compress(x, bounds=(0, None), **goal)


def test_a_tolerance_above_the_spread_is_warned_of():
    with pytest.warns(UserWarning, match="whole spread"):
        st.compress(280 + field((30, 40)), tol=0.01)


def test_sparse_data_trains_and_compressed_data_as_input():
    counts = scipy.sparse.random(60, 70, 0.05, random_state=0)
    assert np.abs(st.compress(counts, max_error=1e-3).to_array() - counts.toarray()).max() <= 1e-3
    c = st.compress(counts, max_error=1e-3, missing="unlisted")
    np.testing.assert_array_equal(np.isnan(c.to_array()), counts.toarray() == 0)
    np.testing.assert_array_equal(st.compress(c, max_error=0).to_array(), c.to_array())
    train = random_train((8, 9, 10), 2)
    assert st.relative_error(st.compress(train, tol=1e-6), train) <= 1.001e-6


def test_the_same_seed_gives_the_same_bytes():
    x = field((600, 520), 2)
    assert len({st.compress(x, rmse=1e-4, rng=1, workers=2).to_bytes() for _ in range(2)}) == 1


@pytest.mark.parametrize(
    ("data", "arguments", "kind", "cause"),
    [
        (np.ones(3), {}, ValueError, "give one of max_error, max_relative_error, rmse, tol, psnr and ratio"),
        (np.ones(3), {"tol": 0.1, "ratio": 2}, ValueError, "not tol and ratio"),
        (np.ones(3), {"max_error": -1}, ValueError, "max_error must be"),
        (np.ones(3), {"rmse": 0}, ValueError, "rmse must be"),
        (np.ones(3), {"ratio": "2"}, TypeError, "ratio must be"),
        (np.ones(3), {"tol": 0.1, "bounds": (2, 1)}, ValueError, "bounds must be"),
        (np.ones(3), {"tol": 0.1, "bounds": (np.nan, 1)}, ValueError, "bounds must be"),
        (np.ones(3), {"tol": 0.1, "bounds": 0}, TypeError, "bounds must be"),
        (np.ones(3, int), {"tol": 0.1, "bounds": (0.2, 0.8)}, ValueError, "value of int64 lies within"),
        (np.array([1, complex(0, np.inf)]), {"tol": 0.1}, ValueError, r"infj at position \(1,\)"),
        (np.array(["a"]), {"tol": 0.1}, TypeError, "must hold numbers"),
        (np.array([[1, 2], [np.nan, 4]]), {"rmse": 1}, ValueError, r"nan at position \(1, 0\).*missing="),
        (np.array([1, np.inf]), {"rmse": 1, "missing": np.nan}, ValueError, r"inf at position \(1,\)"),
        (st.Sketch((3, 4), 4), {"tol": 0.1}, TypeError, "Sketch"),
        (iter([np.ones(3)]), {"ratio": 2, "axis": 0}, ValueError, "read twice"),
    ],
)
def test_refusals(data, arguments, kind, cause):
    with pytest.raises(kind, match=cause):
        st.compress(data, **arguments)
