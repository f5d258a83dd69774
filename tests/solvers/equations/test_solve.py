"""Linear systems, against dense solves and the algebra of trains."""

import pickle

import numpy as np
import pytest
from solvers.equations.operators import (
    flat,
    from_terms,
    heisenberg,
    kronecker_sum,
    random_matrix,
    second,
    second_in_digits,
)

import sketchtt as st

ones, identity = st.TensorTrain.ones, st.TrainMatrix.identity
POISSON = kronecker_sum(second(16), 5), ones((16,) * 5)

SMALL = {
    "Poisson": kronecker_sum(second(8), 3),
    "negative": -kronecker_sum(second(8), 3),
    "Helmholtz": kronecker_sum(second(9) - 0.9 * np.eye(9), 3),
    "convection": kronecker_sum(second(8) + 3 * (np.eye(8) - np.eye(8, k=-1)), 3),
    "digits": second_in_digits(9),
    "Schrödinger": identity((2,) * 8) + 0.7j * heisenberg(8),
    "permutation": st.TrainMatrix.from_kronecker([np.roll(np.eye(3), 1, 0)] * 5),
    "random": random_matrix((4, 3, 4, 3, 2), 3),
    "random complex": random_matrix((3, 1, 5, 2, 4), 2, complex),
    "one mode": random_matrix((250,), 1),
    "one cell": random_matrix((1, 1), 1),
}


def residual(a, b, x):
    return (a @ x - b).norm() / b.norm()


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("name", SMALL)
def test_against_a_dense_solve(name, dtype):
    a = SMALL[name]
    b, dense = st.TensorTrain.random(a.row_shape, 2, dtype=dtype, rng=1), a.to_array()
    found = st.solve(a, b, tol=1e-8, rng=0)
    true = np.linalg.norm(dense @ flat(found.train) - flat(b)) / b.norm()
    assert found.stop_reason == "converged" and found.residual <= 1e-8
    assert found.residual == pytest.approx(true, rel=1e-3, abs=1e-10)
    exact = np.linalg.solve(dense, flat(b))
    assert np.linalg.norm(flat(found.train) - exact) <= 1e-8 * np.linalg.cond(dense) * np.linalg.norm(exact)


@pytest.mark.parametrize("tol", [0.1, 1e-6, 1e-12])
def test_the_residual_is_true_and_the_ranks_are_lean(tol):
    found = st.solve(*POISSON, tol=tol, rng=0)
    assert found.residual == pytest.approx(residual(*POISSON, found.train), rel=0.01)
    assert found.residual <= tol < residual(*POISSON, found.train.round(max(1, max(found.train.ranks) - 3)))


@pytest.mark.parametrize(
    "a",
    [
        kronecker_sum(second(48), 12),
        kronecker_sum(np.eye(64) - np.eye(64, k=-1), 6),
        second_in_digits(6).kron(identity((2,) * 6)) + identity((2,) * 6).kron(second_in_digits(6)),
    ],
    ids=["Poisson", "transport", "digits"],
)
def test_systems_too_large_to_check_densely(a):
    found = st.solve(a, b := ones(a.row_shape), rng=0)
    assert residual(a, b, found.train) <= 1e-6 and found.sweeps <= 12


def test_a_train_whose_norm_is_beyond_a_float():
    shape = (8,) * 700
    a, b = kronecker_sum(second(8), 700) * 1e-150, ones(shape) * 1e150
    found = st.solve(a, b, tol=1e-4, rng=0)
    # In the middle of so many dimensions, the equation can be checked at one cell.
    assert found.stop_reason == "converged"
    assert (a @ found.train)[(1, 0, 7, 4) * 175] / 1e150 == pytest.approx(1, rel=0.05)


def test_single_precision_is_solved_in_double():
    a = kronecker_sum(second(8).astype("float32"), 3)
    found = st.solve(a, ones((8,) * 3, "float32"), tol=1e-11, rng=0)
    assert found.train.dtype == "float64" and residual(a, ones((8,) * 3), found.train) <= 1e-11


def test_a_guess_saves_sweeps_and_a_bad_one_does_no_harm():
    a, b = POISSON
    cold = st.solve(a, b, rng=0)
    assert st.solve(a, 1.001 * b, init=cold.train, rng=0).sweeps < cold.sweeps
    for init in (0 * b, 1e200 * cold.train, 1j * b, st.TensorTrain.random(b.shape, 20, rng=0)):
        assert residual(a, b, st.solve(a, b, init=init, rng=0).train) <= 1e-6


def test_implicit_steps_do_not_pile_up_ranks():
    wave = np.sin(np.pi * np.arange(1, 17) / 17)
    a, x = identity((16,) * 6) + kronecker_sum(second(16), 6), st.TensorTrain([wave[None, :, None]] * 6)
    expected = x / (1 + 24 * np.sin(np.pi / 34) ** 2) ** 5
    for _ in range(5):
        x = st.solve(a, x, init=x, rng=0).train
    assert max(x.ranks) == 1 and (x - expected).norm() < 1e-9 * expected.norm()


