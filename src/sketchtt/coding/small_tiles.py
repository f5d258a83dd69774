"""Exact tiles of a few cells. A file may have thousands, so nothing that has a fixed cost is tried."""

import math

import numpy as np

from sketchtt.coding.deflating import deflated_tile
from sketchtt.coding.filling import carried
from sketchtt.stt.cells import Moments
from sketchtt.stt.marks import marks_as_bytes
from sketchtt.stt.tile import Tile, constant_tile


def small_tile(tile: Tile) -> tuple[bytes, Moments]:
    """Return the bytes of a tile in line order, and the moments of its cells without a mark."""
    cells = known = tile.cells.astype(tile.cells.dtype.newbyteorder("="), copy=False)
    if tile.marks:
        known = cells[~np.broadcast_to(tile.is_marked, cells.shape)]
        cells = carried(cells, tile.is_marked)
    marks, bits = marks_as_bytes(tile.marks, 1), cells.tobytes()
    is_constant = bits == bits[: cells.itemsize] * cells.size
    data = constant_tile(marks, cells.ravel()[0]) if is_constant else deflated_tile(marks, cells)
    return data, _moments(known.astype(float).ravel().tolist())


def _moments(values: list[float]) -> Moments:
    if not (count := len(values)):
        return Moments()
    mean, root = sum([value / count for value in values]), math.sqrt(count)
    spread = math.hypot(*[value / root - mean / root for value in values])
    return Moments(count, mean, spread, min(values), max(values))
