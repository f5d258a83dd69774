import numpy as np
import pytest
from kernels.operands import count_threads, integers
from numpy.testing import assert_array_equal

from sketchtt.linalg import products


@pytest.mark.parametrize(("cell", "dtype"), [("uint8", "float32"), ("float64",) * 2, ("complex64",) * 2])
@pytest.mark.parametrize("shape", [(30, 13001), (201, 3001)])
@pytest.mark.parametrize("order", "CF")
def test_gram_matrix_over_tiles_and_threads(monkeypatch, cell, dtype, shape, order):
    counts = count_threads(monkeypatch, products)
    data = np.asarray(integers(np.random.default_rng(0), shape, cell), order=order)
    wide = data.astype(np.result_type(data, float))
    assert_array_equal(products.row_gram(data, 0.5, np.dtype(dtype), 2), wide @ wide.conj().T / 4)
    assert counts == [2]


@pytest.mark.parametrize(("rows", "columns"), [(701, 301), (301, 701)])
def test_matmul_shares_its_longer_side(monkeypatch, rows, columns):
    counts, rng = count_threads(monkeypatch, products), np.random.default_rng(1)
    first, second = integers(rng, (rows, 30)), integers(rng, (30, columns), complex)
    assert_array_equal(products.matmul(first, second, 2), first @ second)
    assert counts == [2]
