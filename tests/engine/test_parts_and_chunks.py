"""Tiles are stored in parts where that costs little, and the user's chunks stay within the budget."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import sketchtt as st
from sketchtt import tuning
from sketchtt._support import threads
from sketchtt.engine.tiling import Arrival, plan_tiles


@pytest.fixture
def small_tiles(monkeypatch):
    for name, cells in {"whole_cells": 1 << 17, "tile_cells": 1 << 17, "part_cells": 20_000}.items():
        monkeypatch.setattr(tuning.Tiles, name, cells)


@pytest.mark.parametrize(
    "shape", [(730, 192, 288), (365, 30, 97, 143), (10007, 10009), (10**8,), (None, 721, 1440)]
)
@pytest.mark.parametrize("steps", [None, 1, 6])
def test_parts_fill_a_tile(shape, steps):
    arrival = steps and Arrival((steps, *shape[1:]), tuple(range(len(shape))))
    tiling = plan_tiles(shape, 4, 512 << 20, arrival)
    fine, coarse, *long = map(np.prod, tiling.parts)
    assert fine <= tuning.Tiles.part_cells < coarse <= 2 * fine
    assert all(coarse < cells < np.prod(tiling.tile) for cells in long)
    for part in tiling.parts:
        assert all(a % b == 0 or a == n for a, b, n in zip(tiling.tile, part, shape, strict=True))


@pytest.mark.usefixtures("small_tiles")
@pytest.mark.parametrize("form", [np.asarray, iter])
def test_noise_is_stored_in_parts(form):
    x = np.random.default_rng(0).standard_normal((91, 70, 61))
    limits = np.linspace(0.001, 0.01, 70)[:, None]
    found = st.compress(form(x), max_error=limits, **({"axis": 0} if form is iter else {}))
    assert np.prod(found.chunks) <= 1 << 15 and (np.abs(found.to_array() - x) <= limits).all()


@pytest.mark.usefixtures("small_tiles")
def test_parts_keep_gaps_and_an_rmse():
    rng = np.random.default_rng(0)
    x, is_gap = rng.standard_normal((91, 70, 61)), np.arange(70)[:, None] > 50
    found = st.compress(x, rmse=0.01, missing=is_gap)
    errors = found.to_array() - x
    assert np.prod(found.chunks) <= 1 << 15 and (np.isnan(errors) == is_gap).all()
    assert 0.0095 < np.sqrt(np.nanmean(errors**2)) <= 0.01


@pytest.mark.usefixtures("small_tiles")
@pytest.mark.parametrize("rank", [2, 12])
def test_low_rank_keeps_large_tiles(rank):
    rng = np.random.default_rng(0)
    x = np.einsum("ir,jr,kr->ijk", *(rng.standard_normal((n, rank)) for n in (91, 70, 61)))
    found = st.compress(x, max_error=1e-3)
    assert np.prod(found.chunks) > 1 << 16 and np.abs(found.to_array() - x).max() <= 1e-3


@pytest.mark.usefixtures("small_tiles")
def test_parts_that_nearly_pay_give_way_to_larger_ones(monkeypatch):
    x = np.random.default_rng(0).standard_normal((46, 70, 61))
    tile, _, _, (fine, coarse, *_), _ = plan_tiles(x.shape, 8, 1 << 30, None)
    first = x[tuple(map(slice, tile))]
    sizes = [st.compress(first, max_error=0.01, chunks=sides).nbytes for sides in (tile, coarse)]
    monkeypatch.setattr(tuning.Tiles, "dearest_parts", sizes[1] / sizes[0])
    found = st.compress(x, max_error=0.01)
    assert found.chunks == coarse != fine and np.abs(found.to_array() - x).max() <= 0.01


class Stored:
    """An array in storage chunks, which counts the cells that are read."""

    def __init__(self, cells, chunks):
        self._cells, self.shape, self.dtype, self.chunks, self.count = (
            cells,
            cells.shape,
            cells.dtype,
            chunks,
            0,
        )

    def __getitem__(self, key):
        self.count += self._cells[key].size
        return self._cells[key].copy()


def peak_of(call):
    tracemalloc.start()
    try:
        return call(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("form", ["steps", "cubes", "map", "dask"])
def test_chunks_against_the_grain_stay_within_memory(form, tmp_path):
    x, memory = np.add.outer(np.arange(200.0), np.arange(90 * 101.0).reshape(90, 101)), 3 << 20
    if form == "map":
        np.save(data := tmp_path / "x.npy", x)
    elif form == "dask":
        data = pytest.importorskip("dask.array").from_array(x, (9, -1, 60))
        # Looking for the scheduler imports much.
        data[0, 0, 0].compute()
    else:
        data = Stored(x, (1, 90, 101) if form == "steps" else (23, 23, 23))
    # What is imported late is no cost of the data.
    expected = st.compress(x, max_error=50, chunks=(-1, 16, 16), effort="fast")
    found, peak = peak_of(
        lambda: st.compress(data, max_error=50, chunks=(-1, 16, 16), effort="fast", memory=memory)
    )
    assert_array_equal(found.to_array(), expected.to_array())
    assert peak < 2 * memory and getattr(data, "count", 0) < 1.1 * x.size
    report, peak = peak_of(lambda: st.verify(data, found, memory=memory, workers=1))
    assert report and peak < 3 * memory < x.nbytes


def test_chunks_that_cannot_fit_are_refused():
    x = np.ones((200, 90, 100))
    with pytest.raises(ValueError, match=r"read only once.*need memory of 27.5 MiB.*along axis 0"):
        st.compress(iter(x), axis=0, max_error=1, chunks=(200, 8, 8), memory="4MB")
    assert st.compress(iter(x), axis=0, max_error=1, chunks=(20, 30, 50), memory="4MB").chunks == (20, 30, 50)
    with pytest.raises(ValueError, match=r"shape \(200, 90, 100\) needs memory of 54.9 MiB"):
        st.compress(x, max_error=1, chunks=-1, memory="4MB")


def test_tiny_chunks_take_no_threads(monkeypatch):
    monkeypatch.setattr(threads, "borrow", None)
    x = np.arange(600.0).reshape(20, 30)
    assert_array_equal(st.compress(x, max_error=0, chunks=5, workers=4).to_array(workers=4), x)
