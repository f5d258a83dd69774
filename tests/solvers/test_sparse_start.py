"""The start of sweeps on sparse data."""

import numpy as np
import pytest
from tensors import as_sparse, best_error, random_train

import sketchtt as st
from sketchtt.solvers.als import sparse_start
from sketchtt.solvers.als.sparse_truncation import rough_tt_svd
from sketchtt.sources.sparse.source import SparseSource
from sketchtt.train.ranks import feasible_ranks

# Wide and tall at the split, with one trailing mode or several.
SHAPES = [(9, 30), (30, 9), (4, 5, 6, 7), (9, 8, 4, 5), (3,) * 7]


def topics(count, shape=(50, 12, 40, 40), events=60_000, concentration=0.05):
    rng = np.random.default_rng(0)
    coords = [
        np.concatenate(
            [rng.choice(n, events // count, p=p) for p in rng.dirichlet([concentration] * n, count)]
        )
        for n in shape
    ]
    return st.SparseTensor(coords, np.ones(len(coords[0])), shape)


def rough_error(x, rank):
    source = SparseSource.of(as_sparse(x))
    return source.error(
        rough_tt_svd(source.matrix(), feasible_ranks(x.shape, rank), np.random.default_rng(0))
    )


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("shape", SHAPES)
def test_a_train_is_found_in_double_precision(shape, is_complex):
    x = random_train(shape, 2, 0, is_complex).to_array()
    assert rough_error(x + 1e-6 * random_train(shape, 1, 1).to_array(), 4) < 1e-12


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("shape", SHAPES)
def test_the_rough_error_is_near_that_of_tt_svd(shape, is_complex):
    x = random_train(shape, 2, 0, is_complex).to_array()
    x += 0.1 * x.std() * np.random.default_rng(1).standard_normal(shape)
    assert rough_error(x, 2) < 1.05 * best_error(x, feasible_ranks(shape, 2))


@pytest.mark.parametrize(("count", "concentration", "is_open"), [(4, 1.0, False), (12, 0.05, True)])
def test_components_are_chosen_only_where_that_may_gain(monkeypatch, count, concentration, is_open):
    calls, choose = [], sparse_start._best_of_runs
    monkeypatch.setattr(sparse_start, "_best_of_runs", lambda *given: calls.append(1) or choose(*given))
    x = topics(count, concentration=concentration)
    fit = st.decompose(x, 4, method="tt-als", rng=0)
    assert bool(calls) == is_open
    assert 0.05 < fit.error <= 1.001 * best_error(x.to_array(), fit.train.ranks)


def test_threads_give_the_same_bits_again():
    x = topics(30, (60, 24, 150, 150), 300_000, 0.3)
    first, second = (st.decompose(x, 8, rng=0, workers=3, max_sweeps=2).train for _ in range(2))
    for one, other in zip(first.cores, second.cores, strict=True):
        np.testing.assert_array_equal(one, other)
