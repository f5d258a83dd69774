"""Matrices as trains, against TensorLy's expansion and NumPy's algebra."""

import pickle
from functools import reduce
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
import scipy.sparse.linalg
from hypothesis import given, settings
from hypothesis import strategies as some
from train.examples import TYPES, dense, random_train

import sketchtt as st
from sketchtt.cli import main

tensorly = pytest.importorskip("tensorly")

STORED = Path(__file__).parents[1] / "stored" / "matrix-v1.npz"


def random_matrix(rows, columns, rank, dtype="float64", seed=0, decay=1.0):
    cores = random_train(np.multiply(rows, columns), rank, dtype, seed, decay).cores
    return st.TrainMatrix(
        [core.reshape(len(core), m, -1, core.shape[2]) for core, m in zip(cores, rows, strict=True)]
    )


@some.composite
def chains(draw):
    """Two matrices of the same modes, and a third that they can multiply."""
    order = draw(some.integers(1, 4))
    rows, inner, columns = (draw(some.tuples(*[some.integers(1, 4)] * order)) for _ in range(3))
    return [
        random_matrix(
            *modes, draw(some.integers(1, 4)), draw(some.sampled_from(TYPES)), draw(some.integers(0, 99))
        )
        for modes in ((rows, inner), (rows, inner), (inner, columns))
    ]


def expanded(matrix):
    return tensorly.tt_matrix.tt_matrix_to_matrix(matrix.to_tensorly())


def assert_close(found, expected, *operands):
    found = expanded(found) if isinstance(found, st.TrainMatrix) else found
    assert np.shape(found) == np.shape(expected)
    eps = max(np.finfo(operand.dtype).eps for operand in operands)
    assert np.linalg.norm(found - expected) <= 300 * eps * max(
        np.linalg.norm(expected), 1, *(m.norm() for m in operands)
    )


def laplacian(size):
    return scipy.sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (size, size))


@settings(max_examples=100)
@given(chains())
def test_algebra(chain):
    (a, b, c), (x, y, z) = chain, map(expanded, chain)
    assert a.shape == x.shape and a.norm() == pytest.approx(np.linalg.norm(x), rel=1e-4)
    np.testing.assert_equal(st.TrainMatrix(a.to_tensorly()).cores, a.cores)
    for found, expected in [
        (a.to_array(), x),
        (np.asarray(a), x),
        (a.T.conj(), x.conj().T),
        (a + b, x + y),
        (a - b, x - y),
        (np.float32(3) * -a / 2j, 3 * -x / 2j),
        (a @ c, x @ z),
        (a @ a.T, x @ x.T),
        (a.matmul(c, 16, rng=0), x @ z),
        ((a + a).round(max(a.ranks)), 2 * x),
    ]:
        assert_close(found, expected, *chain)
    assert np.linalg.norm(expanded(a.round(tol=0.4)) - x) <= 0.4 * a.norm()


@settings(max_examples=100)
@given(chains(), some.sampled_from(TYPES))
def test_products_with_trains_and_arrays(chain, dtype):
    (a, _, c), x = chain, expanded(chain[0])
    train, block = random_train(a.column_shape, 3, dtype), expanded(c)
    vector = dense(train).ravel()
    for found, expected in [
        (dense(a @ train), (x @ vector).reshape(a.row_shape)),
        (dense(train @ a.T), (x @ vector).reshape(a.row_shape)),
        (dense(a.matmul(train, tol=1e-15, rng=0)), (x @ vector).reshape(a.row_shape)),
        (a @ vector, x @ vector),
        (vector @ a.T, x @ vector),
        (a @ block, x @ block),
        (a @ block[:, :0], x @ block[:, :0]),
        (block.T @ a.T, block.T @ x.T),
        (a.to_linear_operator() @ block, x @ block),
        (a.T.to_linear_operator().H @ vector, x.conj() @ vector),
    ]:
        assert_close(found, expected, a, c, train)


def test_an_array_may_have_the_shape_of_the_columns():
    matrix, grid = random_matrix((2, 3, 4), (5, 2, 3), 2), np.arange(30).reshape(5, 2, 3)
    np.testing.assert_allclose(matrix @ grid, (expanded(matrix) @ grid.ravel()).reshape(2, 3, 4))


@settings(max_examples=100)
@given(
    chains(), some.sampled_from([0, 0.1, 1]), some.sampled_from([np.asfortranarray, scipy.sparse.csc_array])
)
def test_from_array(chain, density, form):
    a = chain[0]
    x = expanded(a) * (np.random.default_rng(0).random(a.shape) < density)
    found = st.TrainMatrix.from_array(form(x), a.row_shape, a.column_shape)
    assert (found.row_shape, found.column_shape, found.dtype) == (a.row_shape, a.column_shape, a.dtype)
    assert_close(found, x, a)
    assert density < 1 or all(np.less_equal(found.ranks, a.ranks))
    found = st.TrainMatrix.from_array(form(x), a.row_shape, a.column_shape, tol=0.3)
    assert np.linalg.norm(expanded(found) - x) <= 0.3 * np.linalg.norm(x)
    assert max(st.TrainMatrix.from_array(form(x), a.row_shape, a.column_shape, 2).ranks) <= 2


def test_the_same_error_as_tensorly_at_a_rank():
    x = 1 / (1 + np.abs(np.subtract.outer(np.arange(60), np.arange(24))))
    theirs = tensorly.decomposition.tensor_train_matrix(x.reshape(3, 4, 5, 2, 3, 4), [1, 3, 3, 1])
    ours = st.TrainMatrix.from_array(x, (3, 4, 5), (2, 3, 4), 3)
    np.testing.assert_allclose(ours.to_array(), theirs.to_matrix(), atol=1e-12)


