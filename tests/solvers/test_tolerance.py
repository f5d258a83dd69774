"""Ranks chosen for an accuracy."""

import numpy as np
import pytest
from kernels.operands import LAYOUTS
from tensors import METHODS, as_sparse, assert_honest, field, low_rank, svd_train, true_error

import sketchtt as st
from sketchtt import tuning
from sketchtt.solvers.sketched.fitting import Fitter
from sketchtt.solvers.svd.trimming import realigned
from sketchtt.sources.dense.array import ArraySource


def smooth(shape):
    axes = np.meshgrid(*(np.linspace(0, 1, n) for n in shape), indexing="ij", sparse=True)
    return 1 / (1 + sum(axes))


@pytest.mark.parametrize("tol", [0.5, 0.1, 0.01])
@pytest.mark.parametrize("shape", [(200, 150), (90, 100, 110), (120, 130, 3), (7000, 8, 9), (6,) * 7])
def test_the_error_is_met_with_no_more_parameters_than_tt_svd(shape, tol):
    x = field(shape)
    fit = st.decompose(x, tol=tol, rng=0)
    assert assert_honest(fit, x) <= tol
    assert fit.train.n_parameters <= 1.05 * st.decompose(x, tol=tol, method="tt-svd").train.n_parameters


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("shape", [(70, 64, 3, 20), (5, 400, 2, 70), (2,) * 7 + (500, 3, 2)])
def test_layouts_and_either_end(shape, layout):
    x = field(shape, slope=1.8)
    fit = st.decompose(LAYOUTS[layout](x), tol=0.03, rng=0)
    assert assert_honest(fit, x) <= 0.03
    assert fit.train.n_parameters <= 1.01 * st.decompose(x, tol=0.03, rng=0).train.n_parameters


# On each side of every change of arithmetic: single precision, Gram matrices in double, and QR.
@pytest.mark.parametrize("tol", [8e-3, 6e-3, 8e-5, 6e-5, 1e-6, 6e-7])
@pytest.mark.parametrize("kind", ["real", "complex", "repeated columns", "offset"])
def test_a_dense_spectrum_lands_just_within_the_tolerance(kind, tol):
    shape = (64, 70, 72)
    noise = low_rank(shape, 1, 30.0, seed=3) / 30
    if kind == "repeated columns":
        noise = np.repeat(noise[..., :6], 12, axis=2)
    signal = np.ones(shape) if kind in ("offset", "repeated columns") else low_rank(shape, 2)
    x = (signal + 1.5 * tol * noise) * (1 + 2j if kind == "complex" else 1)
    fit = st.decompose(x, tol=tol, rng=0)
    assert 0.95 * tol < assert_honest(fit, x) <= tol


def without_samples(monkeypatch):
    monkeypatch.setattr(tuning.Costs, "gather", np.inf)


@pytest.mark.parametrize("axes", [(0, 1, 2), (2, 1, 0)])
@pytest.mark.parametrize(("factor", "order"), [(1, "C"), (1, "F"), (1j, "C"), (1e-100, "C"), (1e25, "C")])
def test_a_sample_of_the_cheaper_end_gives_the_first_basis(monkeypatch, axes, factor, order):
    # The long mode has the low rank.
    x = np.einsum("ia,ajk->ijk", field((190, 4)), field((4, 120, 130), slope=0.7))
    x = np.asarray(factor * (x + 0.01 * x.std() * low_rank(x.shape, 1, 9.0) / 9).transpose(axes), order=order)
    sides, sampled_gram = [], ArraySource.sampled_gram

    def spy(source, modes, *more):
        sides.append(modes)
        return sampled_gram(source, modes, *more)

    monkeypatch.setattr(ArraySource, "sampled_gram", spy)
    fit = st.decompose(x, tol=0.05, rng=0)
    assert sides == [range(2, 3) if axes[0] else range(1)]
    assert fit.passes == 1 or abs(factor) != 1
    assert assert_honest(fit, x) <= 0.05
    without_samples(monkeypatch)
    assert fit.train.n_parameters <= 1.02 * st.decompose(x, tol=0.05, rng=0).train.n_parameters
    assert len(sides) == 1


