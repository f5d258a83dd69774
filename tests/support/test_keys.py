"""Everything that is indexed through the one parser agrees with NumPy, on keys that are good or bad."""

import random
from pathlib import Path

import numpy as np
import pytest

import sketchtt as st
from sketchtt.io.lazy import LazyArray
from sketchtt.stt.file import from_bytes
from sketchtt.stt.reading import TileReader

SHAPE, TILE = (4, 6, 1, 6), (2, 3, 1, 2)
VALUES = np.arange(144.0).reshape(SHAPE)


class InFile(LazyArray):
    path, shape, dtype = Path("x"), SHAPE, VALUES.dtype

    def _read_box(self, box):
        assert all(0 <= s.start < s.stop <= n and s.step > 0 for s, n in zip(box, SHAPE, strict=True))
        return VALUES[box].copy()


def tiled():
    return TileReader(from_bytes(st.compress(VALUES, max_error=0, chunks=TILE).to_bytes()).arrays[0])


def random_key(seed, is_basic):
    """Return a key, which now and then has too many items, shapes that do not fit or indices too large."""
    choose, rng = random.Random(seed).choice, np.random.default_rng(seed)
    key = []
    for axis in range(choose([0, 1, 2, 3, 3, 4, 4, 4, 5])):
        length = SHAPE[axis % 4] + choose([0] * 12 + [1])
        ends = [None, None, *range(-7, 8, 2)]
        basic = [
            choose([int, np.int8, np.array])(rng.integers(-length, length)),
            slice(choose(ends), choose(ends), choose([None, 2, -1, -3])),
            slice(None, None, choose([1, -1, 2])),
        ]
        arrays = [
            rng.integers(-length, length, choose([(5,), (5,), (1,), (2, 1), (2, 5), (0,)])),
            rng.integers(length, size=5).astype(choose(["u1", "u8", ">i4"])),
            rng.integers(-length, length, 5).tolist(),
            rng.random(SHAPE[axis % 4 :][: choose([1, 2])]) < 0.6,
        ]
        key.append(choose(basic if is_basic else basic + basic + arrays))
    for extra in [...] if is_basic else [None, ...]:
        for _ in range(choose([0, 0, 0, 0, 1, 1, 2])):
            key.insert(choose(range(len(key) + 1)), extra)
    return key[0] if len(key) == 1 else tuple(key)


@pytest.mark.parametrize("make", [InFile, tiled, lambda: st.decompose(VALUES, 2).train])
def test_random_keys(make):
    array, refused = make(), 0
    for seed in range(1500):
        key = random_key(seed, is_basic=make is InFile)
        try:
            expected = VALUES[key]
        except IndexError:
            refused += 1
            with pytest.raises(IndexError):
                array[key]
        else:
            actual = array[key]
            assert type(actual) is type(expected), key
            np.testing.assert_allclose(actual, expected, atol=1e-9, strict=True, err_msg=repr(key))
    assert 100 < refused < 750


def test_as_many_axes_as_numpy_allows():
    values = np.arange(6.0).reshape(2, *[1] * 62, 3)
    compressed = st.compress(values, max_error=0, rng=0)
    for array in (compressed, st.decompose(values, 2).train):
        np.testing.assert_allclose(array[values > 1], [2, 3, 4, 5])
    np.testing.assert_array_equal(compressed[np.ix_(*map(range, values.shape))], values, strict=True)
