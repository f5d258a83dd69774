import numpy as np
import pytest
import tensors
from numpy.testing import assert_allclose, assert_array_equal

import sketchtt as st
from sketchtt.train.expansion import fill_gaps


def normal(rng, shape, dtype):
    return tensors.normal(rng, shape, np.dtype(dtype).kind == "c").astype(dtype)


@pytest.mark.parametrize("dtype", ["u1", "u2", "f4", "f8"])
@pytest.mark.parametrize("result", ["f4", "f8"])
def test_known_cells_are_copied_and_gaps_become_zeros(build, dtype, result):
    rng = np.random.default_rng(0)
    for count in (0, 1, 15, 64, 131):
        cells, gaps = rng.integers(100, size=count).astype(dtype), rng.random(count) < 0.4
        if cells.dtype.kind == "f":
            cells[gaps] = rng.choice([np.nan, np.inf, 1e38], gaps.sum())
        out = np.ones(count, result)
        build.copy_known(cells, gaps.view(np.uint8), 0.25, out)
        assert_array_equal(out, np.where(gaps, 0, cells) / 4)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("kept", [False, True])
def test_only_flagged_values_are_kept(build, dtype, kept):
    rng = np.random.default_rng(0)
    for count in (0, 1, 15, 131):
        values, flags = normal(rng, count, dtype), rng.random(count) < 0.4
        expected = np.where(flags == kept, values, 0)
        build.keep_flagged(values, flags.view(np.uint8), kept)
        assert_array_equal(values, expected)


@pytest.mark.parametrize("dtype", ["f4", "f8", "c8", "c16"])
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("shape", [(37,), (1, 1), (5, 3, 9), (7, 2100), (70, 61, 43)])
def test_a_train_fills_the_gaps_and_is_measured_on_the_rest(build, dtype, order, shape):
    rng = np.random.default_rng(1)
    ranks = [1, *[3] * (len(shape) - 1), 1]
    double = np.result_type(dtype, float)
    cores = [normal(rng, (ranks[k], n, ranks[k + 1]), double) for k, n in enumerate(shape)]
    model, given = st.TensorTrain(cores).to_array(), normal(rng, shape, dtype)
    cells, gaps = given.copy(order), np.asarray(rng.random(shape) < 0.3, order=order)
    lost = fill_gaps(cells, gaps, cores, 2)
    assert_array_equal(cells[~gaps], given[~gaps])
    assert_allclose(cells[gaps], model[gaps], atol=100 * np.finfo(dtype).eps)
    assert lost == pytest.approx(np.sum(np.abs(given - model)[~gaps] ** 2), rel=1e-10)


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize(("rows", "columns"), [(1, 1), (1, 5), (4, 1), (3, 8), (2, 9), (5, 17), (2, 27)])
@pytest.mark.parametrize("is_weighted", [False, True])
def test_each_slice_solves_its_ridge_problem(build, dtype, rows, columns, is_weighted):
    rng = np.random.default_rng(2)
    starts = np.cumsum([0, 0, 1, 7, 150, 0])
    count = starts[-1]
    left, right = normal(rng, (20, rows), dtype), normal(rng, (30, columns), dtype)
    left_rows = np.sort(rng.integers(20, size=count, dtype=np.int32))
    right_rows, values = rng.integers(30, size=count, dtype=np.int32), normal(rng, count, dtype)
    factors = rng.integers(3, size=count) / 1.5 if is_weighted else np.ones(count)
    penalties, (centres, slices) = (
        0.1 + rng.random((rows, columns)),
        normal(rng, (2, 5, rows, columns), dtype),
    )
    entries = left, left_rows, right, right_rows, values, factors if is_weighted else None, starts
    build.fit_slices(*entries, penalties, centres, 1e-13, 2000, slices)
    design = np.einsum("e,ea,eb->eab", factors, left[left_rows], right[right_rows]).reshape(count, -1)
    for j, own in enumerate(map(slice, starts, starts[1:])):
        gram = design[own].conj().T @ design[own] + np.diag(penalties.ravel())
        target = design[own].conj().T @ (factors * values)[own] + (penalties * centres[j]).ravel()
        assert_allclose(slices[j].ravel(), np.linalg.solve(gram, target), atol=1e-8)
