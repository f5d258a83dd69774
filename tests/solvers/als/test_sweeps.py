"""The sweep loop: its update, its starts, its σ and its ways to stop."""

import numpy as np
import pytest
from tensors import SWEEPING, best_error, field, low_rank, normal, true_error

import sketchtt as st
from sketchtt.linalg.least_squares import normal_equations
from sketchtt.solvers.als.sweep import proximal_step

X = field((24, 20, 22))
BEST = best_error(X, (1, 3, 3, 1))


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize(("rows", "sigma"), [(30, 0.0), (30, 0.5), (4, 0.5), (4, 0.0)])
@pytest.mark.parametrize("slices", [2, 9])
def test_the_update_minimises_the_proximal_objective(is_complex, rows, sigma, slices):
    rng = np.random.default_rng(0)
    design, observed, core = (normal(rng, s, is_complex) for s in [(6, rows), (slices, rows), (2, slices, 3)])
    step = proximal_step(normal_equations(design, observed, 1), core, sigma, 1)
    misfit = observed - core.transpose(1, 0, 2).reshape(slices, 6) @ design
    stacked = np.vstack([design.T, np.sqrt(sigma) * np.eye(6)]), np.vstack([misfit.T, np.zeros((6, slices))])
    expected = np.linalg.lstsq(*stacked)[0].T
    np.testing.assert_allclose(step.transpose(1, 0, 2).reshape(slices, 6), expected, atol=1e-10)


@pytest.mark.parametrize("method", ["tt-ts", "tt-random"])
@pytest.mark.parametrize("init", [None, "zeros", "random"])
@pytest.mark.parametrize("size", [1, 5])
def test_a_singular_subproblem_without_sigma_stays_finite(method, init, size):
    fit = st.decompose(X, 4, method=method, sketch_size=size, sigma=0, init=init, max_sweeps=8, rng=0)
    assert np.isfinite(fit.error)
    assert all(np.isfinite(core).all() for core in fit.train.cores)


@pytest.mark.parametrize("method", SWEEPING)
@pytest.mark.parametrize("init", ["zeros", "random"])
def test_an_uninformed_start_converges(method, init):
    fit = st.decompose(X, 3, method=method, init=init, rng=0, sketch_size=400)
    assert fit.stop_reason == "converged"
    assert true_error(X, fit.train) < 1.06 * BEST


@pytest.mark.parametrize("method", ["tt-als", "tt-ts"])
def test_stopping_survives_the_plateau_of_a_random_start(method):
    x = low_rank((7,) * 6, 4, 0.01)
    assert st.decompose(x, 4, method=method, init="random", rng=0).error < 0.011


def test_exact_sweeps_never_raise_the_error_and_report_it_truly():
    seen = []
    fit = st.decompose(
        X,
        3,
        method="tt-als",
        init="random",
        sigma=0.5,
        rng=0,
        callback=lambda s: seen.append(true_error(X, s.train)),
    )
    errors = [sweep.error for sweep in fit.history]
    np.testing.assert_allclose(errors, seen, rtol=1e-8)
    assert errors == sorted(errors, reverse=True)
    assert [sweep.sweep for sweep in fit.history] == list(range(1, fit.sweeps + 1))


def test_a_number_for_sigma_is_held_and_the_default_grows():
    held = st.decompose(X, 3, method="tt-ts", sigma=0.5, max_sweeps=6, rng=0)
    assert [sweep.sigma for sweep in held.history] == [0.5] * 6
    assert held.error == held.history[-1].error
    sigmas = [
        sweep.sigma
        for sweep in st.decompose(X, 3, method="tt-ts", sketch_size=60, resketch=True, rng=0).history
    ]
    assert sigmas[0] < 1 < sigmas[-1]


@pytest.mark.parametrize("method", SWEEPING)
def test_a_callback_stops_the_sweeps(method):
    fit = st.decompose(
        X, 3, method=method, stop="never", rng=0, sketch_size=99, callback=lambda s: s.sweep == 2
    )
    assert (fit.sweeps, fit.stop_reason) == (2, "callback")


def test_a_callback_may_raise():
    def raising(error):
        def callback(state):
            raise error

        return callback

    assert st.decompose(X, 3, method="tt-ts", callback=raising(StopIteration)).stop_reason == "callback"
    with pytest.raises(KeyboardInterrupt):
        st.decompose(X, 3, method="tt-ts", callback=raising(KeyboardInterrupt))


@pytest.mark.parametrize(("method", "passes"), [("tt-ts", 4 + 1), ("tt-als", 2 * 4 + 1), ("tt-random", 1)])
def test_passes_are_counted(method, passes):
    options = {"init": "random", "stop": "never", "max_sweeps": 4, "resketch": method == "tt-ts"}
    fit = st.decompose(X, 3, method=method, rng=0, **options)
    assert (fit.sweeps, fit.stop_reason, fit.passes) == (4, "max_sweeps", passes)


def test_the_rule_on_cores_fires_for_exact_sweeps_but_not_for_fresh_sketches():
    options = {"stop": "cores", "stop_tol": 1e-4, "sigma": 0.5, "rng": 0}
    assert st.decompose(low_rank((9, 8, 7), 3, 0.1), 3, method="tt-als", **options).stop_reason == "converged"
    assert st.decompose(X, 3, method="tt-ts", max_sweeps=20, **options).stop_reason == "max_sweeps"


@pytest.mark.parametrize("method", ["auto", *SWEEPING])
@pytest.mark.parametrize("scale", [1.0, 1e200])
def test_a_warm_start_is_used_and_left_alone(method, scale):
    start = st.decompose(X * scale, 3, method="tt-svd").train
    before = [core.copy() for core in start.cores]
    fit = st.decompose(X * scale, init=start, method=method, max_sweeps=1, sketch_size=50, rng=0)
    assert st.relative_error(X * scale, fit) < 1.02 * BEST
    for core, copy in zip(start.cores, before, strict=True):
        np.testing.assert_array_equal(core, copy)


@pytest.mark.parametrize("start_rank", [1, 6])
def test_a_warm_start_of_another_rank_is_adapted(start_rank):
    fit = st.decompose(X, 3, init=st.decompose(X, start_rank, rng=0), rng=0)
    assert (fit.method, fit.train.ranks) == ("tt-als", (1, 3, 3, 1))
    assert fit.error < 1.01 * BEST


def test_progress_goes_to_standard_error_only_when_asked(capsys):
    st.decompose(X, 3, method="tt-ts", max_sweeps=2)
    assert capsys.readouterr() == ("", "")
    st.decompose(X, 3, method="tt-ts", max_sweeps=2, progress=True)
    assert "pass" in capsys.readouterr().err
