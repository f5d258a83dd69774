"""The decoded tiles of a file that were used last."""

import threading
from collections import OrderedDict
from collections.abc import Hashable

from sketchtt import tuning
from sketchtt.stt.tile import Tile

# What Python holds for a tile, however small.
_OBJECT_BYTES = 600


class TileCache:
    """Holds at least one tile, and beyond that up to `limit` bytes. Threads may share it."""

    def __init__(self, limit: int | None = None) -> None:
        self._limit = limit or tuning.Tiles.cached_bytes
        self._tiles: OrderedDict[Hashable, Tile] = OrderedDict()
        self._nbytes, self._lock = 0, threading.Lock()

    def get(self, key: Hashable) -> Tile | None:
        with self._lock:
            if key in self._tiles:
                self._tiles.move_to_end(key)
            return self._tiles.get(key)

    def put(self, key: Hashable, tile: Tile) -> None:
        with self._lock:
            # Another thread may have decoded the same tile meanwhile.
            if self._tiles.setdefault(key, tile) is tile:
                self._nbytes += _bytes_of(tile)
            while len(self._tiles) > 1 and self._nbytes > self._limit:
                self._nbytes -= _bytes_of(self._tiles.popitem(last=False)[1])


def _bytes_of(tile: Tile) -> int:
    return tile.cells.nbytes + sum(mask.nbytes for mask, _ in tile.marks) + _OBJECT_BYTES
