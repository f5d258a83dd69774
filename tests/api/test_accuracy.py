"""Errors in the data's own units."""

import warnings

import cases
import numpy as np
import pytest

import sketchtt as st

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

FIELD = cases.power_law((40, 36, 32), 1.5)
FIELD = (FIELD - FIELD.mean()) / FIELD.std()
KELVINS = 288 + 0.2 * FIELD


def rmse_of(train, x):
    return np.sqrt(np.mean(np.abs(train.to_array() - x.astype(complex)) ** 2))


def stored(x, folder):
    np.save(folder / "x.npy", x)
    return folder / "x.npy", {"memory": 100_000}


FORMS = {
    "array": lambda x, _: (x, {}),
    "file": stored,
    "sparse": lambda x, _: (st.SparseTensor(np.nonzero(x), x[x != 0], x.shape), {}),
    "train": lambda x, _: (st.decompose(x, 40).train, {}),
    "tt-svd": lambda x, _: (x, {"method": "tt-svd"}),
    "tt-als": lambda x, _: (x, {"method": "tt-als"}),
    "two-pass": lambda x, _: (x, {"method": "two-pass"}),
    "iterator": lambda x, _: (iter(x), {"axis": 0}),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("scale", [1e-9, 1e6])
def test_an_rmse_is_met_and_reported(tmp_path, form, scale):
    x = FIELD * scale
    data, options = FORMS[form](x, tmp_path)
    fit = st.decompose(data, rmse=0.05 * scale, rng=0, **options)
    assert 0.04 * scale < rmse_of(fit.train, x) <= 0.05 * scale
    assert fit.rmse == pytest.approx(rmse_of(fit.train, x), rel=0.15 if fit.error_is_estimate else 1e-3)


def test_every_fit_has_an_rmse():
    sketch = st.sketch(FIELD, rank=8, rng=0)
    for fit in (
        st.decompose(FIELD, 4),
        st.decompose(sketch, 4),
        st.decompose(FIELD, 4, method="tt-ts", rng=0),
    ):
        assert fit.rmse == pytest.approx(rmse_of(fit.train, FIELD), rel=0.15)


def test_an_rmse_costs_a_file_no_more_passes_than_tol(tmp_path):
    path, options = stored(cases.synthetic(shape=(90, 80, 70), rank=3), tmp_path)
    assert st.decompose(path, rmse=0.15, rng=0, **options).passes == 2


@pytest.mark.parametrize("gaps", [False, FIELD > 1])
@pytest.mark.parametrize("form", ["array", "file"])
def test_an_rmse_near_the_rounding_of_single_precision_gets_double_cores(tmp_path, form, gaps):
    x = KELVINS.astype("f4")
    data, options = FORMS[form](x, tmp_path)
    with warnings.catch_warnings(action="ignore"):
        loose, tight = (st.decompose(data, rmse=e, missing=gaps, rng=0, **options) for e in (0.01, 2e-5))
    assert (loose.train.dtype, tight.train.dtype) == (np.float32, np.float64)
    assert np.sqrt(np.mean(np.ma.array(tight.train.to_array() - x, mask=gaps) ** 2)) <= 2e-5


@pytest.mark.parametrize("x", [FIELD, (100 + 20 * FIELD).astype("u1"), (1000 * FIELD).astype("i2")])
def test_a_psnr_is_met_with_the_peak_of_the_metric(x):
    assert 40 <= st.psnr(x, st.decompose(x, psnr=40, rng=0)) < 41


def test_an_rmse_above_the_data_gives_the_smallest_train():
    assert st.decompose(FIELD, rmse=50).train.ranks == (1, 1, 1, 1)
    assert st.decompose(np.zeros((4, 5)), rmse=1).rmse == 0


@pytest.mark.parametrize(("name", "value", "says"), [("rmse", 1e-3, "RMSE is"), ("psnr", 70, "PSNR is")])
def test_a_miss_is_told_in_the_same_terms(name, value, says):
    with pytest.warns(st.AccuracyWarning, match=f"{name}={value} was not reached: the {says}"):
        assert st.decompose(FIELD, 2, **{name: value}).stop_reason == "tol not reached"


@pytest.mark.parametrize("gaps", [None, FIELD > 1])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_a_tolerance_above_the_spread_gives_a_warning(gaps, dtype):
    with pytest.warns(UserWarning, match=r"RMSE of 0.288.*whole spread.*about 0.[12].*rmse="):
        st.decompose(KELVINS.astype(dtype), tol=1e-3, missing=gaps)
    with warnings.catch_warnings(action="error"):
        st.decompose(KELVINS.astype(dtype), tol=4e-4, missing=gaps)
        st.decompose(np.full(FIELD.shape, 288.1, dtype), tol=1e-3, missing=gaps)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"rmse": 0}, ValueError, "above 0"),
        ({"rmse": np.nan}, ValueError, "finite"),
        ({"psnr": "40"}, TypeError, "psnr must be"),
        ({"rmse": 1, "tol": 0.1}, ValueError, "only one of"),
    ],
)
def test_refusals(options, error, message):
    with pytest.raises(error, match=message):
        st.decompose(FIELD, **options)


def test_a_psnr_leaves_an_iterator_unread():
    slices = iter(FIELD)
    with pytest.raises(ValueError, match="give rmse="):
        st.decompose(slices, psnr=40, axis=0)
    assert len(list(slices)) >= len(FIELD) - 1
