"""The cache of left and right products, and each kind of subproblem on it, against plain contractions."""

import gc
import weakref
from collections import Counter
from itertools import pairwise

import numpy as np
import pytest
from tensors import as_sparse, normal, random_train

import sketchtt as st
from sketchtt.linalg.ridge import learn_ridge
from sketchtt.sketching.chains import Chains
from sketchtt.sources.dense.array import ArraySource
from sketchtt.sources.gaps.entries import KnownEntries
from sketchtt.sources.sampled_rows import SampledRows
from sketchtt.sources.source import Reading
from sketchtt.sources.sparse.source import SparseSource
from sketchtt.sources.train import TrainSource
from sketchtt.train.cores import merge_cores
from sketchtt.train.environments import Environments

SHAPES = [(5,), (4, 6), (30, 2, 3), (2, 3, 30), (3, 4, 2, 3, 4)]


class Words(Environments):
    """Cores are letters, and their product is a word."""

    def __init__(self, is_two_way):
        super().__init__(np.array([], str), np.array([], str))
        self.is_two_way, self.made, self._seen = is_two_way, Counter(), []

    def extend_left(self, product, core, k):
        return self._note("left", k, np.append(product, core))

    def extend_right(self, product, core, k):
        return self._note("right", k, np.append(core, product))

    def _note(self, side, k, product):
        self.made[side, k] += 1
        self._seen.append(weakref.ref(product))
        self.most_alive = max(getattr(self, "most_alive", 0), len(self.alive()))
        return product

    def alive(self):
        return ["".join(seen()) for seen in self._seen if seen() is not None]


def there_and_back(order, width=1):
    return [*range(order - width), *range(order - width, -1, -1)]


@pytest.mark.parametrize("is_two_way", [False, True])
@pytest.mark.parametrize("width", [1, 2])
def test_products_follow_the_cores_wherever_the_position_moves(is_two_way, width):
    rng, cores, words = np.random.default_rng(0), list("abcdefg"), Words(is_two_way)
    path = [*there_and_back(7, width), *rng.integers(8 - width, size=50), 0]
    for k, then in pairwise(path):
        assert list(map(list, words.sides(cores, k, width))) == [cores[:k], cores[k + width :]]
        for changed in range(min(k, then), max(k, then) + width):
            cores[changed] = chr(rng.integers(65, 91))


def test_forgetting_drops_every_product():
    words = Words(True)
    words.sides("abcde", 2)
    words.forget()
    assert not words.alive()
    assert list(map("".join, words.sides("vwxyz", 2))) == ["vw", "yz"]


def test_a_sweep_makes_each_product_once_and_frees_it_when_passed():
    words = Words(False)
    for k in range(6):
        words.sides("abcdef", k)
    assert words.made == Counter([*(("left", k) for k in range(5)), *(("right", k) for k in range(1, 6))])
    assert (words.alive(), words.most_alive) == (["abcde"], 5)


def test_sweeps_both_ways_make_one_product_a_step_and_hold_one_for_each_bond():
    words = Words(True)
    words.sides("abcdef", 0)
    words.made.clear()
    for k in 3 * there_and_back(6):
        words.sides("abcdef", k)
    assert (set(words.made.values()), len(words.made), words.most_alive) == ({3}, 10, 5)


def moves(environments, shape, is_complex):
    """Yield the cores, a position and its two frames, there and back. The cores change on the way."""
    rng, cores = np.random.default_rng(2), list(random_train(shape, 2, 1, is_complex).cores)
    environments.is_two_way = True
    for k in there_and_back(len(shape)):
        one = np.ones((1, 1, 1))
        yield cores, k, merge_cores([one, *cores[:k]])[0], merge_cores([*cores[k + 1 :], one])[..., 0]
        cores[k] = normal(rng, cores[k].shape, is_complex)


