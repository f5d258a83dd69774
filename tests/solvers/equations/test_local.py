"""The problem of one core, against the dense projection that defines it."""

import numpy as np
import pytest
from solvers.equations.operators import flat, kronecker_sum, random_matrix, second

import sketchtt as st
from sketchtt.solvers.equations.projection import Projection
from sketchtt.train.cores import merge_cores, reverse


def frame(cores):
    """The matrix that takes the middle one of three cores to the whole vector."""
    return np.kron(np.kron(cores[0][0], np.eye(cores[1].shape[1])), cores[2][..., 0].T)


def posed(a, dtype=float, seed=0):
    b = st.TensorTrain.random(a.row_shape, 2, dtype=dtype, rng=1)
    x = st.TensorTrain.random(a.row_shape, 3, dtype=dtype, rng=2).orthogonalize(1)
    is_hermitian = (a - a.H).norm() < 1e-12
    return b, x.cores, Projection(a.cores, b.cores, is_hermitian, np.random.default_rng(seed), 1)


@pytest.mark.parametrize(
    ("a", "dtype"),
    [
        (random_matrix((5, 4, 6), 2, complex), complex),
        (st.TrainMatrix.from_terms((4, 90, 4), [{0: second(4), 1: np.eye(90, k=1)}, {1: second(90)}]), float),
    ],
    ids=["dense", "sparse"],
)
def test_the_projected_system(a, dtype):
    b, cores, projection = posed(a, dtype)
    local, target = projection.problem(cores, 1, 3)
    basis, dense = frame(cores), a.to_array()
    expected = basis.conj().T @ dense @ basis
    np.testing.assert_allclose(local.to_array(), expected, atol=1e-12)
    np.testing.assert_allclose(local.times(cores[1].ravel()), expected @ cores[1].ravel(), atol=1e-10)
    np.testing.assert_allclose(target, basis.conj().T @ flat(b), atol=1e-12)
    true = np.linalg.norm(dense @ merge_cores(cores).ravel() - flat(b))
    assert projection.residual_norm(cores, b.cores) == pytest.approx(true)

    projection.turn()
    turned, turned_target = projection.problem(reverse(cores), 1, 3)
    order = np.arange(local.size).reshape(local.shape).T.ravel()
    np.testing.assert_allclose(turned.to_array(), expected[np.ix_(order, order)], atol=1e-12)
    np.testing.assert_allclose(turned_target, target[order], atol=1e-12)


def test_the_sketch_estimates_what_the_projection_misses():
    a, squares = random_matrix((9, 4, 9), 2), []
    for seed in range(200):
        _, cores, projection = posed(a, seed=seed)
        squares.append(projection.problem(cores, 1, 3)[0].image_norm(cores[1], 2.0) ** 2)
    x = st.TensorTrain(cores)
    assert np.mean(squares) == pytest.approx((a @ x - 2 * x).norm() ** 2, rel=0.1)


@pytest.mark.parametrize(
    "a",
    [
        kronecker_sum(second(12), 3),
        kronecker_sum(second(12) + 2 * np.eye(12) - 2 * np.eye(12, k=-1), 3),
        st.TrainMatrix.from_kronecker([second(12)] * 3),
    ],
    ids=["sum", "skew sum", "product"],
)
def test_the_preconditioner_inverts_kronecker_sums_and_products(a):
    _, cores, projection = posed(a)
    local, target = projection.problem(cores, 1, 3)
    np.testing.assert_allclose(local.times(local.divided(target, local.diagonal)), target, atol=1e-8)
