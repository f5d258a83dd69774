"""Completion predicts the cells that it has not seen, and says how well."""

import warnings

import cases
import numpy as np
import pytest
from tensors import Counted, field, low_rank

import sketchtt as st

pytestmark = pytest.mark.filterwarnings("error::sketchtt.AccuracyWarning")


def error_on(x, cells, values):
    return np.linalg.norm((x - values)[cells]) / np.linalg.norm(x[cells])


def completed(x, share, seed=0, truth=None, **options):
    """Return the fit to a sample of `x`, and its error on the other cells."""
    entries, unseen = cases.sampled(x, share, seed + 100)
    fit = st.decompose(entries, missing="unlisted", rng=seed, **options)
    return fit, error_on(x if truth is None else truth, unseen, fit.train.to_array())


def sampled_function(function, order, count, seed=0, **options):
    """Complete a function on 10 points an axis, and return the fit and its error on fresh cells."""
    given, fresh = np.random.default_rng(seed).integers(10, size=(2, order, count))
    entries = st.SparseTensor(given, function(given / 9), (10,) * order)
    fit, truth = st.decompose(entries, missing="unlisted", rng=seed, **options), function(fresh / 9)
    return fit, np.linalg.norm(fit.train[tuple(fresh)] - truth) / np.linalg.norm(truth)


def is_honest(fit, error):
    return 0.67 < fit.validation_error / error < 1.5


@pytest.mark.parametrize(("goal", "most"), [({"rank": 15}, 0.09), ({}, 0.09), ({"tol": 0.05}, 0.11)])
def test_a_scene_from_few_cells(goal, most):
    pytest.importorskip("tensorly")
    fit, error = completed(cases.pines(), 0.02, **goal)
    assert error < most and is_honest(fit, error) and fit.error <= goal.get("tol", 1)


@pytest.mark.usefixtures("shared_data")
@pytest.mark.parametrize(
    ("name", "share", "rank", "most"), [("aminoacid", 0.05, 3, 0.05), ("nyc_taxi", 0.02, None, 0.5)]
)
def test_real_counts_and_spectra(name, share, rank, most):
    fit, error = completed(cases.frostt(name), share, rank=rank)
    assert error < most and is_honest(fit, error)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("rank", [10, None])
def test_a_rank_is_only_a_cap(rank, is_complex):
    clean, noisy = (low_rank((20,) * 4, 3, noise, is_complex=is_complex) for noise in (0, 0.1))
    fit, error = completed(noisy, 0.03, truth=clean, rank=rank)
    assert fit.train.ranks == (1, 3, 3, 3, 1) and error < 0.06


@pytest.mark.parametrize("seed", range(3))
def test_too_few_cells_give_the_mean_and_say_so(seed):
    with pytest.warns(st.AccuracyWarning, match="no better than the mean"):
        fit, error = completed(low_rank((20,) * 4, 3, seed=seed), 0.007, seed, rank=3)
    assert fit.stop_reason == "stalled" and error < 1.01 and is_honest(fit, error)


def test_a_tolerance_that_only_noise_can_meet_does_little_harm():
    clean, noisy = (low_rank((20,) * 4, 3, noise) for noise in (0, 0.1))
    fit, error = completed(noisy, 0.03, truth=clean, tol=0.03)
    assert fit.error <= 0.03 and error < 0.07


@pytest.mark.parametrize(
    ("shape", "rank", "share", "cap"),
    [
        ((20,) * 4, 3, 0.025, 3),
        ((6,) * 5, 2, 0.06, 2),
        ((60, 60, 60), 12, 0.1, None),
        ((60, 60, 60), 5, 0.35, None),
        ((60, 60, 60), 5, 0.35, 20),
    ],
)
def test_exact_data_stays_exact(shape, rank, share, cap):
    fit, error = completed(low_rank(shape, rank), share, rank=cap)
    assert error < 1e-10 and fit.validation_error < 1e-10 and max(fit.train.ranks) == rank


