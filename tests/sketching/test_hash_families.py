"""Statistics over fixed seeds. The limits are about five standard errors wide."""

from itertools import combinations

import numpy as np
import pytest

import sketchtt as st
from sketchtt.sketching.hashes import FAMILIES, combine, draw_hashes, whole_tables

DRAWS, SHAPE, SIZE = 2000, (3, 2, 3), 8


@pytest.fixture(scope="module")
def draws():
    """For each family, the buckets and the signs of every cell, with a row for each draw."""
    rng = np.random.default_rng(0)

    def draw(family):
        return combine(whole_tables(draw_hashes(SHAPE, SIZE, rng, family), SHAPE), SIZE)

    return {family: np.array([draw(family) for _ in range(DRAWS)]).swapaxes(0, 1) for family in FAMILIES}


def assert_uniform(values, below):
    """Check that the rows of `values` fall evenly on all tuples of numbers `below`."""
    cells = below ** values.shape[1]
    counts = np.bincount(values.astype(int) @ below ** np.arange(values.shape[1]), minlength=cells)
    chi_squared = cells * counts.var() / counts.mean()
    assert chi_squared < cells + 6 * (2 * cells) ** 0.5


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("x", [np.ones(18), np.arange(18.0) % 5 - 1], ids=["constant", "uneven"])
def test_inner_products_are_unbiased_with_bounded_variance(draws, family, x):
    buckets, signs = draws[family]
    y = x + np.cos(np.arange(18))
    matrices = np.eye(SIZE)[buckets.astype(int)] * signs[..., None]
    estimates = ((x @ matrices) * (y @ matrices)).sum(axis=1)
    assert abs(estimates.mean() - x @ y) < 5 * estimates.std() / DRAWS**0.5
    assert 0 < estimates.var() < (2 + 3 ** len(SHAPE)) * (x @ x) * (y @ y) / SIZE


@pytest.mark.parametrize("family", FAMILIES)
def test_count_sketch_meets_its_variance(family):
    x = np.ones(40)
    estimates = np.array([((st.CountSketch(40, 8, rng=s, hashes=family) @ x) ** 2).sum() for s in range(600)])
    assert abs(estimates.mean() - 40) < 5 * estimates.std() / 600**0.5
    assert estimates.var() < 1.5 * 2 * 40**2 / 8


@pytest.mark.parametrize("family", FAMILIES)
def test_pairs_collide_once_in_m_and_never_within_a_run(draws, family):
    buckets = draws[family][0]
    for i, j in combinations(range(18), 2):
        share = np.mean(buckets[:, i] == buckets[:, j])
        if family == "contiguous" and i // 6 == j // 6:
            assert share == 0
        else:
            assert abs(share - 1 / SIZE) < 5 / (SIZE * DRAWS) ** 0.5


def test_the_buckets_of_three_cells_are_independent(draws):
    for cells in [(0, 1, 2), (0, 6, 12), (0, 1, 3), (2, 9, 17)]:
        assert_uniform(draws["independent"][0][:, cells], SIZE)


@pytest.mark.parametrize("indices", [(0, 1, 2, 3), (5, 1000, 2**20, 2**31 - 2)])
def test_one_mode_has_three_independent_buckets_and_four_independent_signs(indices):
    rng = np.random.default_rng(1)
    hashes = [draw_hashes([2**31 - 1], 4, rng, "independent")[0] for _ in range(DRAWS)]
    buckets, signs = np.array([hash_.at(np.array(indices)) for hash_ in hashes]).swapaxes(0, 1)
    assert_uniform(buckets[:, :3], 4)
    assert_uniform(signs > 0, 2)
    assert_uniform(np.column_stack([buckets[:, :2] % 2, signs[:, :2] > 0]), 2)
