"""Moving gaps in data that is too large to load: the reads, and the stand-in that saves them."""

import itertools

import cases
import numpy as np
import pytest
from tensors import Counted, low_rank

import sketchtt as st
from sketchtt._support.tiling import tile
from sketchtt.solvers.gaps.cutting import smallest_corner
from sketchtt.sources.gaps.boxes import GapBoxes
from sketchtt.sources.gaps.steps import step_between
from sketchtt.sources.gaps.tangent import Tangent, left_orthogonal, right_orthogonal, tangent_space, values_in
from sketchtt.train.ranks import count_parameters

pytestmark = pytest.mark.filterwarnings("ignore:there is no known cell")


def rms(values):
    return np.sqrt(np.mean(np.abs(values) ** 2))


def dense(cores):
    return st.TensorTrain(cores).to_array()


def complex_cores(shape, rank, seed):
    rng = np.random.default_rng(seed)
    real, imaginary = (cases.random_train(shape, rank, rng).cores for _ in range(2))
    return [a + 1j * b for a, b in zip(real, imaginary, strict=True)]


def kelvins(shape, unit=1):
    """A train of rank 4 with a large mean, and noise of 0.05."""
    x = low_rank(shape, 3, 0.0)
    return unit * (280 + x / x.std() + 0.05 * np.random.default_rng(7).standard_normal(shape))


@pytest.mark.parametrize("goal", [{"rank": 4}, {"rmse": 0.055}])
@pytest.mark.parametrize(
    ("shape", "order", "unit", "is_scattered"),
    [((60, 50, 40), "C", 1, False), ((60, 50, 40), "C", 1j, True), ((30, 12, 20, 16), "F", 1, False)],
)
def test_ten_reads_reach_the_noise(tmp_path, shape, order, unit, is_scattered, goal):
    x = kelvins(shape, unit)
    gaps = cases.sampled(x, 0.5)[1] if is_scattered else cases.clouded(x, 0.3).mask
    np.save(tmp_path / "x.npy", np.asarray(np.where(gaps, np.nan, x), order=order))
    fit = st.decompose(tmp_path / "x.npy", missing=np.nan, memory=x.nbytes, rng=0, **goal)
    residual = x - fit.train.to_array()
    assert fit.passes <= 10 and max(fit.train.ranks) == 4
    assert fit.rmse == pytest.approx(rms(residual[~gaps]), rel=1e-9) and not fit.error_is_estimate
    assert fit.rmse <= goal.get("rmse", 0.0505) and rms(residual[gaps]) < 0.07


def test_few_reads_match_sweeps_on_the_data_and_repeat():
    x = cases.clouded(280 + cases.power_law((60, 30, 40), 1.5), 0.4)
    data, options = Counted(x.data), {"missing": x.mask, "memory": 500_000, "rng": 0}
    fit = st.decompose(data, 6, **options)
    assert data.cells == fit.passes * x.size and fit.passes <= 10
    swept, again = st.decompose(data, 6, method="tt-als", **options), st.decompose(data, 6, **options)
    assert swept.passes > 25 and fit.error <= 1.01 * swept.error
    assert all(map(np.array_equal, fit.train.cores, again.train.cores))


def test_a_tight_tolerance_does_not_raise_the_ranks_of_exact_data():
    x = cases.clouded(cases.synthetic(0, shape=(60, 50, 40), rank=4), 0.3)
    fit = st.decompose(Counted(x.data), tol=1e-8, missing=x.mask, memory=500_000, rng=0)
    assert fit.error <= 1e-8 and max(fit.train.ranks) <= 5


def test_caps_that_put_a_tolerance_out_of_reach_give_the_fit_at_those_ranks():
    x = cases.clouded(kelvins((40, 30, 20)), 0.3)
    options = {"missing": x.mask, "memory": 100_000, "rng": 0}
    with pytest.warns(st.AccuracyWarning):
        fit = st.decompose(Counted(x.data), 3, rmse=0.01, **options)
    assert fit.error <= 1.01 * st.decompose(Counted(x.data), 3, **options).error


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("shape", [(7, 6), (5, 4, 3, 6)])
def test_a_projection_keeps_what_a_sweep_needs(shape, order):
    cores, other = right_orthogonal(complex_cores(shape, 2, 0), 1), complex_cores(shape, 3, 1)
    space, x = tangent_space(cores, np.dtype(complex), 1), dense(other)
    by_boxes, whole = Tangent(space), Tangent(space)
    for box in tile(shape, 30):
        by_boxes.add_box(values_in(other, box, order == "F"), box)
    whole.add_train(other, 1.0)
    for k, vector in itertools.product(range(len(shape)), [by_boxes.vector(), whole.vector()]):
        near = [*cores[:k], complex_cores(shape, 2, 2)[k], *cores[k + 1 :]]
        expected = np.vdot(dense(near), x)
        assert np.vdot(near[k], vector.contractions().around(near, k)) == pytest.approx(expected)


def test_a_tiny_step_survives_single_precision():
    start = complex_cores((5, 4, 6), 3, 0)
    end = [a + 1e-9 * b for a, b in zip(start, complex_cores((5, 4, 6), 3, 1), strict=True)]
    step = step_between(left_orthogonal(start, 1), right_orthogonal(end, 1), np.dtype("c8"), 1)
    expected = dense(end) - dense(start)
    assert step.length == pytest.approx(np.linalg.norm(expected), rel=1e-4)
    assert rms(step.length * dense(step.cores) - expected) < 1e-4 * rms(expected)


@pytest.mark.parametrize("room", [0, 10**6])
def test_boxes_cover_the_gaps(room):
    x = cases.clouded(kelvins((20, 15, 10)), 0.1)
    gaps = st.decompose(Counted(x.data), 1, missing=x.mask, memory=10_000, max_sweeps=1, rng=0).gaps
    boxes, found = GapBoxes(gaps, 500, room), np.zeros(x.shape, int)
    for k in range(len(boxes)):
        box, mask = boxes[k]
        found[box] += mask
    assert len(boxes) > 1 and np.array_equal(found, x.mask)


@pytest.mark.parametrize("share", [0.02, 0.1])
def test_a_cut_stays_within_its_loss_and_beats_rounding(share):
    train = st.decompose(cases.power_law((12, 30, 8), 1.0), 8, rng=0).train
    x = train.to_array()
    cut = smallest_corner(left_orthogonal(list(train.cores), 1), train.ranks, share**2 * np.sum(x**2), 1)
    assert rms(x - dense(cut)) <= share * rms(x)
    assert sum(core.size for core in cut) <= count_parameters(x.shape, train.round(tol=share).ranks)