@pytest.mark.parametrize("tol", [0.1, 1e-5])
def test_a_sample_that_misses_a_heavy_fibre_is_given_up(monkeypatch, tol):
    x = smooth((60, 70, 80))
    x[:, 33, 44] += 2 * tol * np.linalg.norm(x) * np.random.default_rng(0).standard_normal(60) / 60**0.5
    fit = st.decompose(x, tol=tol, rng=0)
    assert assert_honest(fit, x) <= tol
    without_samples(monkeypatch)
    exact = st.decompose(x, tol=tol, rng=0)
    assert (fit.train.ranks, fit.passes) == (exact.train.ranks, exact.passes + 1)


@pytest.mark.parametrize("value", [np.nan, np.inf])
@pytest.mark.parametrize("factor", [1, 1j])
def test_a_bad_cell_outside_the_sample_is_refused(value, factor):
    x = factor * smooth((60, 70, 80))
    x[5, 33, 44] = value
    with pytest.raises(ValueError, match=r"position \(5, 33, 44\)"):
        st.decompose(x, tol=0.01)


def test_a_small_error_at_a_loose_tolerance_is_known_from_one_read():
    x = low_rank((8,) * 7, 1, 1e-3)
    fit = st.decompose(x, tol=0.1, rng=0)
    assert fit.passes == 1 and assert_honest(fit, x) == pytest.approx(fit.error, rel=1e-4)


@pytest.mark.parametrize("on_right", [False, True])
def test_realigning_keeps_the_tensor_and_sorts_the_energy(on_right):
    rng = np.random.default_rng(0)
    cores = [rng.normal(size=(*shape, 2)) @ [1, 1j] for shape in [(1, 5, 4), (4, 6, 3), (3, 7, 1)]]
    turned = realigned(cores, 1, on_right, 1)
    np.testing.assert_allclose(st.TensorTrain(turned).to_array(), st.TensorTrain(cores).to_array())
    before, after = (
        np.moveaxis(own[1], 2 * on_right, 0).reshape(4 - on_right, -1) for own in (cores, turned)
    )
    np.testing.assert_allclose(np.linalg.norm(after, axis=1), np.linalg.svd(before, compute_uv=False))


def test_a_file_gets_the_ranks_of_the_array_beside_a_large_offset(tmp_path):
    np.save(
        path := tmp_path / "x.npy", x := 1e5 + smooth((64, 64, 64)) + 0.01 * low_rank((64,) * 3, 1, 9.0) / 9
    )
    stored, loaded = (st.decompose(data, tol=9.5e-8, memory="2MB", rng=0) for data in (path, x))
    assert stored.method == "two-pass" and assert_honest(stored, x) <= 9.5e-8
    assert stored.train.n_parameters <= 1.05 * loaded.train.n_parameters


def test_a_hopeless_tolerance_on_a_sketch_gets_one_quick_fit(monkeypatch):
    x, tried, sweep = low_rank((200, 20, 24), 1, 9.0), [], Fitter._sweep
    monkeypatch.setattr(
        Fitter, "_sweep", lambda self, bonds, init: tried.append(bonds) or sweep(self, bonds, init)
    )
    with pytest.warns(st.AccuracyWarning, match="larger sketch_size"):
        st.decompose(iter(x), tol=0.01, axis=0, sketch_size=8192, rng=0)
    assert len(tried) == 1 and tried[0][1] * tried[0][2] <= tuning.OnePass.quick_unknowns


def test_noise_that_fits_the_tolerance_is_dropped():
    x = low_rank((60, 60, 60), 4, 0.01)
    assert (
        st.decompose(x, tol=0.0102, rng=0).train.n_parameters <= 1.3 * svd_train(x, (1, 4, 4, 1)).n_parameters
    )


@pytest.mark.parametrize(("dtype", "tol"), [(np.float32, 1e-8), (np.float64, 1e-16)])
def test_ranks_stop_at_the_rounding_of_the_data(dtype, tol):
    x = smooth((70, 70, 70))
    with pytest.warns(st.AccuracyWarning, match="rounding level"):
        fit = st.decompose(x.astype(dtype), tol=tol, rng=0)
    assert max(fit.train.ranks) <= max(svd_train(x, tol=4 * np.finfo(dtype).eps).ranks) + 2
    assert true_error(x, fit.train) < 30 * np.finfo(dtype).eps