@pytest.mark.parametrize("kind", ["dense", "sparse", "train"])
@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("shape", SHAPES)
def test_exact_contractions(kind, is_complex, shape):
    train = random_train(shape, 3, 0, is_complex)
    x = train.to_array()
    sources = {
        "dense": ArraySource(x),
        "sparse": SparseSource.of(as_sparse(x)),
        "train": TrainSource(train.cores),
    }
    x = x / 2.0 ** sources[kind].units.exponent
    contractions = sources[kind].contractions()
    for cores, k, left, right in moves(contractions, shape, is_complex):
        expected = np.einsum("ia,inj,bj->anb", left.conj(), x.reshape(len(left), shape[k], -1), right.conj())
        np.testing.assert_allclose(contractions.around(cores, k), expected, atol=1e-11)


def test_dense_data_is_read_twice_in_a_first_sweep_and_once_on_the_way_back():
    source = ArraySource(random_train(SHAPES[-1], 3).to_array())
    assert source.energy
    contractions, before, passes = source.contractions(), source.reading.passes, []
    for cores, k, _, _ in moves(contractions, source.shape, False):
        contractions.around(cores, k)
        passes.append(source.reading.passes - before)
    assert (passes[4], passes[-1]) == (2, 3)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("shape", SHAPES)
def test_sampled_rows(is_complex, shape):
    indices = np.random.default_rng(0).integers(np.array(shape)[:, None], size=(len(shape), 9))
    rows = SampledRows(indices, np.dtype(complex if is_complex else float), 1)
    for cores, k, left, right in moves(rows, shape, is_complex):
        before, after = np.divmod(np.ravel_multi_index(indices, shape), right.shape[1])
        expected = np.einsum("ma,bm->abm", left[before // shape[k]], right[:, after])
        np.testing.assert_allclose(rows.design(cores, k), expected.reshape(-1, 9), atol=1e-11)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("shape", SHAPES[1:])
def test_chains(is_complex, shape):
    factors = st.TensorSketch(shape, 16, rng=0).factors
    tables = [(factor.buckets, factor.signs) for factor in factors]
    chains = Chains(tables, 16, np.dtype(complex if is_complex else float), 1)
    for cores, k, left, right in moves(chains, shape, is_complex):
        buckets, signs = np.zeros(1, int), np.ones(1)
        for own_buckets, own_signs in tables[:k] + tables[k + 1 :]:
            buckets, signs = np.add.outer(buckets, own_buckets).ravel(), np.outer(signs, own_signs).ravel()
        expected = np.kron(left.T, right) * signs @ np.eye(16)[buckets % 16]
        np.testing.assert_allclose(chains.product(*chains.sides(cores, k)), expected, atol=1e-10)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("shape", SHAPES)
def test_known_entries(is_complex, shape):
    rng = np.random.default_rng(0)
    is_known = rng.random(shape) < 0.7
    x = normal(rng, shape, is_complex) * is_known
    source = KnownEntries(as_sparse(x), Reading())
    x, problems = x / 2.0**source.units.exponent, source.entry_problems(source.factors(None))
    for cores, k, left, right in moves(problems, shape, is_complex):
        ridge = learn_ridge(cores[k], np.empty(0, int), 1.0, 0.0).with_proximal_term(0.5)
        core = ridge.as_core(problems.improve(cores, k, ridge, 1e-12, 50))
        # The other cores count times the roots of their lengths.
        scale = np.sqrt(x.size / shape[k])
        misfit = (x - scale * merge_cores([*cores[:k], core, *cores[k + 1 :]]).reshape(shape)) * is_known
        pull = np.einsum("ia,inj,bj->anb", left.conj(), misfit.reshape(len(left), shape[k], -1), right.conj())
        np.testing.assert_allclose(scale * pull, 0.5 * (core - cores[k]), atol=1e-6)


def test_products_go_with_their_cache_and_wait_for_no_collector():
    train = random_train(SHAPES[-1], 3)
    gc.disable()
    try:
        product = weakref.ref(TrainSource(train.cores).contractions().right(train.cores, 0))
        assert product() is None
    finally:
        gc.enable()