@pytest.mark.parametrize("seed", range(3))
def test_a_sum_of_many_variables(seed):
    fit, error = sampled_function(lambda x: (x - 0.5).sum(axis=0), 30, 10_000, seed, rank=2)
    assert error < 1e-10 and fit.validation_error < 1e-10 and fit.stop_reason == "converged"


def test_a_product_of_many_variables():
    fit, error = sampled_function(lambda x: -(0.5 + x).prod(axis=0), 30, 3000)
    assert error < 1e-10 and max(fit.train.ranks) == 1


def test_more_cells_than_a_float_can_count(tmp_path):
    given, fresh = np.random.default_rng(0).integers(10, size=(2, 320, 20_000))
    entries = st.SparseTensor(given, np.exp(given.mean(axis=0)))
    st.decompose(entries, missing="unlisted", rng=0).save(tmp_path / "fit.npz")
    np.testing.assert_allclose(st.load(tmp_path / "fit.npz")[tuple(fresh)], np.exp(fresh.mean(axis=0)))


def test_indices_that_are_never_used_do_no_harm():
    x = low_rank((20,) * 4, 3)
    entries, _ = cases.sampled(x, 0.04)
    spread = st.SparseTensor(50 * entries.coords, entries.values, (1000,) * 4)
    with pytest.warns(UserWarning, match="no known cell in slice"):
        fit = st.decompose(spread, missing="unlisted", rng=0)
    np.testing.assert_allclose(fit.train[::50, ::50, ::50, ::50], x, atol=1e-9)


def test_neighbouring_slices_help_only_where_they_are_alike():
    x = field((60, 50, 40), slope=1.5)
    shuffled = x[np.ix_(*map(np.random.default_rng(0).permutation, x.shape))]
    (_, smooth), (fit, rough) = completed(x, 0.01, rank=6), completed(shuffled, 0.01, rank=6)
    assert smooth < 0.7 * rough < 0.7 and is_honest(fit, rough)


@pytest.mark.parametrize("share", [0.1, 0.5])
def test_a_ridge_can_be_set(share):
    x = low_rank((40, 40, 40), 3, 0.5)
    (plain, _), (chosen, least), (strong, _) = (completed(x, share, rank=3, ridge=r) for r in (0, None, 30))
    assert plain.error <= chosen.error < strong.error and least < 0.6


@pytest.mark.parametrize("known", [0.2, 0.6])
def test_clouds_are_judged_by_patches_and_not_by_single_cells(known):
    x = field((64, 64, 64), slope=1.0)
    clouds = cases.red_noise(x.shape, 1, cutoff=0.1)
    gaps = clouds > np.quantile(clouds, known)
    fit = st.decompose(x, 12, missing=gaps, rng=0)
    error = error_on(x, gaps, fit.train.to_array())
    assert is_honest(fit, error) and error < error_on(x, gaps, x[~gaps].mean())


def test_missing_pixels_are_not_taken_for_land():
    x = field((100, 100, 3), slope=1.0)
    gaps = np.broadcast_to(np.random.default_rng(0).random((100, 100, 1)) < 0.6, x.shape)
    fit = st.decompose(x, 40, missing=gaps, rng=0)
    assert is_honest(fit, error_on(x, gaps, fit.train.to_array()))


def land_along(axis, length):
    land = cases.clouded(field((40, 50)), 0.4).mask
    return np.repeat(np.expand_dims(land, axis), length, axis)


@pytest.mark.parametrize(
    "gaps",
    [
        land_along(0, 30),
        land_along(1, 30),
        land_along(0, 3),
        np.random.default_rng(0).random((30, 40, 50)) < 0.1,
        np.broadcast_to(np.random.default_rng(0).random((40, 50)) < 0.3, (30, 40, 50)),
    ],
)
def test_land_and_rare_gaps_hold_nothing_out_unless_the_rank_is_open(gaps):
    x = low_rank(gaps.shape, 2, 0.1)
    fit = st.decompose(x, 3, missing=gaps, rng=0)
    assert fit.validation_error is None and fit.train.ranks == (1, 3, 3, 1)
    assert st.decompose(x, missing=gaps, rng=0).validation_error < 1


