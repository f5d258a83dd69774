"""Lowest eigenpairs, against dense eigensolvers and closed forms."""

import numpy as np
import pytest
from solvers.equations.operators import (
    X,
    Y,
    Z,
    flat,
    from_terms,
    heisenberg,
    kronecker_sum,
    random_matrix,
    second,
)

import sketchtt as st


def hermitian(matrix):
    return matrix + matrix.H


CLUSTERED = random_matrix((2, 2, 4, 17), 2)
SMALL = {
    "Heisenberg": heisenberg(8),
    "twisted": from_terms((2,) * 7, [{k: X, k + 1: Y} for k in range(6)] + [{k: Z} for k in range(7)]),
    "Laplace": kronecker_sum(second(7), 3),
    "random": hermitian(random_matrix((3, 2, 8, 2, 3), 2)),
    "random complex": hermitian(random_matrix((17, 1, 2, 2), 2, complex)),
    "clustered": CLUSTERED.H @ CLUSTERED + st.TrainMatrix.identity((2, 2, 4, 17)),
    "identity": st.TrainMatrix.identity((2,) * 5),
    "one mode": hermitian(random_matrix((90,), 1)),
    "all of them": hermitian(random_matrix((2, 3), 2)),
}


@pytest.mark.parametrize("k", [1, 6])
@pytest.mark.parametrize("name", SMALL)
def test_against_a_dense_eigensolver(name, k):
    dense, found = SMALL[name].to_array(), st.eigsh(SMALL[name], k, tol=1e-7, rng=0)
    vectors = np.array([flat(train) for train in found.trains]).T
    np.testing.assert_allclose(found.values, np.linalg.eigvalsh(dense)[:k], rtol=1e-9)
    np.testing.assert_allclose(vectors.conj().T @ vectors, np.eye(k), atol=1e-12)
    true = np.linalg.norm(dense @ vectors - vectors * found.values, axis=0)
    np.testing.assert_allclose(found.residuals, true, rtol=1e-3, atol=1e-11)
    assert found.stop_reason == "converged" and true.max() <= 1e-7 * np.abs(found.values).max()


@pytest.mark.parametrize("seed", range(8))
def test_a_diagonal_matrix_does_not_trap_the_sweeps(seed):
    diagonal = st.TensorTrain.random((5, 4, 6, 3, 4), 3, rng=seed)
    found = st.eigsh(st.TrainMatrix.from_diagonal(diagonal), rng=seed)
    assert found.values[0] == pytest.approx(flat(diagonal).min())


def test_no_copy_of_a_repeated_value_is_skipped():
    line = np.linalg.eigvalsh(second(24))
    found = st.eigsh(kronecker_sum(second(24), 6), 8, rng=0)
    expected = [6 * line[0], *[5 * line[0] + line[1]] * 6, 4 * line[0] + 2 * line[1]]
    np.testing.assert_allclose(found.values, expected, rtol=1e-9)


def test_a_chain_that_no_grid_could_hold():
    spins = 40
    h = from_terms(
        (2,) * spins, [{k: -Z, k + 1: Z} for k in range(spins - 1)] + [{k: -X} for k in range(spins)]
    )
    found = st.eigsh(h, rank=16, rng=0)
    assert found.values[0] == pytest.approx(1 - 1 / np.sin(np.pi / (4 * spins + 2)), abs=1e-8)
    assert (max(found.trains[0].ranks), found.stop_reason) == (16, "converged")


def test_a_cap_holds_for_every_vector():
    h = heisenberg(10)
    with pytest.warns(st.AccuracyWarning, match="cap"):
        found = st.eigsh(h, 3, rank=8, tol=1e-9, rng=0)
    assert [max(train.ranks) for train in found.trains] == [8] * 3 and found.stop_reason == "max_rank"
    for value, train, residual in zip(found.values, found.trains, found.residuals, strict=True):
        assert (h @ train - value * train).norm() == pytest.approx(residual)


def test_guesses_save_sweeps_and_a_higher_eigenvector_does_not_hold_them():
    h = heisenberg(10)
    cold = st.eigsh(h, 2, rng=0)
    assert st.eigsh(h, 2, init=cold.trains, rng=0).sweeps < cold.sweeps
    np.testing.assert_allclose(st.eigsh(h, 2, init=[cold.trains[1]] * 2, rng=0).values, cold.values)

    values, vectors = np.linalg.eigh(second(80))
    excited = st.TensorTrain([vectors[None, :, 3:4]] * 3)
    assert st.eigsh(kronecker_sum(second(80), 3), init=excited, rng=0).values[0] == pytest.approx(
        3 * values[0]
    )


def test_zero_and_huge_eigenvalues():
    found = st.eigsh(kronecker_sum(second(16, free_ends=True), 5), rng=0)
    assert found.stop_reason == "converged" and abs(found.values[0]) < 1e-13 > found.residuals[0]
    assert st.eigsh(heisenberg(2) * 1e200, rng=0).values[0] == pytest.approx(-0.75e200)


@pytest.mark.parametrize(
    ("h", "arguments", "words"),
    [
        (random_matrix((2, 3), 2), {}, "not Hermitian"),
        (1j * heisenberg(3), {}, "not Hermitian"),
        (heisenberg(30) + from_terms((2,) * 30, [{7: 1e-8 * np.eye(2, k=1)}]), {}, "not Hermitian"),
        (st.TrainMatrix.from_kronecker([np.ones((2, 3))]), {}, "same modes"),
        (heisenberg(3), {"k": 9}, "at most 8"),
        (heisenberg(8), {"k": 4, "rank": 3}, "rank must be at least 4"),
        (heisenberg(3), {"init": [st.TensorTrain.ones((2,) * 3)] * 2}, "init has 2 trains"),
        (heisenberg(3), {"init": st.TensorTrain.ones((8,))}, "init has shape"),
    ],
)
def test_bad_arguments(h, arguments, words):
    with pytest.raises(ValueError, match=words):
        st.eigsh(h, **arguments)