def test_a_rank_alone_gives_a_good_train_and_a_cap_warns():
    found = st.solve(*POISSON, rank=[2, 3, 4, 3], rng=0)
    assert (found.train.ranks, found.stop_reason) == ((1, 2, 3, 4, 3, 1), "converged")
    assert found.residual < 1.5 * residual(*POISSON, st.solve(*POISSON, rng=0).train.round([2, 3, 4, 3]))
    with pytest.warns(st.AccuracyWarning, match="cap"):
        capped = st.solve(*POISSON, rank=3, tol=1e-8, init=st.solve(*POISSON, rng=0).train, rng=0)
    assert (max(capped.train.ranks), capped.stop_reason) == (3, "max_rank")
    assert capped.residual == pytest.approx(residual(*POISSON, capped.train))


@pytest.mark.parametrize("seed", range(3))
def test_a_stall_at_rounding_ends_soon_and_says_why(seed):
    with pytest.warns(st.AccuracyWarning, match="rounding to double precision") as caught:
        found = st.solve(second_in_digits(20), ones((2,) * 20), tol=1e-6, rng=seed)
    assert caught[0].filename == __file__ and str(caught[0].message) == found.reason
    assert found.stop_reason == "stalled" and found.residual < 2e-4
    assert found.sweeps <= 8 and max(found.train.ranks) <= 10
    n = 2**20
    assert found.train[(1,) + (0,) * 19] == pytest.approx(n * n / 8, rel=1e-3)


def test_a_system_without_a_solution_of_low_rank_stalls_with_its_best_train(monkeypatch):
    monkeypatch.setattr(st.tuning.LocalSolves, "more_direct", 1)
    a, b = random_matrix((2,) * 16, 3), ones((2,) * 16)
    with pytest.warns(st.AccuracyWarning, match="no progress"):
        found = st.solve(a, b, rng=0)
    with pytest.warns(st.AccuracyWarning, match="max_sweeps"):
        early = st.solve(a, b, max_sweeps=2, rng=0)
    assert (found.stop_reason, early.stop_reason, early.sweeps) == ("stalled", "max_sweeps", 2)
    assert found.sweeps < 15 and found.residual == pytest.approx(residual(a, b, found.train))


@pytest.mark.parametrize(
    ("a", "rank"),
    [
        (0 * identity((3, 4)), 0),
        (kronecker_sum(second(20, free_ends=True), 5), 0),
        (kronecker_sum(np.diag(np.arange(8)), 4), 0),
        (from_terms((6,) * 4, [dict.fromkeys(range(4), np.ones((6, 6)))]), 2),
        (second_in_digits(32), 0),
    ],
    ids=["zero", "Neumann", "diagonal", "projection", "too fine"],
)
def test_singular_systems_are_refused(a, rank):
    b = st.TensorTrain.random(a.row_shape, rank, rng=0) if rank else ones(a.row_shape)
    with pytest.raises(np.linalg.LinAlgError, match="singular"):
        st.solve(a, b, rng=0)


@pytest.mark.parametrize("seed", range(3))
def test_a_singular_system_that_is_nearly_consistent_is_refused_too(seed):
    a = kronecker_sum(second(32, free_ends=True) * 33**2, 6)
    b = st.TensorTrain.random(a.row_shape, 2, rng=seed)
    with pytest.raises(np.linalg.LinAlgError, match="singular"):
        st.solve(a, b, tol=1e-8, rng=0)


def test_a_zero_right_hand_side():
    found = st.solve(POISSON[0], 0 * POISSON[1])
    assert (found.train.norm(), found.residual, found.stop_reason) == (0, 0, "converged")


def test_a_seed_repeats_and_nothing_given_is_changed():
    a, b = POISSON
    before = pickle.dumps((a, b))
    first, again = (st.solve(a, b, init=b, rng=3, workers=2) for _ in range(2))
    assert pickle.dumps(first.train) == pickle.dumps(pickle.loads(pickle.dumps(again)).train)
    assert pickle.dumps((a, b)) == before


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"a": np.eye(3)}, TypeError, "needs a TrainMatrix"),
        ({"a": st.TrainMatrix.from_kronecker([np.ones((2, 3))])}, ValueError, r"not \(2,\) and \(3,\)"),
        ({"b": np.ones(3)}, TypeError, "b must be a TensorTrain"),
        ({"b": ones((16,) * 4)}, ValueError, "b has shape"),
        ({"init": ones((3,))}, ValueError, "init has shape"),
        ({"tol": 0}, ValueError, "tol must be"),
        ({"rank": 0}, ValueError, "rank must be"),
        ({"max_sweeps": 0}, ValueError, "max_sweeps must be"),
    ],
)
def test_bad_arguments(arguments, error, words):
    with pytest.raises(error, match=words):
        st.solve(**dict(zip("ab", POISSON, strict=True)) | arguments)
