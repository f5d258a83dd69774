"""Blocks that are read in tiles of one shape, and written in chunks of another."""

import math
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sketchtt import tuning
from sketchtt._support.tiling import Box, box_offset, grid_overlaps, tile
from sketchtt.io.datasets.mapped import chunks_of

# Beyond this many decodings of each tile, a detour through a file is quicker.
_MOST_DECODINGS = 2


def blocks_for(
    values: Any, chunks: Sequence[int] | None, block_bytes: int, folder: Path
) -> Iterator[tuple[Box, np.ndarray]]:
    """Yield `values` in whole `chunks`, so that none is deflated twice, and if possible in whole tiles."""
    shape, dtype = tuple(values.shape), np.dtype(values.dtype)
    if 0 in shape:
        return
    cells = max(1, block_bytes // (tuning.Tiles.object_bytes if dtype.hasobject else dtype.itemsize))
    tiles, chunks = (
        list(map(min, sides or [1] * len(shape), shape)) for sides in (chunks_of(values), chunks)
    )
    common = list(map(min, map(math.lcm, tiles, chunks), shape))
    covering = [min(-(-t // c) * c, length) for t, c, length in zip(tiles, chunks, shape, strict=True)]
    most = max(cells, math.prod(tiles), math.prod(chunks))
    unit = next(sides for sides in (common, covering, chunks) if math.prod(sides) <= most)
    sides = [side.stop for side in next(tile(shape, cells, chunks=unit))]
    if dtype.hasobject or math.prod(map(_decodings, shape, tiles, sides)) <= _MOST_DECODINGS:
        yield from _blocks(values, cells, unit)
        return
    with tempfile.TemporaryFile(dir=folder) as scratch:
        stored = _Scratch(scratch, dtype, sides)
        for box, block in _blocks(values, cells, tiles):
            stored.add(box, block)
        for box in tile(shape, cells, chunks=unit):
            yield box, stored.take(box)


def _blocks(values: Any, cells: int, unit: Sequence[int]) -> Iterator[tuple[Box, np.ndarray]]:
    for box in tile(values.shape, cells, chunks=unit):
        # An empty key would give the lone object itself, which may be an array.
        yield box, np.asarray(values[box if box or not values.dtype.hasobject else ...], values.dtype)


def _decodings(length: int, tile_side: int, block_side: int) -> float:
    """Return how many blocks meet a tile along one axis, on average."""
    edges = {*range(0, length, tile_side), *range(0, length, block_side)}
    return len(edges) / -(-length // tile_side)


class _Scratch:
    """Cells in a file, cut into the parts that fall in each block of a grid."""

    def __init__(self, file: Any, dtype: np.dtype, sides: list[int]) -> None:
        self._file, self._dtype, self._sides = file, dtype, sides
        self._parts: dict[tuple[int, ...], list[tuple[int, Box]]] = {}

    def add(self, box: Box, block: np.ndarray) -> None:
        for place, in_block, in_grid in grid_overlaps(box_offset(box), block.shape, self._sides):
            self._parts.setdefault(place, []).append((self._file.tell(), in_grid))
            self._file.write(block[in_block].tobytes())

    def take(self, box: Box) -> np.ndarray:
        block = np.empty([side.stop - side.start for side in box], self._dtype)
        place = tuple(side.start // step for side, step in zip(box, self._sides, strict=True))
        for offset, part in self._parts.pop(place):
            self._file.seek(offset)
            block[part] = np.frombuffer(self._file.read(block[part].nbytes), self._dtype).reshape(
                block[part].shape
            )
        return block
