"""The operators on SciPy's sparse matrices and arrays."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse
from sketching.definitions import assert_close, gaussian, tables_of

import sketchtt as st

OPERATORS = [st.CountSketch(24, 7, rng=0), st.TensorSketch((2, 3, 4), 7, rng=0)]
each_operator = pytest.mark.parametrize("operator", OPERATORS, ids=repr)


def scattered(shape, dtype=float, density=0.2):
    rng = np.random.default_rng(0)
    return (9 * gaussian(rng, shape, np.result_type(dtype, float)) * (rng.random(shape) < density)).astype(
        dtype
    )


@each_operator
@pytest.mark.parametrize("family", ["array", "matrix"])
@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "bsr", "dia", "dok", "lil"])
def test_a_sparse_matrix_has_a_sparse_sketch(operator, family, layout):
    x = scattered((24, 5))
    sketch = operator @ getattr(sparse, f"{layout}_{family}")(x)
    assert type(sketch) is getattr(sparse, f"csr_{family}")
    assert_close(sketch.toarray(), operator.to_matrix() @ x)


@each_operator
@pytest.mark.parametrize("density", [0.2, 0.9])
@pytest.mark.parametrize("dtype", ["float64", "float32", "complex128", "complex64", "int8", "bool"])
def test_the_type_is_that_of_the_dense_sketch(operator, dtype, density):
    x = scattered((24, 5), dtype, density)
    sketch = operator @ sparse.csr_array(x)
    assert (sketch.format, sketch.dtype) == ("csr", (operator @ x).dtype)
    assert_close(sketch.toarray(), operator.to_matrix() @ x, 1e-6)


@each_operator
@pytest.mark.parametrize("layout", ["coo", "dok"])
def test_a_sparse_vector_has_a_dense_sketch(operator, layout):
    x = scattered(24, complex)
    sketch = operator @ sparse.coo_array(x).asformat(layout)
    assert type(sketch) is np.ndarray
    assert_close(sketch, operator.to_matrix() @ x)


@each_operator
def test_repeated_entries_add_up_and_are_left_as_they_are(operator):
    x = sparse.coo_array((np.array([100, 3, 100], np.int8), ([5, 2, 5], [1, 0, 1])), shape=(24, 2))
    assert_array_equal((operator @ x).toarray(), operator.to_matrix()[:, [2, 5]] * [3, 200])
    assert_array_equal(x.data, [100, 3, 100])


@each_operator
@pytest.mark.parametrize("shape", [(24, 3), (24, 0)])
def test_a_matrix_without_entries(operator, shape):
    sketch = operator @ sparse.csr_array(shape)
    assert (sketch.shape, sketch.nnz) == ((7, shape[1]), 0)


@pytest.mark.parametrize("axis", [1, -1])
def test_count_sketch_of_the_second_axis(axis):
    x, operator = scattered((5, 24)), OPERATORS[0]
    sketch = operator.apply(sparse.csr_array(x), axis)
    assert sketch.format == "csc"
    assert_close(sketch.toarray(), x @ operator.to_matrix().T)


@pytest.mark.parametrize("density", [0.2, 0.9])
def test_count_sketch_of_a_sparse_array_of_three_axes(density):
    pytest.importorskip("scipy", minversion="1.15")
    x, operator = scattered((3, 24, 2), density=density), OPERATORS[0]
    sketch = operator.apply(sparse.coo_array(x), 1)
    assert sketch.nnz == np.count_nonzero(sketch.toarray())
    assert_close(sketch.toarray(), operator.to_matrix() @ x)


@pytest.mark.parametrize("shape", [(4, 6), (24, 1), (24,)])
def test_a_sparse_array_of_the_mode_sizes_is_a_tensor(shape):
    x, operator = scattered(shape), st.TensorSketch(shape, 7, rng=0)
    assert_close(operator @ sparse.coo_array(x), operator.to_matrix() @ x.ravel())


def test_only_the_cells_with_entries_are_hashed():
    operator = st.TensorSketch([1000] * 6, 11, rng=0)
    cells = np.random.default_rng(1).integers(1000, size=(6, 4))
    buckets, signs = np.take_along_axis(np.array(tables_of(operator)), cells[:, None], 2).transpose(1, 0, 2)
    expected = np.eye(11)[:, buckets.sum(0).astype(int) % 11] * signs.prod(0)
    rows = np.ravel_multi_index(cells, operator.mode_sizes)
    matrix = sparse.csc_array((np.ones(4), (rows, range(4))), shape=(10**18, 4))
    assert_array_equal((operator @ matrix).toarray(), expected)
    assert_array_equal(operator @ sparse.coo_array((np.ones(4), (rows,)), shape=(10**18,)), expected.sum(1))


@pytest.mark.parametrize("axis", [0, 1])
def test_the_other_axis_may_be_of_any_length(axis):
    x, operator = sparse.coo_array(([2.0], ([5], [10**14])), shape=(24, 10**15)), OPERATORS[0]
    sketch = operator.apply(x.T if axis else x, axis).tocoo()
    assert (sketch.coords[axis], sketch.coords[1 - axis]) == (operator.buckets[5], 10**14)
    assert sketch.data == 2 * operator.signs[5]


@each_operator
def test_bad_sparse_input_is_named(operator):
    with pytest.raises(ValueError, match=r"length 23|24 rows, not shape \(23, 2\)"):
        operator @ sparse.csr_array((23, 2))
    with pytest.raises(ValueError, match=r"x holds inf at position \(5, 1\)"):
        operator @ sparse.csr_array(([1, np.inf], ([0, 5], [0, 1])), shape=(24, 2))
