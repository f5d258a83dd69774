"""`cross` finds the errors that a random check misses, or does not say that it has converged."""

import warnings

import numpy as np
import pytest

import sketchtt as st

pytestmark = pytest.mark.filterwarnings("error")


def cross_of(array, seed, **options):
    """Return a fit of the array, and its true error."""
    fit = st.cross(lambda cells: array[tuple(cells)], array.shape, rng=seed, **options)
    return fit, st.relative_error(array, fit.train)


def peak(sizes, centre, width):
    axes = np.ix_(*(np.arange(size) / size - at for size, at in zip(sizes, centre, strict=True)))
    return np.exp(-sum((x / width) ** 2 for x in axes))


def top_of(array):
    return np.array(np.unravel_index(array.argmax(), array.shape))


PEAKS = {
    "binary": lambda: st.quantize(peak([2**18], [0.5], 5e-4)),
    "least digit first": lambda: st.quantize(peak([2**18], [0.375], 2e-4)).T,
    "only its tail is across": lambda: st.quantize(peak([2**18], [0.2515], 5e-4)),
    "with no tail": lambda: st.quantize(1.0 * (abs(np.arange(2**18) - 2**17 - 120) < 133)),
    "on a wave": lambda: st.quantize(peak([2**18], [0.75], 1e-4) + np.sin(np.arange(2**18) / 3e4)),
    "decimal": lambda: st.quantize(peak([10**5], [0.3], 2e-4), 10),
    "two axes in turn": lambda: st.quantize(peak([512, 512], [0.5, 0.25], 3e-3)),
    "a longer axis and a shorter": lambda: st.quantize(peak([2048, 128], [0.5, 0.3], 2e-3)),
    "one axis after the other": lambda: peak([1024, 256], [0.5, 0.5], 3e-3).reshape((2,) * 18),
}


@pytest.mark.parametrize("name", PEAKS)
def test_a_peak_is_followed_across_a_carry(name):
    array = PEAKS[name]()
    for seed in range(20 if name == "binary" else 4):
        fit, error = cross_of(array, seed, tol=1e-8, start=top_of(array))
        assert fit.stop_reason == "converged" and error <= 2e-8


def wells(order, *parts):
    """Return a train that has a well of each height, steepness and centre."""
    x = np.linspace(-2, 2, 16)[None, :, None]
    trains = [
        height * st.TensorTrain([np.exp(-steepness * (x - at) ** 2) for at in np.resize(centre, order)])
        for height, steepness, centre in parts
    ]
    return sum(trains[1:], trains[0])


WELLS = {
    "two": wells(8, (1, 8, 1.1), (1, 8, -1.1)),
    "two in twenty modes": wells(20, (1, 8, 1.1), (1, 8, -1.1)),
    "three": wells(10, (1, 8, 1.1), (1, 8, -1.1), (-1, 8, [1.1, -1.1])),
    "a shallow one": wells(12, (1, 8, 1.1), (1e-3, 8, -1.1)),
    "a narrow one": wells(8, (1, 3, 1.1), (5, 16, -1.1)),
}


@pytest.mark.parametrize("name", WELLS)
def test_every_well_is_found(name):
    train = WELLS[name]
    for seed in range(20 if name == "two" else 6):
        fit = st.cross(lambda cells: train[tuple(cells)], train.shape, tol=1e-6, rng=seed)
        assert fit.stop_reason == "converged" and st.relative_error(train, fit.train) <= 1e-6


def test_apply_finds_every_well():
    train = WELLS["three"]
    for seed in range(4):
        assert st.relative_error(-train, train.apply(np.negative, tol=1e-6, rng=seed)) <= 1e-6


def test_ranks_that_are_used_up_are_shared_out_again():
    array = st.quantize(peak([512, 512], [0.5, 0.3], 5e-3))
    best = st.decompose(array, 5, method="tt-svd").error
    for seed in range(3):
        fit, error = cross_of(array, seed, rank=5, start=top_of(array))
        assert error <= 4 * best and fit.error == pytest.approx(error, rel=0.5)


def test_a_well_that_the_cap_has_no_room_for_is_reported():
    train = WELLS["two in twenty modes"]
    with pytest.warns(st.AccuracyWarning, match="cap on the ranks"):
        fit = st.cross(lambda cells: train[tuple(cells)], train.shape, 1, tol=1e-6, rng=1)
    assert fit.stop_reason == "tol not reached" and fit.error == pytest.approx(0.5**0.5, rel=0.3)


def test_no_budget_lets_half_a_peak_pass_for_converged():
    array, reasons = PEAKS["binary"](), set()
    for budget in (600, 900, 1500, 2200, 2600, 3000, 4000, 6000, 30_000):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            fit, error = cross_of(array, 1, tol=1e-8, start=top_of(array), max_calls=budget)
        reasons.add(fit.stop_reason)
        assert fit.calls <= budget and bool(caught) == (fit.stop_reason == "max_calls")
        assert error <= 2e-8 or "within max_calls" in str(caught[0].message)
    assert reasons == {"max_calls", "converged"}


@pytest.mark.parametrize(
    ("function", "shape", "tol", "most"),
    [
        (lambda i: np.cos(i).sum(axis=0), (32,) * 10, 1e-10, 2200),
        (lambda i: np.sin(i.sum(axis=0) / 7), (8,) * 100, 1e-10, 5000),
        (lambda i: 1.0 + i.sum(axis=0), (2,) * 200, 1e-10, 8000),
        (lambda i: 1 / (1 + i.sum(axis=0)), (32,) * 10, 1e-6, 60_000),
    ],
)
def test_a_smooth_function_pays_little_for_the_hunt(function, shape, tol, most):
    assert max(st.cross(function, shape, tol=tol, rng=seed).calls for seed in range(3)) <= most


def test_a_well_is_found_whose_tail_is_far_below_the_error_of_another():
    def function(cells):
        a, b = cells / 3.75 - 3.1, cells / 3.75 - 0.9
        coupled = (a * a).sum(axis=0) + 0.1 * (a[1:] * a[:-1]).sum(axis=0)
        return np.exp(-3 * coupled) + np.exp(-10 * (b * b).sum(axis=0))

    for seed in range(3):
        train = st.cross(function, (16,) * 12, tol=1e-3, rng=seed).train
        assert train[(3,) * 12] == pytest.approx(function(np.full((12, 1), 3))[0], rel=0.1)
