import pickle

import numpy as np
import pytest
from hypothesis import given
from train.examples import TYPES, assert_close, dense, random_train, trains

from sketchtt.train import TensorTrain
from sketchtt.train.ranks import check_tolerance, feasible_ranks


def test_description():
    train = random_train((4, 5, 6), [2, 3], "float32")
    assert (train.shape, train.ranks, train.ndim, train.size) == ((4, 5, 6), (1, 2, 3, 1), 3, 120)
    assert (train.dtype, train.n_parameters, train.nbytes) == (np.float32, 56, 224)
    for text in repr(train), train._repr_html_():
        assert all(fact in text for fact in ["(4, 5, 6)", "(1, 2, 3, 1)", "float32", "56", "2.1x"])


def test_a_long_train_has_a_short_description():
    train = random_train((10,) * 1000, 1)
    assert train.size == 10**1000
    assert len(repr(train)) < 250
    assert "8.00e+1000 bytes" in train._repr_html_()


@pytest.mark.parametrize(
    ("types", "expected"),
    [
        ("BB", "d"),
        ("??", "d"),
        ("ee", "f"),
        ("ff", "f"),
        ("fd", "d"),
        ("fF", "F"),
        ("dF", "D"),
        ([">f8", ">f8"], "d"),
    ],
)
def test_cores_share_one_floating_type(types, expected):
    train = TensorTrain([np.ones((1, 2, 1), dtype) for dtype in types])
    assert [core.dtype for core in train.cores] == [np.dtype(expected)] * 2


@pytest.mark.parametrize(
    ("cores", "error", "message"),
    [
        ([], ValueError, "at least one core"),
        (3, TypeError, "list of arrays"),
        (np.ones((2, 2, 2)), TypeError, "decompose"),
        ([np.ones((1, 2, 1)), np.ones((1, 2))], ValueError, "core 1 has shape"),
        ([np.ones((1, 0, 1))], ValueError, "core 0 .* non-empty"),
        ([np.ones((2, 2, 1))], ValueError, "first rank"),
        ([np.ones((1, 2, 2))], ValueError, "last rank"),
        ([np.ones((1, 2, 2)), np.ones((3, 2, 1))], ValueError, "core 1 .* core 0 ends with rank 2"),
        ([[[[1.0], [np.nan]]]], ValueError, r"core 0 holds nan at position \(0, 1, 0\)"),
        ([[[["a"]]]], TypeError, "core 0 must hold"),
        ([[[[1], [1, 2]]]], ValueError, "core 0 is not a rectangular"),
        ([np.ma.masked_all((1, 2, 1))], ValueError, "masked"),
    ],
)
def test_bad_cores_are_named(cores, error, message):
    with pytest.raises(error, match=message):
        TensorTrain(cores)


@pytest.mark.parametrize("shape", [(4,), (3, 4, 2)])
def test_nothing_is_shared_or_changed(shape):
    train = random_train(shape, 2)
    before = dense(train).copy()
    results = [TensorTrain(train.cores), TensorTrain(train), train.conj(), -train, 1 * train, train.sum(())]
    results += [train.astype(float), train.round(2), train.round(tol=0.1), train.orthogonalize(0)]
    for array in [train.to_array(), train[1:], *(core for result in results for core in result.cores)]:
        array[...] = 0
    np.testing.assert_array_equal(dense(train), before)


@given(trains())
def test_expansion_and_pickling(train):
    assert train.to_array().dtype == train.dtype
    assert train.to_array().flags.c_contiguous
    assert_close(np.asarray(train), dense(train), train)
    np.testing.assert_array_equal(dense(pickle.loads(pickle.dumps(train))), dense(train))


def test_conversions():
    train = random_train((3, 4), 2)
    assert np.asarray(train, np.float32).dtype == np.float32
    for dtype in TYPES:
        converted = train.astype(dtype)
        assert converted.dtype == dtype
        assert_close(converted, dense(train), converted)
    with pytest.raises(ValueError, match="copy"):
        np.asarray(train, copy=False)
    with pytest.raises(TypeError, match="imaginary"):
        (1j * train).astype(float)
    with pytest.raises(TypeError, match="not int"):
        train.astype(int)


@pytest.mark.parametrize("dtype", ["float64", "complex128"])
def test_tensorly_round_trip(dtype):
    tensorly = pytest.importorskip("tensorly")
    train = random_train((3, 4, 5), 2, dtype)
    theirs = train.to_tensorly()
    assert theirs.rank == train.ranks
    assert_close(tensorly.tt_to_tensor(theirs), train.to_array(), train)
    np.testing.assert_array_equal(dense(TensorTrain(theirs)), dense(train))


def test_teneva_agrees():
    teneva = pytest.importorskip("teneva")
    first, second = (teneva.rand([3, 4, 5, 2], 3, seed=seed) for seed in (0, 1))
    a, b = TensorTrain(first), TensorTrain(second)
    assert_close(a + b, teneva.full(teneva.add(first, second)), a)
    assert_close(teneva.full((a * b).cores), teneva.full(teneva.mul(first, second)), a)
    assert (a.dot(b), a.norm()) == pytest.approx((teneva.mul_scalar(first, second), teneva.norm(first)))
    assert (a + a).round(tol=1e-6).ranks == tuple(teneva.ranks(teneva.truncate((a + a).cores, 1e-6)))


@pytest.mark.parametrize(
    ("shape", "rank", "expected"),
    [
        ((300, 300, 5), 6, (1, 6, 5, 1)),
        *(
            ((3, 4, 5), rank, (1, 2, 2, 1))
            for rank in (2, np.uint8(2), [2, 2], (1, 2, 2, 1), np.array([2, 2]))
        ),
        ((4,), 3, (1, 1)),
        ((5, 1, 6), [2, 4], (1, 2, 2, 1)),
        ((9, 2, 9), [9, 1], (1, 2, 1, 1)),
        (np.full(50, 10), 10**30, tuple(10 ** min(k, 50 - k) for k in range(51))),
    ],
)
def test_feasible_ranks(shape, rank, expected):
    assert feasible_ranks(shape, rank) == expected


@pytest.mark.parametrize("rank", [[2, 2, 2, 2], 0, -1, 2.5, 2.0, True, "22", None, [2], [2, 0], [[2, 2]]])
def test_bad_ranks_say_what_is_allowed(rank):
    with pytest.raises((TypeError, ValueError), match="one positive integer, 2 inner ranks, or 4 ranks"):
        feasible_ranks((3, 4, 5), rank)


@pytest.mark.parametrize("tol", [0, 1, -0.1, np.nan, np.inf, "1e-3", True, 1j])
def test_bad_tolerances(tol):
    with pytest.raises((TypeError, ValueError), match="above 0 and below 1"):
        check_tolerance(tol)
