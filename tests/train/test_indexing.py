import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import basic_indices
from train.examples import assert_close, dense, random_train, trains


def assert_indexes_alike(train, key):
    actual, expected = train[key], dense(train)[key]
    assert type(actual) is type(expected)
    assert actual.dtype == expected.dtype
    assert_close(actual, expected, train)


@settings(max_examples=100)
@given(trains(), st.data())
def test_basic_indices(train, data):
    assert_indexes_alike(train, data.draw(basic_indices(train.shape, allow_newaxis=True)))


@settings(max_examples=150)
@given(trains(), st.randoms(use_true_random=False))
def test_arrays_mixed_with_the_rest(train, random):
    rng = np.random.default_rng(random.getrandbits(8))
    key = []
    for size in train.shape:
        arrays = [rng.integers(-size, size, shape) for shape in [(), (3,), (2, 1), (2, 3)]]
        key.append(random.choice([*arrays, -1, slice(None), slice(None, None, -2)]))
    for extra in None, Ellipsis:
        if random.random() < 0.5:
            key.insert(random.randrange(len(key) + 1), extra)
    assert_indexes_alike(train, tuple(key))


@pytest.mark.parametrize(
    "key",
    [
        (),
        [],
        [2, 0],
        ([0], slice(0, 0)),
        np.ix_([0, 2], [1], [4, 0, 3]),
        (slice(None), [0, 1], ..., [1, 2]),
        (..., np.arange(20).reshape(4, 5) % 3 == 0),
        ([True, False, True], slice(None), -1),
        (np.array([1], np.uint64), np.array([-1], np.int8), np.array([2], ">i4")),
    ],
)
def test_particular_keys(key):
    assert_indexes_alike(random_train((3, 4, 5), 2), key)


def test_many_entries_cross_blocks_and_threads():
    train = random_train((7, 8, 9), 6, "complex128")
    table = np.random.default_rng(0).integers(-7, 7, (100_001, 3))
    before = table.copy()
    assert_indexes_alike(train, tuple(table.T))
    assert_indexes_alike(train, (table[:, 0], slice(None), table[:, 2]))
    np.testing.assert_array_equal(table, before)


@pytest.mark.parametrize(
    ("key", "message"),
    [
        (3, "index 3 is out of bounds for axis 0 with size 3"),
        ((0, -5), "index -5 .* axis 1"),
        (10**30, "out of bounds"),
        (([0], [4], [0]), "index 4 .* axis 1"),
        (([0], [0], [-6]), "index -6 .* axis 2"),
        ([3], "index 3 .* axis 0"),
        (([3], slice(0, 0)), "index 3 .* axis 0"),
        ((np.array([2**64 - 1], np.uint64), 0, 0), "out of bounds"),
        ((0, 0, 0, 0), "too many"),
        ((..., ...), "one ellipsis"),
        (1.0, "not by 1.0"),
        ([0.5], "array of float64"),
        (True, "single boolean"),
        ([True, False], "boolean index"),
        (([0, 1], [0, 1, 2]), "broadcast"),
    ],
)
def test_bad_keys(key, message):
    with pytest.raises(IndexError, match=message):
        random_train((3, 4, 5), 2)[key]


def test_cores_broken_in_place_never_reach_the_kernel():
    train = random_train((3, 4), 2)
    train.cores[1] = np.ones((9, 4, 1))
    with pytest.raises(ValueError, match="core 1"):
        train[[0], [0]]


@pytest.mark.parametrize("key", [(..., 5), 5, (slice(None), 5), (5, 5, 1)])
def test_a_slice_costs_its_own_size(key):
    train = random_train((300, 400, 3, 500), 20)
    tracemalloc.start()
    result = train[key]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.5 * result.nbytes + train.nbytes / 4


def test_too_large_an_expansion_is_refused_with_its_size():
    with pytest.raises(MemoryError, match=r"7\.1 PiB"):
        np.asarray(random_train((1000,) * 5, 2))
    with pytest.raises(MemoryError, match=r"e\+100 bytes"):
        random_train((10,) * 100, 2).to_array()
    with pytest.raises(MemoryError, match="PiB"):
        random_train((1000,) * 5, 2)[np.ix_(*[range(1000)] * 5)]
    with pytest.raises(ValueError, match="70 axes"):
        random_train((1,) * 70, 1).to_array()
