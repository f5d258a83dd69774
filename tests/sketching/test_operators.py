from functools import reduce

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sketching.definitions import assert_close, fibre_sketch, gaussian, tables_of

import sketchtt as st


def test_worked_example_of_the_paper():
    # The paper's first index runs fastest, so its modes are given in reverse.
    operator = st.TensorSketch.from_tables([[0, 1], [0, 1]], [[-1, 1], [1, -1]], sketch_size=2)
    matrix = np.array([[-1, 0, 0, -1], [0, 1, 1, 0]])
    assert_array_equal(operator.to_matrix(), matrix)
    assert_array_equal(operator @ [1, 2, 4, 8], [-9, 6])
    assert_close(operator.apply_kron([np.eye(2), np.eye(2)]), matrix)


@pytest.mark.parametrize("dtype", ["float64", "float32", "complex128", "complex64", "int16", ">f8"])
def test_count_sketch_is_a_mode_product(dtype):
    x = (9 * gaussian(np.random.default_rng(0), (4, 5, 6), dtype)).astype(dtype)
    for axis in (0, 1, -1):
        operator = st.CountSketch(x.shape[axis], 3, rng=0)
        sketch = operator.apply(x, axis)
        assert_close(sketch, np.moveaxis(np.tensordot(operator.to_matrix(), x, (1, axis)), 0, axis), 1e-6)
        assert sketch.dtype == ("float64" if dtype in ("int16", ">f8") else dtype)


def test_a_matrix_without_columns_has_an_empty_sketch():
    assert (st.CountSketch(5, 3) @ np.ones((5, 0))).shape == (3, 0)


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("size", [7, 70001])
def test_every_form_of_a_tensor_has_one_sketch(dtype, size):
    rng = np.random.default_rng(1)
    data = gaussian(rng, (3, 4, 5), dtype) * (rng.random((3, 4, 5)) < 0.5)
    sparse = st.SparseTensor(np.nonzero(data), data[np.nonzero(data)], data.shape)
    operator = st.TensorSketch(data.shape, size, rng=0)
    tables = tables_of(operator)
    (expected,) = fibre_sketch(data, tables, size, None)
    for form in (data, np.asfortranarray(data), data.ravel(), data.tolist(), sparse):
        assert_close(operator @ form, expected)
    assert_close(operator @ np.outer(data, [1, 2]), np.outer(expected, [1, 2]))
    for mode, sketch in enumerate(operator.apply_fibres(sparse)):
        assert isinstance(sketch, np.ndarray) == (size == 7)
        assert_close(sketch.T if size == 7 else sketch.toarray().T, fibre_sketch(data, tables, size, mode))


@pytest.mark.parametrize("unit", [1e-300, 1e300])
def test_fibre_sketches_do_not_depend_on_the_scale(unit):
    data = gaussian(np.random.default_rng(2), (3, 4, 5))
    operator = st.TensorSketch(data.shape, 7, rng=0)
    for scaled, plain in zip(operator.apply_fibres(data * unit), operator.apply_fibres(data), strict=True):
        assert_close(scaled / unit, plain)


def test_a_kronecker_product_may_have_many_columns():
    factors = [gaussian(np.random.default_rng(seed), (2, 60)) for seed in range(3)]
    operator = st.TensorSketch((2, 2, 2), 4, rng=0)
    assert_close(operator.apply_kron(factors), operator.to_matrix() @ reduce(np.kron, factors))


@pytest.mark.parametrize("unit", [1e200, 1e-200])
def test_partial_kronecker_products_stay_in_range(unit):
    operator, x = st.TensorSketch((3,) * 4, 5, rng=0), np.array([1.0, 2.0, -4.0])
    assert_close(operator.apply_kron([x * unit] * 2 + [x / unit] * 2), operator @ reduce(np.kron, [x] * 4))


