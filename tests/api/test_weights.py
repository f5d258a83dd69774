"""Cells that count for more or less, and cells that were sampled more than once."""

import pickle

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose
from tensors import Counted, low_rank

import sketchtt as st
from sketchtt.cli import main

X = low_rank((16, 18, 20), 2)
RNG = np.random.default_rng(0)
# Drawn with replacement, and in no order.
COORDS = RNG.integers(np.array(X.shape)[:, None], size=(3, 3000))
NOISE = np.where(RNG.random(X.shape) < 0.3, 2.0, 0.01)
NOISY = X + NOISE * RNG.standard_normal(X.shape)
AT, SEEN = tuple(COORDS), RNG.random(X.shape) < 0.4


def complete(data, **options):
    return st.decompose(data, 2, missing="unlisted", rng=0, **options)


@pytest.mark.parametrize(
    "make",
    [
        lambda values: st.SparseTensor(COORDS, values, X.shape),
        lambda values: pickle.loads(pickle.dumps(st.SparseTensor(COORDS, values, X.shape))),
        lambda values: scipy.sparse.coo_array((values, AT), X.shape),
    ],
)
def test_repeated_samples_are_averaged(make):
    fit = complete(make(X[AT]))
    assert_allclose(fit.train.to_array(), X, atol=1e-9)
    assert st.relative_error(make(X[AT]), fit, missing="unlisted") < 1e-9


def test_counts_are_still_added_elsewhere():
    twice = st.SparseTensor([[0, 1, 0, 1], [0, 1, 0, 0]], [1.0, 5.0, 2.0, 4.0])
    assert_allclose(st.decompose(twice, 2).train.to_array(), [[3, 0], [4, 5]], atol=1e-12)
    assert_allclose(st.compress(twice, max_error=0).to_array(), [[3, 0], [4, 5]])
    assert_allclose(st.compress(twice, max_error=0, missing="unlisted").to_array(), [[1.5, np.nan], [4, 5]])


def test_repeats_are_averaged_when_no_cell_is_left_out():
    twice = st.SparseTensor([[0, 1, 0]], [1.0, 5.0, 2.0])
    assert_allclose(complete(twice).train.to_array(), [1.5, 5])


def test_rows_of_a_table_are_averaged(tmp_path):
    pytest.importorskip("pandas")
    rows = zip(*AT, X[AT], strict=True)
    (tmp_path / "t.csv").write_text("i,j,k,v\n" + "".join(f"{i},{j},{k},{v}\n" for i, j, k, v in rows))
    with pytest.warns(UserWarning, match="averaged with missing='unlisted'"):
        assert_allclose(complete(tmp_path / "t.csv", value="v").train.to_array(), X, atol=1e-9)


WEIGHTED = {
    "array": lambda w: (NOISY, {"weights": w}),
    "stored": lambda w: (Counted(NOISY), {"weights": w, "memory": 20_000}),
    "with gaps": lambda w: (NOISY, {"weights": np.where(X > 1, np.nan, w), "missing": X > 1}),
    "masked": lambda w: (np.ma.array(NOISY, mask=X > 1), {"weights": np.ma.array(w, mask=X > 1)}),
    "entries and an array": lambda w: (st.SparseTensor(AT, NOISY[AT]), {"weights": w}),
    "entries and entries": lambda w: (
        st.SparseTensor(AT, NOISY[AT]),
        {"weights": st.SparseTensor(AT, w[AT])},
    ),
    "SciPy and a list": lambda w: (scipy.sparse.coo_array((NOISY[AT], AT)), {"weights": w[AT]}),
    "sorted and a list": lambda w: (st.SparseTensor(np.nonzero(SEEN), NOISY[SEEN]), {"weights": w[SEEN]}),
}


@pytest.mark.parametrize("name", WEIGHTED)
def test_weights_keep_noisy_cells_from_spoiling_the_fit(name):
    def error(weights):
        data, options = WEIGHTED[name](weights)
        missing = {"missing": "unlisted"} if hasattr(data, "nnz") else {}
        return st.relative_error(X, st.decompose(data, 2, rng=0, **missing, **options))

    assert error(NOISE**-2) < 0.02 < 0.1 < error(np.ones(X.shape))


