"""Tiles are near cubes, and those that wait for their blocks fit in the budget."""

import math

import numpy as np
import pytest

from sketchtt._support.tiling import box_offset, grid_overlaps, tile
from sketchtt.arrays import Missing
from sketchtt.engine.tiling import Arrival, plan_tiles
from sketchtt.sources.dense.tiles import cut_tiles

MEMORY = 512 << 20


@pytest.mark.parametrize(
    ("shape", "expected"),
    [((256, 256, 256), (256, 256, 256)), ((1000, 1000, 1000), (200, 204, 204)), ((3, 10**7), (3, 2_501_040))],
)
def test_arrays_in_memory(shape, expected):
    assert plan_tiles(shape, 4, 2 * MEMORY, None).tile == expected


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("block_cells", [1 << 24, 3_000_001])
@pytest.mark.parametrize(
    ("shape", "chunks"),
    [
        ((1024, 1024, 1024), None),
        ((1024, 1024, 1024), (1024, 16, 16)),
        ((1000, 997, 1009), (100, 100, 100)),
        ((13, 9001, 9001), None),
        ((4, 30, 3000, 3000), (1, 1, 3000, 3000)),
        ((10**9,), None),
        ((5, 2 * 10**8), None),
    ],
)
def test_waiting_tiles_fit_in_half_of_the_budget(shape, chunks, order, block_cells):
    axes = tuple(range(len(shape)))[::order]
    blocks = [
        (box_offset(box), [s.stop - s.start for s in box]) for box in tile(shape, block_cells, axes, chunks)
    ]
    sides = plan_tiles(shape, 4, MEMORY, Arrival(tuple(blocks[0][1]), axes)).tile
    assert 1 << 20 <= math.prod(sides) <= 1 << 23
    waiting, most = {}, 0
    for offset, lengths in blocks:
        for place, box, _ in grid_overlaps(offset, lengths, sides):
            whole = math.prod(min(side, n - i * side) for i, side, n in zip(place, sides, shape, strict=True))
            waiting[place] = waiting.get(place, whole) - math.prod(s.stop - s.start for s in box)
            most = max(most, len(waiting))
            if not waiting[place]:
                del waiting[place]
    assert not waiting and 4 * most * math.prod(sides) <= 1.2 * MEMORY / 2


@pytest.mark.parametrize("may_keep", [False, True])
def test_gaps_are_masked_cells_and_nan_and_other_cells_must_be_finite(may_keep):
    data = np.ma.array(np.ones((4, 6)), mask=False)

    def gaps(missing):
        blocks = [((0, 0), data[:2]), ((2, 0), data[2:])]
        cuts = cut_tiles(blocks, data.shape, (4, 2), data.dtype, missing, may_keep)
        return [None if cut.gaps is None else np.argwhere(cut.gaps).tolist() for cut in cuts]

    data[2, 0] = np.inf
    data[2, 0] = np.ma.masked
    assert gaps(Missing()) == gaps(Missing(has_nan=True)) == [[[2, 0]], None, None]
    data[3, 1] = data[1, 5] = np.nan
    assert gaps(Missing(has_nan=True)) == [[[2, 0], [3, 1]], None, [[1, 1]]]
    with pytest.raises(ValueError, match=r"nan at position \(1, 5\)"):
        gaps(Missing())
    data[3, 4] = -np.inf
    with pytest.raises(ValueError, match=r"-inf at position \(3, 4\)"):
        gaps(Missing(has_nan=True))
