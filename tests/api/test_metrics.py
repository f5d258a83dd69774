"""The peak signal-to-noise ratio, and what the metrics refuse."""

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


@pytest.mark.parametrize(
    ("data", "options", "error", "message"),
    [
        (X, {"peak": -1}, ValueError, "peak must be"),
        (0 * X, {}, ValueError, "all zeros"),
        (st.sketch(X, rank=2, rng=0), {}, TypeError, "needs the data itself"),
        (np.where(X > 0, np.nan, 0), {"peak": 9, "missing": np.nan}, ValueError, "every known cell is zero"),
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
