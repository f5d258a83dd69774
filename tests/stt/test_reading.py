"""The cache of tiles that were read in part, and the cost of scattered cells."""

import tracemalloc
from collections import OrderedDict
from dataclasses import replace

import numpy as np
from numpy.testing import assert_array_equal

import sketchtt as st
from sketchtt.stt import reading
from sketchtt.stt.container import from_bytes

TILE = np.arange(16.0).reshape(4, 4)


def column_of_tiles(count):
    one = from_bytes(st.compress(TILE, max_error=0, rng=0).to_bytes())
    entries = {(i, 0): one.entries[0, 0] for i in range(count)}
    return reading.TileReader(replace(one, header=one.header._replace(shape=(4 * count, 4)), entries=entries))


def test_the_work_of_a_column_is_in_proportion_to_its_tiles():
    class Counting(OrderedDict):
        visits = 0

        def values(self):
            self.visits += len(self)
            return super().values()

    reader = column_of_tiles(300)
    reader._cache = Counting()
    assert_array_equal(reader[:, 1], np.tile(TILE[:, 1], 300))
    assert len(reader._cache) == 300 and reader._cache.visits <= 300


def test_the_cache_keeps_the_tiles_used_last_that_fit(monkeypatch):
    monkeypatch.setattr(reading, "_CACHED_BYTES", 3 * TILE.nbytes)
    reader = column_of_tiles(8)
    for tile in (0, 1, 2, 3, 4, 2, 5):
        assert reader[4 * tile + 1, 2] == 6
    assert [row for row, _ in reader._cache] == [4, 2, 5]


def test_scattered_cells_cost_their_tiles_and_not_their_outer_product():
    tile = np.add.outer(np.arange(50.0), np.arange(50.0))
    one = from_bytes(st.compress(tile, max_error=0, rng=0).to_bytes())
    entries = dict.fromkeys(np.ndindex(40, 40), one.entries[0, 0])
    reader = reading.TileReader(replace(one, header=one.header._replace(shape=(2000, 2000)), entries=entries))
    diagonal = np.random.default_rng(0).permutation(2000)
    tracemalloc.start()
    cells = reader[diagonal, diagonal]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_array_equal(cells, 2 * (diagonal % 50))
    assert peak < 8 * 2000**2 / 4
