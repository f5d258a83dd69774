"""The peak signal-to-noise ratio, and what the metrics refuse."""

import dask.array as da
import numpy as np
import pytest
from tensors import as_sparse, low_rank

import sketchtt as st

X = low_rank((8, 9, 10), 2, 0.1)
TRAIN = st.decompose(X, 2, rng=0).train


def definition(x, peak):
    return 10 * np.log10(peak**2 / np.mean((x - TRAIN.to_array()) ** 2))


def test_psnr_follows_its_definition():
    assert st.psnr(X, TRAIN) == pytest.approx(definition(X, np.abs(X).max()))
    assert st.psnr(as_sparse(X), TRAIN) == pytest.approx(definition(X, np.abs(X).max()))
    assert st.psnr(iter(X), TRAIN, peak=9, axis=0) == pytest.approx(definition(X, 9))
    assert st.psnr(0 * X, TRAIN, peak=9) == pytest.approx(definition(0 * X, 9))
    assert st.psnr(0 * X, 0 * TRAIN, peak=9) == np.inf


GAPS, ZEROS = X > 0, np.zeros(X.shape)
HOLED = np.where(GAPS, np.nan, 0)
# Each gives data whose known cells are all zero, and the options that it needs.
WITHOUT_GAPS = {
    "array": lambda: (ZEROS, {}),
    "integers": lambda: (ZEROS.astype("i2"), {}),
    "dask": lambda: (da.from_array(ZEROS, 4), {}),
    "iterator": lambda: (iter(ZEROS), {"axis": 0}),
    "sparse": lambda: (as_sparse(ZEROS), {}),
    "train": lambda: (0 * TRAIN, {}),
}
WITH_GAPS = {
    "array with NaN": lambda: (HOLED, {"missing": np.nan}),
    "masked": lambda: (np.ma.masked_array(ZEROS.astype("f4"), GAPS), {}),
    "dask with NaN": lambda: (da.from_array(HOLED, 4), {"missing": np.nan}),
    "sparse with gaps": lambda: (as_sparse(ZEROS), {"missing": GAPS}),
    "listed cells": lambda: (
        st.SparseTensor(np.nonzero(~GAPS), ZEROS[~GAPS], X.shape),
        {"missing": "unlisted"},
    ),
}


@pytest.mark.parametrize("unit", [1, 1e-200, 1e200])
@pytest.mark.parametrize("kind", WITHOUT_GAPS | WITH_GAPS)
def test_the_errors_against_zeros(kind, unit):
    def measure(metric, train, **more):
        data, options = (WITHOUT_GAPS | WITH_GAPS)[kind]()
        return metric(data, train, **options, **more)

    known = TRAIN.to_array()[~GAPS if kind in WITH_GAPS else ...]
    expected = 10 * np.log10(81 / np.mean(known**2))
    assert measure(st.psnr, unit * TRAIN, peak=9 * unit) == pytest.approx(expected)
    assert measure(st.psnr, 0 * TRAIN, peak=9) == measure(st.relative_error, unit * TRAIN) == np.inf
    assert measure(st.relative_error, 0 * TRAIN) == 0


@pytest.mark.parametrize("form", [np.asarray, as_sparse])
def test_a_train_that_is_zero_only_in_the_gaps_or_only_outside_them(form):
    gaps = np.indices((3, 3))[0] == 0
    inside, outside = (
        st.TensorTrain([1.0 * part[None, :, :1], np.ones((1, 3, 1))]) for part in (gaps, ~gaps)
    )
    zeros = form(np.zeros((3, 3)))
    assert st.relative_error(zeros, outside, missing=gaps) == np.inf
    assert st.psnr(zeros, outside, peak=10, missing=gaps) == pytest.approx(20)
    assert st.relative_error(zeros, inside, missing=gaps) == 0
    assert st.psnr(zeros, inside, peak=10, missing=gaps) == np.inf


@pytest.mark.parametrize("kind", ["array", "sparse", *WITH_GAPS])
def test_the_rmse_of_a_fit_that_has_not_reached_zeros(kind):
    data, options = (WITHOUT_GAPS | WITH_GAPS)[kind]()
    fit = st.decompose(data, 2, init=TRAIN, sigma=5.0, max_sweeps=1, rng=0, **options)
    known = fit.train.to_array()[~GAPS if kind in WITH_GAPS else ...]
    assert 0 < fit.rmse == pytest.approx(np.sqrt(np.mean(known**2)), rel=1e-4)


@pytest.mark.parametrize(
    ("data", "options", "error", "message"),
    [
        (X, {"peak": -1}, ValueError, "peak must be"),
        (0 * X, {}, ValueError, "all zeros"),
        (st.sketch(X, rank=2, rng=0), {}, TypeError, "needs the data itself"),
    ],
)
def test_psnr_refusals(data, options, error, message):
    with pytest.raises(error, match=message):
        st.psnr(data, TRAIN, **options)


@pytest.mark.parametrize("metric", [st.relative_error, st.psnr])
def test_a_compressed_array_is_not_taken_for_cores(metric):
    with pytest.raises(TypeError, match="not a Compressed"):
        metric(X, st.compress(X, tol=0.1))


def test_an_iterator_without_a_peak_is_refused_unread():
    slices = iter(X)
    with pytest.raises(ValueError, match="give peak="):
        st.psnr(slices, TRAIN, axis=0)
    assert len(list(slices)) >= len(X) - 1


def test_an_iterator_with_too_many_slices():
    with pytest.raises(ValueError, match="more than the train's 8 slices"):
        st.relative_error(iter([*X, X[0]]), TRAIN, axis=0)
