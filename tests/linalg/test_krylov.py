"""The iterations, against direct solves."""

import numpy as np
import pytest

from sketchtt.linalg.krylov import lowest_pairs, minimal_residual

RNG = np.random.default_rng(0)
MATRIX = RNG.normal(size=(30, 30)) + 1j * RNG.normal(size=(30, 30))


@pytest.mark.parametrize("matrix", [MATRIX, MATRIX.real - MATRIX.real.T], ids=["complex", "skew"])
def test_each_step_minimises_the_residual_over_the_krylov_space(matrix):
    target = matrix[:, 0] + 1
    powers = np.array([np.linalg.matrix_power(matrix, k) @ target for k in range(1, 5)]).T
    least = np.linalg.norm(powers @ np.linalg.lstsq(powers, target)[0] - target)
    assert minimal_residual(matrix.__matmul__, np.copy, target, 0, 4)[1] == pytest.approx(least)
    solution, _ = minimal_residual(matrix.__matmul__, np.copy, target, 1e-10, 40)
    np.testing.assert_allclose(solution, np.linalg.solve(matrix, target), atol=1e-8)


def test_davidson_finds_the_lowest_pairs_even_when_the_space_runs_out():
    matrix, start = MATRIX + MATRIX.conj().T, np.eye(4, 30, dtype=complex)

    def times(rows):
        return rows @ matrix.T

    values, vectors, left = lowest_pairs(times, lambda rows, _: rows, start, times(start), 3, 0, 20)
    np.testing.assert_allclose(values, np.linalg.eigvalsh(matrix)[:3])
    assert np.linalg.norm(times(vectors) - values[:, None] * vectors) < 1e-11 > left
