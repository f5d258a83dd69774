import numpy as np
import pytest
from train.examples import TYPES, assert_close, dense, random_train

from sketchtt.linalg.qr import qr, triangular_factor


@pytest.mark.parametrize("workers", [None, 2])
@pytest.mark.parametrize("dtype", TYPES)
@pytest.mark.parametrize("rank", [3, 50])
@pytest.mark.parametrize("shape", [(1, 1), (7, 3), (3, 7), (200, 40), (40, 200)])
def test_factors_of_singular_and_regular_matrices(shape, rank, dtype, workers):
    source = random_train(shape, rank, dtype)
    matrix = np.asfortranarray(dense(source))
    q, r = qr(matrix, workers)
    assert q.dtype == r.dtype == (np.promote_types(dtype, float) if workers else dtype)
    np.testing.assert_array_equal(matrix, dense(source))
    np.testing.assert_array_equal(r, np.triu(r))
    assert (r.diagonal().real >= 0).all()
    assert_close(q @ r, matrix, source)
    assert_close(q.conj().T @ q, np.eye(min(shape)), source)


def test_triangular_factor_of_many_bands():
    tall = np.random.default_rng(0).standard_normal((30_000, 9))
    r = triangular_factor(tall)
    np.testing.assert_allclose(r.T @ r, tall.T @ tall, atol=1e-8)