def test_errors_are_weighted_and_the_scale_of_the_weights_is_nothing():
    weights = NOISE**-2
    fit, scaled = (st.decompose(NOISY, tol=0.02, weights=w, rng=0) for w in (weights, weights * 2.0**900))
    lost = np.average((NOISY - fit.train.to_array()) ** 2, weights=weights)
    assert fit.rmse == pytest.approx(np.sqrt(lost)) and fit.error == scaled.error <= 0.02
    assert fit.error == pytest.approx(np.sqrt(lost / np.average(NOISY**2, weights=weights)))
    assert fit.gaps is None and fit.validation_error < 0.02


def test_a_weight_of_zero_is_a_gap():
    fit = st.decompose(np.where(NOISE > 1, 1e6, X), weights=NOISE < 1, rng=0)
    assert_allclose(fit.train.to_array(), X, atol=1e-9)
    assert np.array_equal(fit.gaps.to_array(), NOISE > 1)


def test_the_samples_of_a_cell_have_weights_of_their_own():
    samples = st.SparseTensor([[0, 0, 1]], [1.0, 5.0, 7.0])
    assert_allclose(complete(samples, weights=[3, 1, 2]).train.to_array(), [2, 7])


def test_labelled_weights_are_aligned_by_name():
    xr = pytest.importorskip("xarray")
    data, weights = (xr.DataArray(part, dims=("t", "y", "x")) for part in (NOISY, NOISE**-2))
    assert st.relative_error(X, st.decompose(data, 2, weights=weights.T, rng=0)) < 0.02


SAMPLES = st.SparseTensor(COORDS, X[AT], X.shape)
UNLISTED = {"missing": "unlisted"}


@pytest.mark.parametrize(
    ("data", "options", "error", "message"),
    [
        (X, {"weights": -NOISE}, ValueError, "finite and not negative"),
        (X, {"weights": NOISE * np.inf}, ValueError, "finite and not negative"),
        (X, {"weights": 0 * NOISE}, ValueError, "no known cell"),
        (X, {"weights": NOISE * 1j}, TypeError, "must be real"),
        (X, {"weights": "w.npy"}, TypeError, "st.read"),
        (X, {"weights": NOISE.T}, ValueError, "does not broadcast"),
        (X, {"weights": SAMPLES}, TypeError, "not sparse"),
        (X, {"weights": NOISE, "method": "tt-ts"}, ValueError, "cannot take weights"),
        (iter(X), {"weights": 1, "axis": 0}, ValueError, "only once"),
        (SAMPLES, {"weights": NOISE}, ValueError, "need missing='unlisted'"),
        (SAMPLES, {"weights": NOISE[AT], **UNLISTED}, ValueError, "either order"),
        (pickle.loads(pickle.dumps(SAMPLES)), {"weights": NOISE[AT], **UNLISTED}, ValueError, "either order"),
        (
            scipy.sparse.eye_array(3),
            {"weights": [1, 2], **UNLISTED},
            ValueError,
            "2 numbers, but .* 3 entries",
        ),
        (
            SAMPLES,
            {"weights": st.SparseTensor([[0]] * 3, [1], X.shape), **UNLISTED},
            ValueError,
            "an entry for",
        ),
        (SAMPLES, {"ridge": -1, **UNLISTED}, ValueError, "ridge"),
    ],
)
def test_refusals(data, options, error, message):
    with pytest.raises(error, match=message):
        st.decompose(data, 2, **options)


def test_a_ridge_without_gaps_is_said_to_be_idle():
    with pytest.warns(UserWarning, match="ridge has no effect"):
        st.decompose(X, 2, ridge=1)


def test_a_column_of_weights_beside_rows_without_a_value(tmp_path):
    pandas = pytest.importorskip("pandas")
    cells = np.nonzero(SEEN)
    table = pandas.DataFrame(dict(zip("ijkvw", [*cells, NOISY[cells], NOISE[cells] ** -2], strict=True)))
    table.loc[:5, "v"] = table.loc[:2, "w"] = np.nan
    weights = st.read(table, columns=list("ijk"), value="w")
    assert st.relative_error(X, complete(table, columns=list("ijk"), value="v", weights=weights)) < 0.02
    table.to_csv(tmp_path / "t.csv", index=False)
    options = ["--columns", "i,j,k", "--value", "v", "--weights", "w", "--missing", "unlisted"]
    assert main(["compress", str(tmp_path / "t.csv"), "-o", str(tmp_path / "t.npz"), *options]) == 0
    assert st.relative_error(X, st.load(tmp_path / "t.npz")) < 0.02
