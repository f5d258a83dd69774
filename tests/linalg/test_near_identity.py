import numpy as np
import pytest
from tensors import normal

from sketchtt.linalg.near_identity import solve_near_identity


def solved(rows, allowed, is_complex=False):
    """Return the error of the solution, and how many rows were multiplied."""
    design = normal(np.random.default_rng(0), (rows.shape[1], 16 * rows.shape[1]), is_complex)
    gram, counts = design @ design.conj().T / design.shape[1] / (1 + is_complex), []

    def times(block):
        counts.append(len(block))
        return block @ gram

    solution = solve_near_identity(times, rows, lambda residual, gained: residual <= allowed**2, 1)
    return np.linalg.norm(solution - rows @ np.linalg.inv(gram)), sum(counts)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("shape", [(1, 1), (5, 40), (100, 7), (90, 70), (70, 90)])
@pytest.mark.parametrize("allowed", [1e-2, 1e-11])
def test_the_solution_is_as_near_as_is_asked(shape, allowed, is_complex):
    assert solved(normal(np.random.default_rng(1), shape, is_complex), allowed, is_complex)[0] <= allowed


def test_many_rows_of_low_rank_take_few_products():
    rng = np.random.default_rng(1)
    error, count = solved(normal(rng, (2000, 10)) @ normal(rng, (10, 80)), 1e-3)
    assert error <= 1e-3 and count < 500
    assert solved(np.zeros((50, 9)), 0) == (0, 0)
