"""Tensors whose energy lies on a few cells, which collide in a sketch and tie in a spectrum."""

import numpy as np
import pytest
from tensors import METHODS, as_sparse, assert_honest, best_error, low_rank, true_error

import sketchtt as st

FALLING = 1 / np.sqrt(1 + np.arange(120))


def diagonal(values, order=3, permuted=False):
    rng, n = np.random.default_rng(0), len(values)
    x = np.zeros((n,) * order, values.dtype)
    x[tuple(rng.permutation(n) if permuted else np.arange(n) for _ in range(order))] = values
    return x


def tail(values, rank):
    """The least error for a diagonal of falling `values`."""
    return np.linalg.norm(values[rank:]) / np.linalg.norm(values)


@pytest.mark.parametrize(("method", "factor"), [("auto", 1.01), ("one-pass", 1.25)])
@pytest.mark.parametrize(("values", "permuted"), [(FALLING, False), (FALLING, True), (np.ones(120), False)])
def test_diagonals_come_near_the_best_error(method, factor, values, permuted):
    x = diagonal(values, permuted=permuted)
    for seed in range(6):
        fit = st.decompose(x, 20, method=method, rng=seed)
        assert assert_honest(fit, x) <= min(factor * tail(values, 20), 1)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.filterwarnings("ignore::sketchtt.AccuracyWarning")
def test_no_method_does_worse_than_zeros(method):
    noise = np.random.default_rng(0).standard_normal((70, 70, 70))
    for x in (diagonal(FALLING[:70]), diagonal(np.ones(70)), noise):
        for seed in range(3):
            assert true_error(x, st.decompose(x, 5, method=method, rng=seed).train) <= 1 + 1e-12


@pytest.mark.parametrize(
    "decompose",
    [
        lambda x, **options: st.decompose(x, 6, method="one-pass", hashes="independent", **options),
        lambda x, **options: st.decompose(as_sparse(x), 6, method="one-pass", **options),
        lambda x, **options: st.decompose(iter(x), 6, axis=0, **options),
        lambda x, **options: st.decompose(st.sketch(x, rank=6, **options), 6, **options),
    ],
)
@pytest.mark.parametrize(("length", "order", "phase"), [(60, 3, 0), (60, 3, 1j), (24, 4, 0)])
def test_one_pass_on_every_kind_of_input(decompose, length, order, phase):
    values = 0.6 ** np.arange(length) * np.exp(phase * np.arange(length))
    x = diagonal(values, order, permuted=True)
    fits = [decompose(x, rng=seed) for seed in range(4)]
    assert max(assert_honest(fit, x) for fit in fits) <= 1.1 * tail(values, 6)


@pytest.mark.parametrize("phase", [1, 1j])
def test_one_pass_on_a_sparse_tensor_whose_sketches_stay_sparse(phase):
    values, rng = 0.8 ** np.arange(300), np.random.default_rng(0)
    x = st.SparseTensor([rng.permutation(5000)[:300] for _ in range(3)], phase * values, (5000,) * 3)
    fits = [st.decompose(x, 12, method="one-pass", sketch_size=600, rng=seed) for seed in range(4)]
    assert max(st.relative_error(x, fit) for fit in fits) <= 1.1 * tail(values, 12)
    assert any("heavy cells" in fit.reason for fit in fits)


def test_one_pass_meets_a_tolerance_on_heavy_cells_above_a_smooth_field():
    x = diagonal(0.7 ** np.arange(80), permuted=True) + 1e-3 * low_rank((80, 80, 80), 2)
    for seed in range(3):
        fit = st.decompose(x, tol=0.01, method="one-pass", sketch_size=1024, rng=seed)
        assert assert_honest(fit, x) <= 0.01 and max(fit.train.ranks) <= 20


def test_one_pass_finds_heavy_cells_beneath_a_strong_background():
    x = diagonal(0.5 ** np.arange(80), permuted=True) + low_rank((80, 80, 80), 2)
    best = best_error(x, (1, 10, 10, 1))
    for seed in range(4):
        assert assert_honest(st.decompose(x, 10, method="one-pass", rng=seed), x) <= 1.1 * best


@pytest.mark.parametrize("axis", [0, 1, 2])
def test_one_pass_on_a_few_heavy_fibres(axis):
    weights = 0.5 ** np.arange(80)
    fibres = weights[:, None] * np.random.default_rng(0).standard_normal((80, 80))
    x = np.moveaxis(np.eye(80)[:, :, None] * fibres, 2, axis)
    best = best_error(x, (1, 10, 10, 1))
    for seed in range(4):
        assert assert_honest(st.decompose(x, 10, method="one-pass", rng=seed), x) <= 1.1 * best


def test_a_train_with_heavy_cells_of_its_own_stays_exact():
    x = np.einsum("ia,ja,ka->ijk", *np.random.default_rng(0).standard_cauchy((3, 80, 3)))
    assert assert_honest(st.decompose(x, 3, method="one-pass", rng=0), x) < 1e-11


def test_two_passes_warn_where_auto_sweeps():
    x = diagonal(np.ones(120))
    with pytest.warns(st.AccuracyWarning, match="more than 1% above TT-SVD's"):
        assert st.decompose(x, 20, method="two-pass", rng=0).passes == 2
    fit = st.decompose(x, 20, rng=0)
    assert fit.method == "tt-als" and "sweeps followed" in fit.reason


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("shape", [(100, 100, 100), (3000, 7, 8), (80, 80), (10, 8, 12, 5)])
def test_a_floor_of_noise_gives_no_warning(shape):
    x = low_rank(shape, 3, 0.3)
    fit = st.decompose(x, 6, method="two-pass", rng=0)
    assert fit.error <= 1.01 * best_error(x, fit.train.ranks)
