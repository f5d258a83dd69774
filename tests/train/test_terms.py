"""Sums of Kronecker products and the other constructors, against NumPy."""

from functools import reduce

import numpy as np
import pytest
import scipy.sparse

import sketchtt as st
from sketchtt.linalg.elimination import independent_columns
from sketchtt.train.cores import joined
from sketchtt.train.pruning import real_if_possible

from_terms = st.TrainMatrix.from_terms
X, Y, Z = np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1, -1])


def plain_sum(shape, terms):
    return sum(reduce(np.kron, [term.get(k, np.eye(n)) for k, n in enumerate(shape)]) for term in terms)


@pytest.mark.parametrize("seed", range(25))
def test_a_sum_is_exact_and_has_the_ranks_of_its_unfoldings(seed):
    rng, shape = np.random.default_rng(seed), (2, 3, 1, 2, 3)
    unit = 1j if seed % 2 else 1
    # Factors that mix a few matrices depend on each other in ways that comparing them would not find.
    pools = [[*rng.normal(size=(2, n, n)), unit * np.eye(n)] for n in shape]
    terms = [
        {k: np.tensordot(rng.normal(size=3), pools[k], 1) for k in rng.choice(5, rng.integers(4), False)}
        for _ in range(rng.integers(1, 30))
    ]
    matrix, expected = from_terms(shape, terms), plain_sum(shape, terms)
    np.testing.assert_allclose(matrix.to_array(), expected, atol=1e-12 * np.abs(expected).max())
    assert matrix.ranks == st.TrainMatrix.from_array(expected, shape, shape, tol=1e-12).ranks


@pytest.mark.parametrize(
    ("terms", "rank"),
    [
        ([{k: X} for k in range(24)], 2),
        ([{k: s, k + 1: s} for k in range(23) for s in (X, Y, Z)], 5),
        ([{i: 0.3 * Z, j: Z} for i in range(24) for j in range(i)], 3),
        ([{i: Z, j: 0.7 ** (i - j) * Z} for i in range(24) for j in range(i)], 3),
        ([{0: X, 23: Z}, {5: Y}, {0: -X, 23: Z}], 1),
    ],
)
def test_known_ranks(terms, rank):
    assert max(from_terms((2,) * 24, terms).ranks) == rank


def test_a_term_that_is_tiny_in_the_frobenius_norm_is_kept():
    shape, mean = (2,) * 200, np.full((2, 2), 0.5)
    matrix = from_terms(shape, [{}, dict.fromkeys(range(150), mean), *({k: X} for k in range(200))])
    ones = st.TensorTrain.ones(shape)
    assert ones.dot(matrix @ ones) / ones.size == pytest.approx(202, rel=1e-12)


def test_terms_may_be_sparse_lazy_or_absent_and_keep_their_precision():
    found = from_terms((2, 2), iter([{-1: scipy.sparse.csr_array(X)}, {}]))
    np.testing.assert_array_equal(found.to_array(), np.kron(np.eye(2), X) + np.eye(4))
    np.testing.assert_array_equal(from_terms((2, 3), []).to_array(), np.zeros((6, 6)))
    assert from_terms((2, 2), [{0: X.astype("float32")}]).dtype == "float32"


@pytest.mark.parametrize(
    ("terms", "error", "words"),
    [
        ({0: X}, TypeError, "list of dicts"),
        ([[X, X]], TypeError, "term 0 must be a dict"),
        ([{}, {"a": X}], TypeError, "term 1 has the key 'a'"),
        ([{2: X}], ValueError, "term 0: axis 2 is out of bounds"),
        ([{1: X, -1: X}], ValueError, "axis 1 twice"),
        ([{1: np.eye(3)}], ValueError, r"on axis 1 has shape \(3, 3\), not \(2, 2\)"),
        ([{0: X * np.nan}], ValueError, "must be finite"),
    ],
)
def test_bad_terms(terms, error, words):
    with pytest.raises(error, match=words):
        from_terms((2, 2), terms)


def test_elimination_keeps_small_rows_and_drops_what_cancels():
    rng = np.random.default_rng(0)
    matrix = np.logspace(0, -200, 6)[:, None] * (rng.normal(size=(6, 3)) @ rng.normal(size=(3, 8)))
    basis, weights = independent_columns(matrix)
    assert basis.shape == (6, 3)
    np.testing.assert_allclose(basis @ weights, matrix, rtol=1e-10)


def test_complex_cores_become_real_only_if_the_matrix_is():
    real = from_terms((2,) * 5, [{k: s, k + 1: s} for k in range(4) for s in (X, Y, Z)])
    found = st.TensorTrain(real_if_possible(joined(real.cores)))
    assert (found.dtype, found.ranks) == ("float64", real.ranks)
    np.testing.assert_allclose(found.to_array(), st.TensorTrain(joined(real.cores)).to_array(), atol=1e-14)
    tinged = joined((real + from_terms((2,) * 5, [{2: 1e-9 * Y}])).cores)
    assert real_if_possible(tinged) is tinged


def test_algebra():
    rng = np.random.default_rng(0)
    first, second = (rng.normal(size=(6, 6)) + 1j * rng.normal(size=(6, 6)) for _ in range(2))
    a, b = (st.TrainMatrix.from_array(m, (2, 3), (2, 3)) for m in (first, second))
    np.testing.assert_allclose(a.H.to_array(), first.conj().T)
    np.testing.assert_allclose(a.kron(b).to_array(), np.kron(first, second))
    np.testing.assert_allclose(a.diagonal().to_array().ravel(), first.diagonal())
    np.testing.assert_allclose(
        st.TrainMatrix.from_diagonal(a.diagonal()).to_array(), np.diag(first.diagonal())
    )
    assert a.trace() == pytest.approx(first.trace())
    np.testing.assert_array_equal(st.TrainMatrix.identity((2, 3)).to_array(), np.eye(6))
    assert st.TrainMatrix.identity((10,) * 30).trace() == pytest.approx(1e30)

    np.testing.assert_allclose(sum([a, b]).to_array(), first + second)
    assert sum([a, b]).ranks == (a + b).ranks
    assert sum([a.diagonal(), b.diagonal()]).ranks == (a.diagonal() + b.diagonal()).ranks
    with pytest.raises(TypeError):
        a + 1
    with pytest.raises(ValueError, match="same modes"):
        st.TrainMatrix.from_array(first, (2, 3), (3, 2)).trace()
    with pytest.raises(TypeError, match="another TrainMatrix"):
        a.kron(first)
    with pytest.raises(TypeError, match="must be a TensorTrain"):
        st.TrainMatrix.from_diagonal(np.ones(3))


@pytest.mark.parametrize("dtype", ["float32", "float64", "complex128"])
def test_ones_and_random_trains(dtype):
    ones = st.TensorTrain.ones((2, 3), dtype)
    assert ones.dtype == dtype and (ones.to_array() == 1).all()
    trains = [st.TensorTrain.random((3, 40, 40, 50), 9, dtype=dtype, rng=seed) for seed in (0, *range(20))]
    assert (trains[0].ranks, trains[0].dtype) == ((1, 3, 9, 9, 1), dtype)
    assert (trains[0] - trains[1]).norm() < 1e-5 * (trains[0] - trains[2]).norm()
    assert np.mean([train.norm() ** 2 / train.size for train in trains]) == pytest.approx(1, rel=0.3)
    assert np.iscomplex(trains[0][0, 0, 0, 0]) == (dtype == "complex128")
    with pytest.raises(TypeError, match="not int64"):
        st.TensorTrain.ones((2,), int)
