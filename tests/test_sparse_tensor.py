import copy
import pickle

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

from sketchtt.sparse_tensor import SparseTensor, as_sparse


@given(st.lists(st.integers(1, 5), min_size=1, max_size=5), st.integers(0, 200))
def test_equals_adding_each_entry_to_zeros(shape, count):
    rng = np.random.default_rng(count)
    coords = np.array([rng.integers(0, size, count) for size in shape])
    values = rng.integers(-9, 9, count)
    dense = np.zeros(shape)
    np.add.at(dense, tuple(coords), values)
    tensor = SparseTensor(coords, values, shape)
    np.testing.assert_array_equal(tensor.to_array(), dense, strict=True)
    np.testing.assert_array_equal(tensor.coords, np.unique(coords, axis=1), strict=True)
    assert tensor.coords.flags.c_contiguous


@pytest.mark.parametrize(
    ("given_type", "stored"),
    [("?", "f8"), ("u1", "f8"), ("f2", "f4"), (">f4", "f4"), ("g", "f8"), ("c8", "c8"), (">c16", "c16")],
)
def test_values_become_floating_before_they_are_summed(given_type, stored):
    tensor = SparseTensor(np.zeros((1, 300), ">u2"), np.ones(300, given_type))
    np.testing.assert_array_equal(tensor.values, np.array([300], stored), strict=True)


@pytest.mark.parametrize("indices", [[0, 1, 2], [2, 1, 0], [1, 1, 0]])
@pytest.mark.parametrize("clone", [lambda x: x, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_cannot_be_changed_and_leaves_its_input_alone(indices, clone):
    coords, values = np.array([indices]), np.ones(3)
    tensor = clone(SparseTensor(coords, values))
    assert coords.tolist() == [indices] and coords.flags.writeable and values.flags.writeable
    for array, original in [(tensor.coords, coords), (tensor.values, values)]:
        assert not np.shares_memory(array, original)
        with pytest.raises(ValueError, match="WRITEABLE"):
            array.flags.writeable = True
    for name in ["coords", "values", "shape"]:
        with pytest.raises(AttributeError):
            setattr(tensor, name, None)


def test_huge_shapes_cost_nothing_until_expanded():
    tensor = SparseTensor([[2**31 - 2, 0]] * 64, [1, 2])
    assert (tensor.shape, tensor.ndim, tensor.values.tolist()) == ((2**31 - 1,) * 64, 64, [2, 1])
    with pytest.raises(MemoryError, match=r"needs .* bytes"):
        tensor.to_array()


def test_no_entries():
    assert repr(SparseTensor([], [], (2, 3))) == "SparseTensor(shape=(2, 3), nnz=0, dtype=float64)"


@pytest.mark.parametrize(
    ("coords", "values", "shape", "message"),
    [
        ([[0, 3], [0, 1]], [1, 2], (3, 2), r"entry 1 at \(3, 1\) is out of range: mode 0 .* 0 to 2"),
        ([[0, 0], [-1, 1]], [1, 2], None, r"entry 0 at \(0, -1\) is out of range"),
        (np.array([[2**64 - 1]], np.uint64), [1], None, "out of range"),
        ([[0, 1.5]], [1, 2], None, "entry 1 .* not an integer"),
        ([[0, 1], [2, 3]], [1, np.nan], None, r"entry 1 at \(1, 3\) is nan"),
        ([[4, 4]], [1e308, 1e308], None, r"\(4,\) overflows"),
        ([[0, 0], [1, 1], [2, 2]], [1, 2, 3], None, "transpose"),
        ([[0, 1], [0]], [1, 2], None, "differ in length"),
        ([0, 1], [1, 2], None, "one row a mode"),
        ([[0]], [1], (2, 2), r"needs coords of shape \(2, nnz\)"),
        ([[0]], [1], (2**31,), "sizes must be from 1 to"),
        ([[0]] * 1025, [1], None, "1024 modes"),
        ([[], []], [], None, "needs a shape"),
        ([[0, 1]], np.ma.array([1, 2], mask=[0, 1]), None, "masked"),
    ],
)
def test_bad_entries_are_named(coords, values, shape, message):
    with pytest.raises(ValueError, match=message):
        SparseTensor(coords, values, shape)


@pytest.mark.parametrize("arguments", [([["a"]], [1]), ([[True]], [1]), ([[0]], ["a"]), ([[0]], [1], (2.5,))])
def test_wrong_types_are_refused(arguments):
    with pytest.raises(TypeError, match="must be"):
        SparseTensor(*arguments)


DENSE = np.arange(24.0).reshape(2, 3, 4) % 5


@pytest.mark.parametrize("kind", ["coo_array", "csr_array", "csc_matrix", "dok_array", "lil_matrix"])
def test_from_scipy(kind):
    np.testing.assert_array_equal(as_sparse(getattr(scipy.sparse, kind)(DENSE[0])).to_array(), DENSE[0])


def test_from_scipy_of_order_three():
    pytest.importorskip("scipy", minversion="1.15")
    np.testing.assert_array_equal(as_sparse(scipy.sparse.coo_array(DENSE)).to_array(), DENSE)


def test_from_pydata_sparse():
    sparse = pytest.importorskip("sparse")
    np.testing.assert_array_equal(as_sparse(sparse.COO.from_numpy(DENSE)).to_array(), DENSE)
    with pytest.raises(ValueError, match="fill value"):
        as_sparse(sparse.COO.from_numpy(DENSE, fill_value=1.0))


def test_from_pyttb():
    pyttb = pytest.importorskip("pyttb")
    np.testing.assert_array_equal(as_sparse(pyttb.tensor(DENSE).to_sptensor()).to_array(), DENSE)
    assert as_sparse(pyttb.sptensor(shape=(2, 3))).shape == (2, 3)
    assert as_sparse(pyttb.tensor(DENSE)) is None


def test_other_objects_are_not_sparse():
    assert [as_sparse(other) for other in (DENSE, [1], "x.tns", None)] == [None] * 4
