"""Matrices whose solutions are known, or small enough to find with NumPy."""

import numpy as np

import sketchtt as st

from_terms = st.TrainMatrix.from_terms
X, Y, Z = np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1, -1])


def second(n, free_ends=False):
    matrix = 2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)
    matrix[[0, -1], [0, -1]] -= free_ends
    return matrix


def kronecker_sum(matrix, order):
    return from_terms((len(matrix),) * order, [{k: matrix} for k in range(order)])


def second_in_digits(digits):
    up = np.eye(2, k=1)
    steps = [{k: -up} | dict.fromkeys(range(k + 1, digits), up.T) for k in range(digits)]
    back = [{k: factor.T for k, factor in step.items()} for step in steps]
    return from_terms((2,) * digits, [{}, {}, *steps, *back])


def heisenberg(spins):
    return from_terms((2,) * spins, [{k: s / 4, k + 1: s} for k in range(spins - 1) for s in (X, Y, Z)])


def random_matrix(shape, rank, dtype=float, seed=0):
    cores = st.TensorTrain.random([n * n for n in shape], rank, dtype=dtype, rng=seed).cores
    return st.TrainMatrix([core.reshape(len(core), n, n, -1) for core, n in zip(cores, shape, strict=True)])


def flat(train):
    return train.to_array().ravel()
