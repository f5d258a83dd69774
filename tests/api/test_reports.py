"""What a fit says of itself, and the warnings about arguments that do nothing."""

import gc
import weakref

import numpy as np
import pytest
from tensors import as_sparse, assert_honest, best_error, field, low_rank

import sketchtt as st

X = low_rank((30, 30, 30), 3, 0.1)


@pytest.mark.parametrize("method", ["tt-random", "tt-ts", "tt-als"])
def test_the_method_is_the_one_that_made_the_train(method):
    x = field((40, 40, 40))
    direct = st.decompose(x, tol=0.1, rng=0)
    fit = st.decompose(x, tol=0.1, method=method, rng=0)
    is_start = np.allclose(fit.train.to_array(), direct.train.to_array(), rtol=0, atol=1e-9 * np.abs(x).max())
    assert fit.method == (direct.method if is_start else method)
    assert is_start == (method != "tt-als") == ("start" in fit.reason)


def test_a_stop_tol_of_zero_is_not_the_default():
    x = field((20, 20, 20))
    default, zero = (st.decompose(x, 4, method="tt-als", stop_tol=s, max_sweeps=30, rng=0) for s in (None, 0))
    assert default.sweeps < 15 < zero.sweeps


@pytest.mark.parametrize(
    "options", [{"init": "zeros"}, {"sigma": 1.0}, {"max_sweeps": 2}, {"callback": print}, {"stop": "never"}]
)
def test_steering_a_small_one_pass_run_gives_a_warning(options):
    with pytest.warns(UserWarning, match=f"{next(iter(options))} has no effect here"):
        fit = st.decompose(X, 5, method="one-pass", rng=0, **options)
    assert (fit.method, fit.passes, fit.sweeps) == ("one-pass", 1, 0)


@pytest.mark.parametrize("call", [st.sketch, st.decompose])
@pytest.mark.parametrize("options", [{"axis": 0}, {"memory": "1MiB"}])
def test_options_of_other_inputs_give_a_warning(call, options):
    with pytest.warns(UserWarning, match=f"{next(iter(options))} has no effect here"):
        call(as_sparse(X), rank=3, rng=0, **options)


@pytest.mark.filterwarnings("error")
def test_options_in_use_give_none():
    fit = st.decompose(X, 3, method="tt-ts", sigma=1.0, max_sweeps=2, sketch_size=99, hashes="independent")
    assert fit.sweeps == 2


def test_one_pass_lets_go_of_its_input_without_a_collection():
    x = low_rank((90, 90, 90), 3, 0.1)
    alive = weakref.ref(x)
    gc.disable()
    try:
        st.decompose(x, 3, method="one-pass", rng=0)
        del x
        assert alive() is None
    finally:
        gc.enable()


def test_too_little_memory_costs_passes_or_gives_a_warning(monkeypatch, tmp_path):
    monkeypatch.setattr("sketchtt.tuning.Memory.small_bytes", 0)
    x = field((200, 50, 50), slope=0.8)
    np.save(path := tmp_path / "x.npy", x)
    best = best_error(x, (1, 8, 8, 1))
    fit = st.decompose(path, 8, memory="800kB", rng=0)
    assert assert_honest(fit, x) <= 1.01 * best and fit.passes > 2
    with pytest.warns(st.AccuracyWarning, match="more memory"):
        assert assert_honest(st.decompose(path, 8, memory="300kB", rng=0), x) > 1.01 * best