def test_only_gaps_allow_the_rank_to_be_left_out():
    x = low_rank((20, 20, 20), 2)
    unread = Counted(x)
    for data, options in [(x, {}), (x, {"missing": np.nan}), (unread, {}), (iter(x), {"axis": 0})]:
        with pytest.raises(ValueError, match="give rank, tol or both"):
            st.decompose(data, **options)
    assert unread.cells == 0
    with pytest.raises(ValueError, match="must fit in memory"):
        st.decompose(Counted(x), missing=x > 0, memory=20_000)


def test_a_start_may_have_seen_every_cell_so_no_error_is_claimed():
    x = low_rank((20, 20, 20), 2, 0.1)
    first, error = completed(x, 0.2, rank=2)
    for init in (first, "random"):
        again, new_error = completed(x, 0.2, rank=2, init=init)
        assert again.validation_error is None and new_error == pytest.approx(error, rel=0.05)


def test_the_validation_error_is_shown():
    fit, _ = completed(low_rank((20, 20, 20), 2, 0.1), 0.2)
    figure = f"{fit.validation_error:.4g}"
    assert "validation_error" in repr(fit) and figure in fit._repr_html_()
    assert "validation" not in st.decompose(np.eye(3), 1)._repr_html_()
    pytest.importorskip("matplotlib")
    legend = st.plot.summary(fit).axes[0].get_legend()
    assert any(f"validation error {figure}" in text.get_text() for text in legend.get_texts())


def test_a_tolerance_out_of_reach_does_not_spoil_the_predictions():
    with pytest.warns(st.AccuracyWarning) as caught:
        fit, error = completed(low_rank((20,) * 4, 3), 0.007, rank=3, tol=0.01)
    assert "tol=0.01 was not reached" in str(caught[0].message)
    assert fit.stop_reason == "tol not reached" and error < 1.05


@pytest.mark.parametrize("shape", [(200, 200, 1), (1, 200, 200), (200, *(1,) * 62, 200)])
def test_modes_of_length_one_in_a_refilled_array(shape):
    x = low_rank((200, 200), 2).reshape(shape)
    fit = st.decompose(x, 2, missing=np.random.default_rng(0).random(shape) < 0.4, rng=0)
    assert st.relative_error(x, fit) < 1e-9 and fit.validation_error < 1e-9


def test_a_huge_known_cell_does_not_flatter_the_estimate():
    x = low_rank((30, 30, 30), 3, 0.3)
    gaps = np.random.default_rng(0).random(x.shape) > 0.2
    x[tuple(np.argwhere(~gaps)[100])] = 1e4
    with warnings.catch_warnings(action="ignore"):
        assert st.decompose(x, 3, missing=gaps, rng=0).validation_error > 0.25


def test_a_strong_ridge_gives_way_to_a_tolerance():
    fit, error = completed(285 + low_rank((30, 30, 30), 3, 0.05), 0.2, rmse=0.1, ridge=1e6)
    assert fit.rmse <= 0.1 and error < 0.5 / 285


@pytest.mark.parametrize("cell", [500, 1100])
def test_the_spikes_that_an_outlier_causes_are_limited(cell):
    x, gaps = low_rank((30, 30, 30), 3, 0.05), np.random.default_rng(2).random((30, 30, 30)) > 0.2
    x[tuple(np.argwhere(~gaps)[cell])] = 100
    with warnings.catch_warnings(action="ignore"):
        assert error_on(x, gaps, st.decompose(x, 3, missing=gaps, rng=0).train.to_array()) < 1.6


def test_a_noisy_matrix_from_barely_enough_cells():
    fit, error = completed(low_rank((200, 300), 5, 0.1), 0.06, rank=5)
    assert error < 0.4 and is_honest(fit, error)
