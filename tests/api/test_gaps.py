"""Every way of saying which cells are unknown, on every kind of input."""

import warnings

import numpy as np
import pytest
import scipy.sparse
from tensors import Counted, low_rank

import sketchtt as st

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

X = low_rank((24, 20, 18), 3, 0.0)
GAPS = np.random.default_rng(0).random(X.shape) < 0.3
LAND = np.random.default_rng(1).random(X.shape[1:]) < 0.25


def holding(value, gaps=GAPS):
    return np.where(gaps, value, X)


def known_error(train, x=X, gaps=GAPS):
    known = ~np.broadcast_to(gaps, x.shape)
    return np.linalg.norm((x - train.to_array())[known]) / np.linalg.norm(x[known])


def entries_of(x, where):
    return st.SparseTensor(np.nonzero(where), x[where], x.shape)


def in_dask(x):
    return pytest.importorskip("dask.array").from_array(x, chunks=(7, 20, 9), asarray=False)


def in_xarray(x):
    return pytest.importorskip("xarray").DataArray(x)


INPUTS = {
    "masked": lambda: (np.ma.array(holding(1e30), mask=GAPS), {}),
    "masked over NaN": lambda: (np.ma.masked_invalid(holding(np.nan)), {}),
    "NaN": lambda: (holding(np.nan), {"missing": np.nan}),
    "number": lambda: (holding(-999), {"missing": -999}),
    "infinity": lambda: (holding(np.inf), {"missing": np.inf}),
    "mask": lambda: (holding(np.nan), {"missing": GAPS}),
    "mask and number": lambda: (np.ma.array(holding(7, GAPS & LAND), mask=GAPS & ~LAND), {"missing": 7}),
    "Fortran": lambda: (np.asfortranarray(holding(np.nan)), {"missing": np.nan}),
    "strided": lambda: (holding(np.nan).repeat(2, axis=1)[:, ::2], {"missing": np.nan}),
    "big-endian": lambda: (holding(-999).astype(">f8"), {"missing": -999}),
    "in blocks": lambda: (Counted(holding(np.nan)), {"missing": np.nan, "memory": 30_000}),
    "mask in blocks": lambda: (Counted(holding(5)), {"missing": GAPS, "memory": 30_000}),
    "Dask": lambda: (in_dask(holding(np.nan)), {"missing": np.nan}),
    "masked Dask": lambda: (in_dask(np.ma.array(holding(5), mask=GAPS)), {"memory": 60_000}),
    "xarray": lambda: (in_xarray(holding(np.nan)), {}),
    "xarray on Dask": lambda: (in_xarray(in_dask(holding(np.nan))), {}),
    "unlisted": lambda: (entries_of(X, ~GAPS), {"missing": "unlisted"}),
    "sparse with a number": lambda: (entries_of(holding(-9), X == X), {"missing": -9}),
    "sparse with a mask": lambda: (entries_of(X, ~(GAPS & LAND)), {"missing": GAPS}),
}


@pytest.mark.parametrize("name", INPUTS)
def test_gaps_are_left_out_and_predicted(name):
    data, options = INPUTS[name]()
    fit = st.decompose(data, 3, rng=0, **options)
    np.testing.assert_allclose(fit.train.to_array(), X, atol=1e-6 * np.abs(X).max())
    rough = st.decompose(data, 2, rng=0, **options)
    assert rough.error == pytest.approx(known_error(rough.train), rel=1e-6) and not rough.error_is_estimate
    assert rough.rmse == pytest.approx(np.sqrt(np.mean((X - rough.train.to_array())[~GAPS] ** 2)), rel=1e-6)
    assert st.relative_error(data, rough, **options) == pytest.approx(rough.error, rel=1e-6)
    assert st.psnr(data, rough, **options) == pytest.approx(
        20 * np.log10(np.abs(X[~GAPS]).max() / rough.rmse)
    )


@pytest.mark.parametrize("name", INPUTS)
def test_a_tolerance_is_over_the_known_cells(name):
    data, options = INPUTS[name]()
    fit = st.decompose(data, tol=1e-3, rng=0, **options)
    assert known_error(fit.train) <= 1e-3
    assert fit.error == pytest.approx(known_error(fit.train), rel=1e-3, abs=1e-12)
    assert max(fit.train.ranks) <= 4


def test_the_input_is_not_changed():
    data, mask = np.ma.array(holding(5), mask=GAPS.copy()), LAND.copy()
    for array in (data, data.mask, mask):
        array.flags.writeable = False
    st.decompose(data, 3, missing=mask, rng=0)
    assert np.array_equal(data.data, holding(5)) and np.array_equal(data.mask, GAPS)