def test_a_sparse_matrix_is_never_made_dense():
    sparse, vector = laplacian(2**18), np.random.default_rng(0).standard_normal(2**18)
    matrix = st.TrainMatrix.from_array(sparse, (2,) * 18, (2,) * 18, tol=1e-10)
    assert max(matrix.ranks) == 3
    np.testing.assert_allclose(matrix @ vector, sparse @ vector, atol=1e-9)
    with pytest.raises(MemoryError, match="expanding the matrix needs"):
        matrix.to_array()


def test_repeated_sparse_entries_add_up_and_the_input_is_kept():
    sparse = scipy.sparse.coo_array((np.int8([100, 100]), ([1, 1], [2, 2])), (4, 4))
    assert st.TrainMatrix.from_array(sparse, (2, 2), (2, 2)).to_array()[1, 2] == pytest.approx(200)
    assert sparse.nnz == 2 and sparse.dtype == np.int8


def test_kronecker_factors_and_an_iterative_solver():
    factors = [np.arange(6).reshape(2, 3), np.eye(2) * 1j, [[1], [2]]]
    np.testing.assert_allclose(st.TrainMatrix.from_kronecker(factors).to_array(), reduce(np.kron, factors))
    kron, eye = st.TrainMatrix.from_kronecker, np.eye(9)
    matrix = kron([laplacian(9), eye]) + kron([eye, laplacian(9)])
    solution, _ = scipy.sparse.linalg.cg(matrix.to_linear_operator(), np.ones(81))
    np.testing.assert_allclose(expanded(matrix) @ solution, 1, atol=1e-4)


@pytest.mark.parametrize("dtype", ["float64", "complex128"])
def test_a_sketched_product_is_about_as_good_as_a_rounded_one(dtype):
    matrix = random_matrix((5,) * 6, (6,) * 6, 9, dtype, decay=0.6)
    for other in (random_train((6,) * 6, 12, decay=0.6), matrix.T):
        exact = matrix @ other
        assert (matrix.matmul(other, 8, rng=0) - exact).norm() < 1.05 * (exact.round(8) - exact).norm()
        assert (matrix.matmul(other, tol=0.01, rng=0) - exact).norm() <= 0.01 * exact.norm()


def test_files_and_pickles(tmp_path, capsys):
    matrix, path = random_matrix((2, 3), (4, 1), 2, "complex64"), tmp_path / "matrix.npz"
    matrix.save(path)
    for again in (st.load(path), pickle.loads(pickle.dumps(matrix))):
        assert type(again) is st.TrainMatrix and again.dtype == "complex64" and repr(again) == repr(matrix)
        np.testing.assert_equal(again.cores, matrix.cores)
    assert main(["info", str(path)]) == 0 and "matrix" in capsys.readouterr().out
    assert main(["expand", str(path), "-o", str(tmp_path / "x.npy")]) != 0
    assert "holds a matrix, not a train" in capsys.readouterr().err


def test_version_1_still_opens():
    np.testing.assert_array_equal(st.load(STORED).to_array(), np.kron([[1, 2, 3], [4, 5, 6]], [[1, -1]]) + 1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"sketchtt_version": 2}, "newer"),
        ({"shape": [[3, 2], [1, 2]]}, "states shape"),
        ({"core_1": np.ones((2, 2, 1))}, "corrupt: core 1"),
    ],
)
def test_a_damaged_file(tmp_path, change, message):
    with np.load(STORED) as members:
        np.savez(tmp_path / "bad.npz", **{**members, **change})
    with pytest.raises(ValueError, match=message):
        st.load(tmp_path / "bad.npz")


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda m: st.TrainMatrix([np.ones((1, 2, 1))]), ValueError, "core 0 .* four non-empty axes"),
        (lambda m: st.TrainMatrix([np.ones((1, 2, 2, 3)), np.ones((2, 2, 2, 1))]), ValueError, "core 1"),
        (lambda m: st.TrainMatrix(np.eye(4)), TypeError, "from_array"),
        (lambda m: m.from_kronecker([np.ones(3)]), ValueError, "factor 0 has shape"),
        (lambda m: m.from_array(np.eye(6), (2, 3), (6,)), ValueError, "equally many"),
        (lambda m: m.from_array(np.eye(6), (2, 3), (2, 2)), ValueError, r"these modes make \(6, 4\)"),
        (
            lambda m: m.from_array(np.nan * laplacian(4), (2, 2), (2, 2)),
            ValueError,
            r"nan at position \(0, 0\)",
        ),
        (lambda m: m @ m, ValueError, r"columns of shape \(4, 5\), but the other factor has \(2, 3\)"),
        (lambda m: m @ random_train((5, 4), 2), ValueError, "columns of shape"),
        (lambda m: m @ np.ones(6), ValueError, r"needs \(20,\), \(20, k\) or \(4, 5\)"),
        (lambda m: m + random_matrix((4, 5), (2, 3), 2), ValueError, "different modes"),
        (lambda m: m * m, TypeError, "unsupported operand"),
        (lambda m: m.matmul(np.ones(20), 2), TypeError, "needs a TensorTrain"),
    ],
)
def test_refusals(call, error, message):
    with pytest.raises(error, match=message):
        call(random_matrix((2, 3), (4, 5), 2))