def test_a_long_train_is_not_expanded():
    cores = [np.eye(10)[3].reshape(1, 10, 1) * 10.0 ** (100 if k < 50 else -100) for k in range(100)]
    operator = st.TensorSketch([10] * 100, 13, rng=0)
    buckets, signs = np.array(tables_of(operator))[..., 3].T
    assert_close(operator @ st.TensorTrain(cores), np.eye(13)[int(buckets.sum()) % 13] * signs.prod())


def test_tables_are_copied_in_and_out():
    buckets, signs = np.array([0, 2, 1], np.int32), np.array([1.0, -1.0, 1.0])
    operator = st.CountSketch.from_tables(buckets, signs, 3)
    buckets[:] = signs[:] = operator.buckets[:] = operator.signs[:] = 0
    assert_array_equal(operator.to_matrix(), [[1, 0, 0], [0, 0, 1], [0, -1, 0]])


def test_a_seed_fixes_the_operator():
    first, again, other = (st.TensorSketch((5, 6), 7, rng=seed) for seed in (0, 0, 1))
    assert_array_equal(first.to_matrix(), st.TensorSketch.from_factors(again.factors).to_matrix())
    assert not np.array_equal(first.to_matrix(), other.to_matrix())
    assert (first.shape, repr(first)) == ((7, 30), "TensorSketch(shape=(5, 6), sketch_size=7)")


@pytest.mark.parametrize(
    ("buckets", "signs", "message"),
    [
        ([0, 3], [1, 1], "from 0 to 2"),
        ([-1, 0], [1, 1], "from 0 to 2"),
        ([2**32, 0], [1, 1], "from 0 to 2"),
        ([0.5, 1], [1, 1], "integers"),
        ([0, 1], [1, 0], "1 or -1"),
        ([0, 1], [1, 1j], "1 or -1"),
        ([0, 1], [1], "one length"),
        ([], [], "one length"),
        ([[0]], [[1]], "vectors"),
    ],
)
def test_bad_tables_are_refused(buckets, signs, message):
    with pytest.raises(ValueError, match=message):
        st.CountSketch.from_tables(buckets, signs, 3)


OPERATOR = st.TensorSketch((2, 3), 4, rng=0)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: st.CountSketch(3, 0), ValueError, "sketch_size"),
        (lambda: st.CountSketch(3, 2.0), TypeError, "sketch_size"),
        (lambda: st.CountSketch(3, 2, hashes="fast"), ValueError, "'independent'"),
        (lambda: st.CountSketch(3, 2) @ np.ones(4), ValueError, "length 4"),
        (lambda: st.TensorSketch(3, 2), TypeError, "sequence"),
        (lambda: st.TensorSketch((), 2), ValueError, "at least one mode"),
        (lambda: st.TensorSketch.from_tables([[0], [0]], [[1]], 2), ValueError, "2 modes"),
        (lambda: st.TensorSketch.from_factors([]), TypeError, "one or more"),
        (lambda: st.TensorSketch.from_factors([st.CountSketch(2, m) for m in (2, 3)]), ValueError, "2, 3"),
        (lambda: st.TensorSketch([1000] * 6, 2).to_matrix(), MemoryError, "explicit matrix"),
        (lambda: OPERATOR @ np.ones((3, 2)), ValueError, "6 rows"),
        (lambda: OPERATOR @ np.full(6, np.nan), ValueError, "finite"),
        (lambda: OPERATOR.apply_kron([np.ones(2)]), ValueError, "modes of sizes"),
        (lambda: OPERATOR.apply_kron([np.ones(2), np.ones((3, 1, 1))]), ValueError, "vector or a matrix"),
        (lambda: OPERATOR.apply_design(np.ones((2, 3)), 0), TypeError, "TensorTrain"),
        (lambda: OPERATOR.apply_fibres(np.ones((3, 2))), ValueError, "modes of sizes"),
        (lambda: OPERATOR.apply_fibres(np.full((2, 3), np.inf)), ValueError, "finite"),
    ],
)
def test_bad_arguments_are_named(call, error, message):
    with pytest.raises(error, match=message):
        call()