@pytest.mark.parametrize("mask", [LAND, LAND[None], LAND[:1], GAPS[:, :, :1], False])
def test_a_mask_broadcasts(mask):
    with warnings.catch_warnings(action="ignore"):
        fit = st.decompose(holding(1e9, mask), 2, missing=mask, rng=0)
    assert fit.error == pytest.approx(known_error(fit.train, X, mask), rel=1e-6)


def test_a_labelled_mask_is_aligned_by_name():
    xr = pytest.importorskip("xarray")
    data = xr.DataArray(holding(1e9, LAND), {"y": np.arange(20)}, ("t", "y", "x"))
    mask = xr.DataArray(LAND, {"y": np.arange(20)}, ("y", "x")).T[:, ::-1]
    assert st.decompose(data, 3, missing=mask, rng=0).error < 1e-3
    with pytest.raises(ValueError, match="other coordinates along 'y'"):
        st.decompose(data, 3, missing=mask.assign_coords(y=np.arange(20) + 5))


@pytest.mark.parametrize("options", [{"missing": np.nan}, {"missing": -1}, {"missing": GAPS & False}])
def test_data_without_gaps_takes_the_usual_route(options):
    plain, fit = st.decompose(X, 2, rng=0), st.decompose(X, 2, rng=0, **options)
    assert (fit.method, fit.reason) == (plain.method, plain.reason)
    assert fit.error == pytest.approx(plain.error)


def test_a_large_array_is_searched_for_gaps_in_its_first_pass():
    x = low_rank((130, 130, 130), 3, 0.1)
    plain, fit = st.decompose(x, 3, rng=0), st.decompose(x, 3, rng=0, missing=np.nan)
    assert (fit.method, fit.passes, fit.error) == ("two-pass", plain.passes, plain.error)
    x[77, 5, 129] = np.nan
    gaps = st.decompose(x, 3, rng=0, missing=np.nan).gaps
    assert np.argwhere(gaps.to_array()).tolist() == [[77, 5, 129]]


@pytest.mark.parametrize("missing", [np.nan, -1, GAPS & False])
@pytest.mark.parametrize("goal", [{"rank": 2}, {"rmse": 0.05 * X.std()}])
def test_stored_data_is_searched_for_gaps_in_a_read_that_was_due(missing, goal):
    data = Counted(X)
    fit = st.decompose(data, missing=missing, memory=30_000, rng=0, **goal)
    assert (fit.method, fit.passes, data.cells) == ("two-pass", 2, 2 * X.size)


@pytest.mark.parametrize("gaps", [GAPS, LAND, np.arange(X.size).reshape(X.shape) == X.size - 1])
@pytest.mark.parametrize("goal", [{"rank": 2}, {"rmse": 0.05 * X.std()}, {"psnr": 40}])
@pytest.mark.parametrize("memory", [30_000, None])
def test_passes_are_counted_truly(gaps, goal, memory):
    data = Counted(holding(np.nan, gaps))
    fit = st.decompose(data, missing=np.nan, memory=memory, rng=0, **goal)
    assert data.cells == fit.passes * X.size


@pytest.mark.parametrize("dtype", ["u1", "i2", "i8", "f2", "f4", "c8", "c16"])
@pytest.mark.parametrize("share", [0.3, 0.8])
def test_types(dtype, share):
    x = (X - X.min()) / np.ptp(X) * 200
    x = (x + 1j * x[::-1] if dtype[0] == "c" else x).astype(dtype)
    gaps = np.random.default_rng(2).random(X.shape) < share
    fit = st.decompose(np.ma.array(x, mask=gaps), 3, rng=0)
    whole = st.decompose(x, 3, rng=0)
    assert fit.train.dtype == whole.train.dtype
    assert fit.error == pytest.approx(known_error(fit.train, x.astype(complex), gaps), rel=1e-3)
    assert fit.error < 1.1 * whole.error


def test_a_fill_value_in_single_precision():
    assert st.decompose(holding(1e20).astype("f4"), 3, missing=1e20, rng=0).error < 1e-5


@pytest.mark.parametrize("scale", [1e-200, 1e200])
@pytest.mark.parametrize("share", [0.3, 0.8])
def test_extreme_magnitudes(scale, share):
    gaps = np.random.default_rng(2).random(X.shape) < share
    fit = st.decompose(np.ma.array(X * scale, mask=gaps), rmse=1e-4 * scale, rng=0)
    assert np.sqrt(np.mean((fit.train.to_array() / scale - X)[~gaps] ** 2)) <= 1e-4