def test_an_uneven_budget_beats_the_even_one():
    x = np.stack([field((100, 100), seed) for seed in range(3)], axis=-1)
    assert st.decompose(x, tol=0.1, rng=0).train.n_parameters < 0.9 * svd_train(x, tol=0.1).n_parameters


@pytest.mark.parametrize("tol", [1e-3, 1e-6, 1e-9, 1e-12])
@pytest.mark.parametrize("shape", [(300, 400), (80, 90, 100), (4,) * 9])
def test_tiny_tolerances_on_smooth_functions(shape, tol):
    x = smooth(shape)
    fit, reference = st.decompose(x, tol=tol, rng=0), svd_train(x, tol=tol)
    assert assert_honest(fit, x) <= tol
    assert fit.train.n_parameters <= 1.1 * reference.n_parameters
    assert st.decompose(x, tol=tol, method="tt-svd").train.ranks == reference.ranks


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("wrap", [np.asarray, as_sparse, lambda x: svd_train(x, tol=1e-14)])
def test_every_method_meets_a_tolerance(method, wrap):
    x = field((22, 20, 24), slope=2) * (1 + 2j)
    fit = st.decompose(wrap(x), tol=0.05, method=method, rng=0, max_sweeps=4)
    assert assert_honest(fit, x) <= 0.05
    assert fit.train.n_parameters <= 1.3 * svd_train(x, tol=0.05).n_parameters


def test_the_rank_rises_as_the_tolerance_falls():
    grid = np.linspace(0, 1, 32)
    x = np.exp(-np.outer(grid, grid))
    loose, tight = (st.decompose(x, tol=tol).train for tol in (1e-3, 1e-14))
    assert loose.ranks[1] < tight.ranks[1]
    assert true_error(x, loose) <= 1e-3
    assert true_error(x, tight) <= 1e-14


@pytest.mark.parametrize("method", METHODS)
def test_a_cap_that_is_too_low_is_reported(method):
    x = field((30, 30, 30))
    with pytest.warns(st.AccuracyWarning, match="not reached.*cap on the rank"):
        fit = st.decompose(x, 3, tol=1e-3, method=method, rng=0, max_sweeps=3)
    assert (fit.stop_reason, fit.train.ranks) == ("tol not reached", (1, 3, 3, 1))
    assert_honest(fit, x)


def test_single_precision_cannot_reach_every_tolerance():
    with pytest.warns(st.AccuracyWarning, match="rounding level of float32"):
        st.decompose(smooth((20, 20, 20)).astype(np.float32), tol=1e-12)


def test_a_tolerance_from_a_sketch():
    x = field((60, 50, 40), slope=1.6)
    sketch = st.Sketch(x.shape, 1024, rng=0).add(x)
    fit = st.decompose(sketch, tol=0.1, rng=0)
    assert assert_honest(fit, x) <= 0.1
    assert fit.train.n_parameters <= 1.5 * svd_train(x, tol=0.1).n_parameters
    with pytest.warns(st.AccuracyWarning, match="larger sketch_size"):
        assert st.decompose(sketch, tol=1e-4, rng=0).stop_reason == "tol not reached"


@pytest.mark.parametrize("method", METHODS)
def test_exact_ranks_are_found(method):
    assert st.decompose(low_rank((20, 30, 25), 3), tol=1e-8, method=method, rng=0).train.ranks == (1, 3, 3, 1)
    assert st.decompose(np.zeros((20, 30, 25)), tol=1e-8, method=method, rng=0).train.ranks == (1, 1, 1, 1)


@pytest.mark.filterwarnings("ignore::sketchtt.AccuracyWarning")
def test_a_cap_is_not_broken_to_meet_the_tolerance():
    rng = np.random.default_rng(0)
    x = st.TensorTrain([rng.normal(size=shape) for shape in [(1, 24, 3), (3, 20, 3), (3, 16, 1)]]).to_array()
    fit = st.decompose(x, 2, tol=0.5, rng=0)
    assert (fit.train.ranks, fit.stop_reason) == ((1, 2, 2, 1), "tol not reached")
