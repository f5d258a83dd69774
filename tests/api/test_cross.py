"""Trains from functions meet their tolerance, say so honestly, and treat the function with care."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as some
from train.examples import assert_close, dense, random_train, trains

import sketchtt as st

pytestmark = pytest.mark.filterwarnings("error")


def inverse_distance(cells):
    return 1 / np.sqrt(1 + np.sum((cells / 15.5 - 1) ** 2, axis=0))


def noise(cells):
    return np.sin(1e3 * np.sin(np.sqrt(np.arange(2, 2 + len(cells))) @ cells))


class Recorded:
    def __init__(self, function):
        self.function, self.batches = function, []

    def __call__(self, cells):
        self.batches.append(cells.copy())
        return self.function(cells)

    @property
    def cells(self):
        return np.concatenate(self.batches, axis=1)


def fresh_error(function, train, count=20000):
    cells = np.random.default_rng(99).integers(np.array(train.shape)[:, None], size=(train.ndim, count))
    values = function(cells)
    unit = np.abs(values).max()
    return np.linalg.norm((train[tuple(cells)] - values) / unit) / np.linalg.norm(values / unit)


def true_error(function, train):
    values = function(np.indices(train.shape).reshape(train.ndim, -1))
    return np.linalg.norm(train.to_array().ravel() - values) / np.linalg.norm(values)


CASES = {
    "inverse distance": (inverse_distance, (32,) * 10, 1e-6),
    "a long sine": (lambda i: np.sin(i.sum(axis=0) / 7), (8,) * 100, 1e-10),
    "only the ends interact": (lambda i: 1 / (1 + i[0] + i[-1]), (20,) * 12, 1e-8),
    "complex waves": (lambda i: np.exp(1j * np.sqrt(1 + i.sum(axis=0))), (9, 1, 30, 2, 14, 6), 1e-7),
    "binary digits": (lambda i: np.cos(40 * (0.5 ** np.arange(1, 31) @ i) ** 2), (2,) * 30, 1e-8),
    "integers": (lambda i: i.max(axis=0), (10,) * 6, 1e-8),
    "a corner holds the error": (lambda i: 1 / (1 + i.sum(axis=0)), (32,) * 10, 1e-6),
    "huge": (lambda i: 1e290 * inverse_distance(i), (32,) * 5, 1e-5),
    "tiny": (lambda i: 1e-280 * inverse_distance(i), (32,) * 5, 1e-5),
    "single precision": (lambda i: inverse_distance(i).astype("f4"), (32,) * 5, 1e-4),
}


@pytest.mark.parametrize("name", CASES)
def test_the_tolerance_is_met_and_no_cell_is_asked_twice(name):
    function, shape, tol = CASES[name]
    recorded = Recorded(function)
    fit = st.cross(recorded, shape, tol=tol, rng=0)
    assert fresh_error(lambda cells: function(cells) * 1.0, fit.train) <= 3 * tol and fit.error <= tol
    assert (fit.train.shape, fit.method, fit.stop_reason) == (shape, "cross", "converged")
    assert fit.error_is_estimate and fit.sweeps == len(fit.history) > 0
    assert fit.calls == recorded.cells.shape[1] == np.unique(recorded.cells, axis=1).shape[1] < 100_000
    assert (recorded.cells >= 0).all() and (recorded.cells < np.array(shape)[:, None]).all()
    assert fit.train.dtype == {"complex waves": "c16", "single precision": "f4"}.get(name, "f8")


@settings(max_examples=150)
@given(trains(), some.integers(0, 9))
def test_any_small_train_is_recovered(train, seed):
    array, tol = dense(train), 1e4 * float(np.finfo(train.dtype).eps)
    fit = st.cross(lambda cells: array[tuple(cells)], train.shape, tol=tol, rng=seed)
    assert np.linalg.norm(dense(fit.train) - array) <= 3 * tol * np.linalg.norm(array)
    assert fit.train.dtype == train.dtype and all(np.less_equal(fit.train.ranks, train.ranks))


@pytest.mark.parametrize("width", [3, 30, 60])
def test_the_estimate_is_honest_when_a_peak_holds_the_norm(width):
    def peak(cells):
        x = cells / 11 - 0.4
        return np.exp(-width * (np.sum(x**2, axis=0) + np.sum(x[1:] * x[:-1], axis=0)))

    for seed in range(4):
        fit = st.cross(peak, (12,) * 5, tol=1e-4, rng=seed)
        assert true_error(peak, fit.train) <= min(2e-4, 3 * fit.error)


def test_the_estimate_comes_from_cells_that_the_fit_has_not_seen():
    """The train passes through the cells that it was given, so those would show too small an error."""
    with pytest.warns(st.AccuracyWarning):
        fit = st.cross(noise, (32,) * 8, tol=1e-3, max_calls=20000, rng=0)
    assert fit.error > 0.9 and fit.rmse == pytest.approx(fit.error * 0.5**0.5, rel=0.2)


def test_a_rank_gives_nearly_the_error_of_the_svd():
    array = 1 / np.sqrt(1 + np.sum(np.indices((12,) * 5) ** 2, axis=0))
    fit = st.cross(lambda cells: array[tuple(cells)], array.shape, 4, rng=0)
    assert fit.train.ranks == (1, 4, 4, 4, 4, 1)
    assert st.relative_error(array, fit.train) < 2.5 * st.decompose(array, 4, method="tt-svd").error
    assert st.cross(lambda cells: cells.sum(axis=0), (9,) * 6, 50, rng=0).train.ranks == (1, *[2] * 5, 1)


@pytest.mark.parametrize(
    ("function", "arguments", "cause", "reason"),
    [
        (inverse_distance, {"rank": 2, "tol": 1e-8}, "cap on the ranks", "tol not reached"),
        (lambda i: inverse_distance(i).astype("f4"), {"tol": 1e-10}, "precision", "tol not reached"),
        (inverse_distance, {"tol": 1e-18}, "precision", "tol not reached"),
        (noise, {"tol": 1e-3, "max_calls": 5000}, "within max_calls", "max_calls"),
        (noise, {"rank": 20, "max_calls": 600}, "within max_calls", "max_calls"),
    ],
)
def test_a_missed_goal_is_warned_of(function, arguments, cause, reason):
    recorded = Recorded(function)
    with pytest.warns(st.AccuracyWarning, match=cause) as caught:
        fit = st.cross(recorded, (32,) * 5, **arguments, rng=0)
    assert fit.stop_reason == reason and caught[0].filename == __file__
    assert fit.calls == recorded.cells.shape[1] <= arguments.get("max_calls", 500_000)
    assert fit.error == pytest.approx(fresh_error(function, fit.train), rel=0.7)


PIECEWISE = {
    "step": (lambda cells: cells.sum(axis=0) > 14, (5,) * 7),
    "kink": (lambda cells: np.maximum(cells.sum(axis=0) - 17.0, 0), (8,) * 6),
    "least index": (lambda cells: cells.min(axis=0), (7,) * 7),
}


@pytest.mark.parametrize("name", PIECEWISE)
def test_rare_cells_beside_a_jump_or_a_kink_are_found(name):
    function, shape = PIECEWISE[name]
    values = function(np.indices(shape))
    for seed in range(5):
        train = st.cross(function, shape, tol=1e-6, rng=seed).train
        # One cell that is like no other is a spike, which can be missed.
        assert np.count_nonzero(np.abs(train.to_array() - values) > 1e-4) <= 1


def test_a_hunt_for_rare_cells_keeps_to_the_budget():
    function, shape = PIECEWISE["kink"]
    for budget in range(6000, 20000, 1500):
        recorded = Recorded(function)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", st.AccuracyWarning)
            fit = st.cross(recorded, shape, tol=1e-6, max_calls=budget, rng=0)
        assert fit.calls == recorded.cells.shape[1] <= budget and fresh_error(function, fit.train) < 0.05


def test_fitting_noise_does_not_spoil_the_result():
    def noisy(cells):
        return inverse_distance(cells) + 1e-4 * noise(cells)

    with pytest.warns(st.AccuracyWarning, match="max_calls"):
        errors = [st.cross(noisy, (16,) * 10, tol=1e-8, max_calls=n, rng=0).error for n in (32_000, 400_000)]
    assert errors[1] < 2 * errors[0]


@given(some.integers(1, 3000), some.sampled_from([(6,) * 4, (3, 200), (700,), (2,) * 14]))
def test_no_budget_is_exceeded(budget, shape):
    recorded = Recorded(noise)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", st.AccuracyWarning)
        try:
            fit = st.cross(recorded, shape, tol=1e-6, max_calls=budget, rng=0)
        except ValueError as error:
            assert "too few" in str(error) and not recorded.batches
        else:
            assert recorded.cells.shape[1] <= budget and all(core.any() for core in fit.train.cores)


@pytest.mark.parametrize("background", [0, 1])
def test_a_starting_cell_finds_a_spike(background):
    spike = np.array([3, 30, 7, 19, 0, 11, 25, 8])

    def function(cells):
        return background * inverse_distance(cells) + 5 * (cells == spike[:, None]).all(axis=0)

    fit = st.cross(function, (32,) * 8, tol=1e-5, start=spike, rng=0)
    assert fit.train[tuple(spike)] == pytest.approx(function(spike[:, None])[0], rel=1e-5)
    assert fit.train[(4, *spike[1:])] < 1 and fit.stop_reason == "converged"


def test_a_function_that_seems_to_be_zero_is_warned_of():
    with pytest.warns(st.AccuracyWarning, match="zero at all .* start"):
        assert st.cross(lambda cells: 0 * cells[0], (9,) * 7, tol=1e-3, rng=0).train.norm() == 0


def test_the_callback_sees_each_sweep_and_may_stop():
    seen = []

    def callback(state):
        seen.append((state.sweep, max(state.train.ranks)))
        return state.sweep == 3

    fit = st.cross(inverse_distance, (32,) * 6, tol=1e-9, rng=0, callback=callback)
    assert seen == [(1, 1), (2, 2), (3, 3)] and fit.stop_reason == "callback"
    assert fit.error == pytest.approx(fresh_error(inverse_distance, fit.train), rel=0.7)


def test_a_seed_repeats_the_result_even_if_the_function_overwrites_its_input(capsys):
    def careless(cells):
        values = inverse_distance(cells)
        cells[:] = -5
        return values.tolist()

    first = st.cross(inverse_distance, (32,) * 4, tol=1e-5, rng=3, progress=True)
    assert "sampling" in capsys.readouterr().err
    np.testing.assert_equal(st.cross(careless, (32,) * 4, tol=1e-5, rng=3).train.cores, first.train.cores)


def test_values_that_become_complex_later_keep_their_imaginary_part():
    def root(cells):
        return np.emath.sqrt(cells[0] - 0.5 + 0 * cells[1])

    assert true_error(root, st.cross(root, (900, 3), tol=1e-9, rng=0).train) < 1e-9


@pytest.mark.parametrize(
    ("function", "error", "message"),
    [
        (lambda i: np.where(i[1] == 3, np.nan, 1.0), ValueError, r"nan at the cell \(\d, 3, \d\)"),
        (lambda i: np.where(i[0] == 8, -np.inf, 1.0), ValueError, r"-inf at the cell \(8, \d, \d\)"),
        (lambda i: np.ma.masked_equal(i[2], 4), ValueError, r"masked value at the cell \(\d, \d, 4\)"),
        (
            lambda i: i.sum(axis=1),
            ValueError,
            r"shape \(3, \d+\).*returned shape \(3,\).*cell was \(\d, \d, \d\)",
        ),
        (lambda i: i.sum(), ValueError, r"returned shape \(\)"),
        (lambda i: None, ValueError, "returned None"),
        (lambda i: i[0].astype(str), TypeError, "real or complex numbers"),
        (lambda i: {}["mine"], KeyError, "mine"),
        (np.ones(3), TypeError, "function must be callable"),
    ],
)
def test_a_bad_function(function, error, message):
    with pytest.raises(error, match=message):
        st.cross(function, (9, 9, 9), tol=1e-3, rng=0)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"tol": None}, ValueError, "give rank, tol or both"),
        ({"tol": 2}, ValueError, "tol must be"),
        ({"shape": (4, 0)}, ValueError, "each size in shape"),
        ({"shape": ()}, ValueError, "at least one mode"),
        ({"shape": (10**12, 5)}, ValueError, "too few"),
        ({"start": [[1, 2, 3]]}, ValueError, r"shape \(2, n\)"),
        ({"start": [1, 9]}, IndexError, r"\(1, 9\) is outside"),
        ({"start": [1.0, 2.0]}, TypeError, "integer indices"),
        ({"max_calls": 0}, ValueError, "max_calls"),
        ({"callback": 3}, TypeError, "callback must be callable"),
    ],
)
def test_bad_arguments(arguments, error, message):
    with pytest.raises(error, match=message):
        st.cross(inverse_distance, **{"shape": (9, 9), "tol": 1e-3, **arguments})


@given(trains(types=["float64", "complex128"]))
def test_apply_agrees_with_numpy(train):
    train = train / np.abs(dense(train)).max()
    result = train.apply(np.exp, tol=1e-12, rng=0)
    np.testing.assert_allclose(dense(result), np.exp(dense(train)), atol=1e-10)
    assert_close(train.apply(np.negative, 25, rng=0), -dense(train), 1e3 * train)


def test_apply_on_a_train_too_large_to_expand():
    train = st.cross(lambda cells: cells.mean(axis=0) / 9, (10,) * 40, tol=1e-12, rng=0).train
    result = train.apply(np.log1p, tol=1e-7, rng=0)
    assert fresh_error(lambda cells: np.log1p(cells.mean(axis=0) / 9), result) < 3e-7
    with pytest.raises(ValueError, match="nan at the cell"), np.errstate(invalid="ignore"):
        random_train((5, 5, 5), 2).apply(np.sqrt, tol=1e-3, rng=0)