@pytest.mark.parametrize("share", [0.3, 0.8])
@pytest.mark.parametrize("goal", [{"rank": 2}, {"tol": 0.1}, {"rmse": 0.1}])
@pytest.mark.parametrize(
    "x", [np.zeros((9, 8, 7)), np.full((9, 8, 7), 3.0), np.arange(50.0), np.ones((1, 30))]
)
def test_degenerate_data(x, goal, share):
    gaps = np.random.default_rng(3).random(x.shape) < share
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        values = st.decompose(np.ma.array(x, mask=gaps), rng=0, **goal).train.to_array()
    assert np.isfinite(values).all()
    np.testing.assert_allclose(values[~gaps], x[~gaps], atol=1e-3)


@pytest.mark.parametrize("listed", [False, True])
def test_a_slice_without_known_cells_gets_the_mean_and_a_warning(listed):
    gaps = np.random.default_rng(4).random(X.shape) < (0.75 if listed else 0.2)
    gaps[:, 5] = True
    data, missing = (entries_of(X, ~gaps), "unlisted") if listed else (X, gaps)
    with pytest.warns(UserWarning, match="no known cell in slice 5 of axis 1"):
        values = st.decompose(data, 3, missing=missing, rng=0).train.to_array()
    np.testing.assert_allclose(values[:, 5], np.delete(X, 5, axis=1).mean(axis=1), atol=1e-5 * X.max())


def test_ranks_that_the_known_cells_cannot_determine_give_a_warning():
    with pytest.warns(UserWarning, match="degrees of freedom"):
        st.decompose(X, 24, missing=GAPS & GAPS[::-1], rng=0)


def test_a_cap_that_keeps_a_tolerance_out_of_reach():
    with pytest.warns(st.AccuracyWarning, match="rmse=1e-06 was not reached"):
        fit = st.decompose(X, 2, rmse=1e-6, missing=GAPS, rng=0)
    assert (fit.stop_reason, fit.train.ranks) == ("tol not reached", (1, 2, 2, 1))


def test_sparse_data_keeps_its_zeros_beside_listed_gaps():
    rng = np.random.default_rng(5)
    rows, columns = (rng.random(2000) * (rng.random(2000) < 0.02) for _ in range(2))
    whole = scipy.sparse.coo_array(np.outer(rows, columns))
    values = np.where(np.arange(whole.nnz) % 7, whole.data, np.nan)
    fit = st.decompose(scipy.sparse.coo_array((values, whole.coords), whole.shape), 1, missing=np.nan, rng=0)
    np.testing.assert_allclose(fit.train.to_array(), whole.toarray(), atol=1e-6)


@pytest.mark.parametrize(
    ("data", "options", "error", "message"),
    [
        (holding(np.nan), {}, ValueError, "missing="),
        (holding(np.nan), {"missing": -1}, ValueError, "nan"),
        (np.where(LAND, np.inf, holding(np.nan)), {"missing": np.nan}, ValueError, "inf"),
        (X * np.nan, {"missing": np.nan}, ValueError, "no known cell"),
        (X, {"missing": True}, ValueError, "no known cell"),
        (entries_of(X, X != X), {"missing": "unlisted"}, ValueError, "no known cell"),
        (X, {"missing": "unlisted"}, ValueError, "only to sparse data"),
        (X, {"missing": "nan"}, ValueError, "missing must be"),
        (X, {"missing": LAND.T}, ValueError, r"\(18, 20\), which does not broadcast"),
        (X, {"missing": LAND.astype(int)}, TypeError, "not an array of int64"),
        (iter(X), {"missing": np.nan, "axis": 0}, ValueError, "only once"),
        (st.decompose(X, 2).train, {"missing": 0}, ValueError, "not to a train"),
    ],
)
def test_refusals(data, options, error, message):
    with pytest.raises(error, match=message):
        st.decompose(data, 2, **options)


@pytest.mark.parametrize("method", ["two-pass", "one-pass", "tt-ts", "tt-random", "tt-svd"])
def test_a_method_that_cannot_take_gaps_says_so_before_it_reads(method):
    data = Counted(X)
    with pytest.raises(ValueError, match=f"{method}.* cannot take gaps"):
        st.decompose(data, 2, missing=np.nan, method=method)
    assert data.cells == 0
