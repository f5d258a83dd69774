from fractions import Fraction

import numpy as np
import pytest
from sketchtt._kernels.double_double import advance_chains, advance_gram, subtract_squares

exact = np.vectorize(Fraction, otypes=[object])
RANKS = [(1, 1), (1, 3), (4, 1), (3, 5)]


def pairs(rng, *shape):
    high = rng.standard_normal(shape)
    return np.stack([high, high * rng.uniform(-1, 1, shape) * 2.0**-54], axis=-1)


def value(pair):
    return exact(pair).sum(axis=-1)


def assert_twice_as_precise(pair, expected):
    assert np.max(abs(value(pair) - expected)) < 1e-28


@pytest.mark.parametrize(("rank", "next_rank"), RANKS)
def test_gram_matrix_advances(rank, next_rank):
    rng = np.random.default_rng(0)
    gram, out = pairs(rng, rank, rank), pairs(rng, next_rank, next_rank)
    gram = np.ascontiguousarray(np.where(np.tri(rank, dtype=bool)[..., None], gram, gram.swapaxes(0, 1)))
    slices = rng.standard_normal((4, rank, next_rank))
    expected = value(out) + sum(matrix.T @ value(gram) @ matrix for matrix in exact(slices))
    advance_gram(gram, slices, np.empty((rank, 2)), out)
    assert_twice_as_precise(out, expected)


@pytest.mark.parametrize(("rank", "next_rank"), RANKS)
def test_chains_advance(rank, next_rank):
    rng = np.random.default_rng(1)
    chains, slices = pairs(rng, 5, rank), rng.standard_normal((3, rank, next_rank))
    indices, out = np.array([2, 0, 0, 1, 2], np.int32), np.full((5, next_rank, 2), np.nan)
    advance_chains(chains, slices, indices, out)
    expected = [chain @ matrix for chain, matrix in zip(value(chains), exact(slices[indices]), strict=True)]
    assert_twice_as_precise(out, np.array(expected))


def test_squares_cancel_far_below_double_precision():
    values = pairs(np.random.default_rng(2), 30)
    energy = (value(values) ** 2).sum()
    total = np.array([float(energy), 0.0])
    subtract_squares(values, total)
    assert_twice_as_precise(total, Fraction(float(energy)) - energy)
    assert total[0] != 0
