"""The operators in the hands of `scipy.sparse.linalg`."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator, lsqr, svds
from sketching.definitions import assert_close, gaussian

import sketchtt as st

# The last takes a matrix of one column for a tensor, which a LinearOperator must not.
OPERATORS = [st.CountSketch(24, 7, rng=0), *(st.TensorSketch(n, 7, rng=0) for n in [(2, 3, 4), (24, 1)])]
each_operator = pytest.mark.parametrize("operator", OPERATORS, ids=repr)
each_way = pytest.mark.parametrize("wrap", [lambda S: S.to_linear_operator(), aslinearoperator])


@each_operator
@each_way
@pytest.mark.parametrize("dtype", ["float64", "float32", "complex128", "uint8"])
def test_the_operator_and_its_adjoint(operator, wrap, dtype):
    wrapped, matrix, rng = wrap(operator), operator.to_matrix(), np.random.default_rng(0)
    for linear, explicit in [(wrapped, matrix), (wrapped.H, matrix.T), (wrapped.T, matrix.T)]:
        assert (linear.shape, linear.dtype) == (explicit.shape, float)
        x = (100 + 9 * gaussian(rng, (linear.shape[1], 3), np.result_type(dtype, float))).astype(dtype)
        for method, given in [(linear.matvec, x[:, 0]), (linear.matmat, x[:, :1]), (linear.matmat, x)]:
            assert_close(method(given), explicit @ given, 1e-6)
            assert method(given).dtype == ("float64" if dtype == "uint8" else dtype)


@each_operator
@each_way
def test_solvers_take_products_of_operators(operator, wrap):
    rng = np.random.default_rng(1)
    a, b = gaussian(rng, (24, 4)), gaussian(rng, 24)
    product, explicit = wrap(operator) @ aslinearoperator(sparse.csr_array(a)), operator.to_matrix() @ a
    solution = lsqr(product, operator @ b, atol=1e-14, btol=1e-14)[0]
    assert_close(solution, np.linalg.lstsq(explicit, operator @ b)[0], 1e-9)
    values = svds(product, 2, v0=np.ones(4))[1]
    assert_close(np.sort(values), np.linalg.svdvals(explicit)[1::-1], 1e-9)


@each_operator
def test_a_linear_operator_takes_sparse_matrices(operator):
    linear, matrix = operator.to_linear_operator(), operator.to_matrix()
    assert_close((linear @ sparse.eye_array(24)).toarray(), matrix)
    assert_close(linear.H @ sparse.eye_array(7), matrix.T)


@each_way
def test_a_huge_operator_is_not_written_out(wrap):
    linear = wrap(st.TensorSketch([1000] * 6, 5, rng=0))
    assert linear.shape == (5, 10**18)
    with pytest.raises(MemoryError, match="adjoint"):
        linear.rmatvec(np.ones(5))


@each_operator
def test_bad_operands_are_named(operator):
    with pytest.raises(ValueError, match=r"24 rows, not of shape \(7,\)"):
        operator.matvec(np.ones(7))
    with pytest.raises(ValueError, match=r"7 rows, not of shape \(7, 1, 1\)"):
        operator.rmatmat(np.ones((7, 1, 1)))
    with pytest.raises(TypeError, match="numbers"):
        operator.rmatvec(["a"] * 7)
    with pytest.raises(TypeError, match="to_linear_operator"):
        operator @ aslinearoperator(np.eye(24))


def test_dense_work_does_not_import_scipy_sparse():
    code = (
        "import sys, sketchtt as st, scipy.linalg; before = 'scipy.sparse' in sys.modules; "
        "S = st.CountSketch(2, 3); S.rmatvec(S @ [1, 2]); S.apply_khatri_rao([[1, 2]]); st.TensorSketch; "
        "assert ('scipy.sparse' in sys.modules) == before"
    )
    subprocess.run([sys.executable, "-c", code], check=True, timeout=60)
