"""The cache of tiles that were read in part, and the cost of scattered cells."""

import tracemalloc
from collections import OrderedDict
from dataclasses import replace

import numpy as np
from numpy.testing import assert_array_equal

import sketchtt as st
from sketchtt.stt.cache import TileCache
from sketchtt.stt.container import Joined
from sketchtt.stt.file import from_bytes
from sketchtt.stt.reading import TileReader

TILE = np.arange(16.0).reshape(4, 4)


def reader_of_copies(tile, grid, cache=None):
    (one,) = from_bytes(st.compress(tile, max_error=0).to_bytes()).arrays[0].parts
    header = one.header._replace(shape=tuple(np.multiply(grid, tile.shape).tolist()))
    entries = dict.fromkeys(np.ndindex(grid), one.entries[0, 0])
    return TileReader(Joined((replace(one, header=header, entries=entries),)), cache)


def test_the_work_of_a_column_is_in_proportion_to_its_tiles():
    class Counting(OrderedDict):
        visits = 0

        def values(self):
            self.visits += len(self)
            return super().values()

    cache = TileCache()
    cache._tiles = Counting()
    assert_array_equal(reader_of_copies(TILE, (300, 1), cache)[:, 1], np.tile(TILE[:, 1], 300))
    assert len(cache._tiles) == 300 and cache._tiles.visits <= 300


def test_the_cache_keeps_the_tiles_used_last_that_fit():
    large = np.tile(TILE, (1, 1000))
    reader = reader_of_copies(large, (8, 1), cache := TileCache(int(3.5 * large.nbytes)))
    for tile in (0, 1, 2, 3, 4, 2, 5):
        assert reader[4 * tile + 1, 2] == 6
    assert [place[0] for _, place, _ in cache._tiles] == [4, 2, 5]


def test_scattered_cells_cost_their_tiles_and_not_their_outer_product():
    tile = np.add.outer(np.arange(50.0), np.arange(50.0))
    reader = reader_of_copies(tile, (40, 40))
    diagonal = np.random.default_rng(0).permutation(2000)
    tracemalloc.start()
    cells = reader[diagonal, diagonal]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_array_equal(cells, 2 * (diagonal % 50))
    assert peak < 8 * 2000**2 / 4
