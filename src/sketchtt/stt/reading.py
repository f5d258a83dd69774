"""Any selection of cells from a container, decoding only the tiles that hold them."""

import itertools
import math
import threading
from collections import OrderedDict
from collections.abc import Sequence
from typing import Any

import numpy as np

from sketchtt._support.keys import Selection, check_bounds, parse_key
from sketchtt._support.long_integers import with_nan
from sketchtt._support.memory import require_memory
from sketchtt._support.threads import map_parallel, resolve_workers
from sketchtt.stt.cells import wide_type
from sketchtt.stt.container import Container
from sketchtt.stt.tile import Tile

# For one axis: the indices wanted, rising. A range takes no memory, and copies fastest.
Indices = range | np.ndarray

_CACHED_BYTES = 128 << 20
_MOST_THREADS = 8
# Index arrays that want at least one in so many of their combinations are read in one piece.
_DENSE = 4


class TileReader:
    """Reads cells, and keeps the tiles that it has read only in part, since their neighbours often follow."""

    def __init__(self, container: Container, is_corrected: bool = True) -> None:
        self.container, self._is_corrected = container, is_corrected
        header = container.header
        self.shape, self.chunks = header.shape, header.tile
        self.dtype = wide_type(header.dtype) if header.has_gaps and header.dtype.kind != "f" else header.dtype
        self.dtype = self.dtype if is_corrected else np.dtype(float)
        self._cache: OrderedDict[tuple[int, ...], Tile] = OrderedDict()
        self._cached_bytes = 0
        self._lock = threading.Lock()

    def __getitem__(self, key: Any) -> Any:
        selection = parse_key(key, self.shape)
        if 0 in selection.shape:
            return np.empty(selection.shape, self.dtype)
        ranges = selection.rising(self.shape)
        cells = self._batch(selection, ranges) if selection.arrays else self.outer(ranges)
        return selection.arranged(cells, are_rising=True)

    def outer(
        self, wanted: Sequence[Indices], is_masked: bool = False, workers: int | None = None
    ) -> np.ndarray:
        """Return the cells at every combination of `wanted`. Gaps are NaN, or masked in the data's type."""
        stored = self.container.header.dtype
        if not is_masked and self._is_corrected and self.dtype != stored and stored.itemsize == 8:
            return with_nan(self.outer(wanted, True, workers))
        shape, dtype = tuple(map(len, wanted)), stored if is_masked else self.dtype
        require_memory(
            math.prod(shape) * (dtype.itemsize + is_masked), f"an array of shape {shape}", "take a slice"
        )
        out, gaps = np.empty(shape or 1, dtype), np.zeros(shape or 1, bool) if is_masked else None
        along = [
            _by_tile(indices, side) for indices, side in zip(wanted, self.chunks, strict=True) if out.size
        ]
        parts = list(itertools.product(*along)) if out.size else []
        threads, workers = _share_workers(workers, len(parts))

        def copy(part: tuple[Any, ...]) -> None:
            place, in_tile, in_out = zip(*part, strict=True) if part else ((), (), ())
            target = out[in_out]
            cells, marks = self._tile(place, target.size, workers)
            target[...] = _select(cells, in_tile)
            for mask, value in marks if self._is_corrected else ():
                where = _select(np.broadcast_to(mask, cells.shape), in_tile)
                if value is None and gaps is not None:
                    gaps[in_out] |= where
                if value is not None or dtype.kind == "f":
                    np.copyto(target, np.nan if value is None else value, where=where)

        map_parallel(copy, parts, threads)
        return (out if gaps is None else np.ma.array(out, mask=gaps)).reshape(shape)

    def _batch(self, selection: Selection, ranges: Sequence[range]) -> np.ndarray:
        """Return the cells in `ranges` at each position of the index arrays, which come first."""
        count, arrays = math.prod(selection.batch), {}
        nbytes = math.prod(selection.shape) * self.dtype.itemsize + 8 * count
        require_memory(nbytes, f"an array of shape {selection.shape}", "take a slice")
        for axis, index in selection.arrays.items():
            check_bounds(index, axis, self.shape[axis])
            arrays[axis] = index.astype(np.intp) % self.shape[axis]
        if math.prod(min(index.size, self.shape[axis]) for axis, index in arrays.items()) <= _DENSE * count:
            return self._picked(arrays, ranges, None)

        # Most combinations of these indices are not wanted, so only one tile's are formed at a time.
        arrays = {axis: np.broadcast_to(index, selection.batch).ravel() for axis, index in arrays.items()}
        sliced = [axis for axis in range(len(ranges)) if axis not in arrays]
        out = np.empty((count, *(len(ranges[axis]) for axis in sliced)), self.dtype)
        along = ([places for _, _, places in _by_tile(ranges[axis], self.chunks[axis])] for axis in sliced)
        parts = list(itertools.product(_points_by_tile(arrays, self.chunks), *along))
        threads, workers = _share_workers(None, len(parts))

        def copy(part: tuple[Any, ...]) -> None:
            own, box = {axis: index[part[0]] for axis, index in arrays.items()}, list(ranges)
            for axis, places in zip(sliced, part[1:], strict=True):
                box[axis] = ranges[axis][places]
            out[part] = self._picked(own, box, workers)

        map_parallel(copy, parts, threads)
        return out

    def _picked(self, arrays: dict[int, np.ndarray], box: Sequence[range], workers: int | None) -> np.ndarray:
        """Read every combination of the indices in `arrays`, and pick those that stand together in them."""
        wanted: list[Indices] = list(box)
        rows = np.zeros((), np.intp)
        for axis, index in arrays.items():
            wanted[axis], places = np.unique(index, return_inverse=True)
            rows = rows * len(wanted[axis]) + places.reshape(index.shape)
        cells = np.moveaxis(self.outer(wanted, workers=workers), list(arrays), range(len(arrays)))
        return cells.reshape(-1, *cells.shape[len(arrays) :])[rows.ravel()]

    def _tile(self, place: tuple[int, ...], wanted: int, workers: int) -> Tile:
        with self._lock:
            if place in self._cache:
                self._cache.move_to_end(place)
                return self._cache[place]
        tile = self.container.decode(place, workers, self._is_corrected)
        if wanted < tile.cells.size:
            if self._is_corrected:
                tile = tile._replace(cells=tile.cells.astype(self.container.header.dtype, copy=False))
            with self._lock:
                # Another thread may have decoded the same tile meanwhile.
                if self._cache.setdefault(place, tile) is tile:
                    self._cached_bytes += tile.cells.nbytes
                while len(self._cache) > 1 and self._cached_bytes > _CACHED_BYTES:
                    self._cached_bytes -= self._cache.popitem(last=False)[1].cells.nbytes
        return tile


def _share_workers(workers: int | None, tiles: int) -> tuple[int, int]:
    """Return how many tiles to decode at once, and the workers of each."""
    workers = resolve_workers(workers)
    threads = max(1, min(workers, tiles, _MOST_THREADS))
    return threads, workers // threads


def _points_by_tile(arrays: dict[int, np.ndarray], tile: Sequence[int]) -> list[np.ndarray]:
    """Return, for each tile that holds some, the positions in these vectors of indices."""
    numbers = np.zeros((), np.intp)
    for axis, index in arrays.items():
        numbers = numbers * (index.max() // tile[axis] + 1) + index // tile[axis]
    order = np.argsort(numbers, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1)


def _by_tile(indices: Indices, side: int) -> list[tuple[int, Any, slice]]:
    """Return for each tile along an axis its number, its own indices, and their places in the result."""
    parts, start = [], 0
    while start < len(indices):
        number = int(indices[start]) // side
        first, end = number * side, (number + 1) * side
        if isinstance(indices, range):
            stop = min(len(indices), -(-(end - indices.start) // indices.step))
            own: Any = slice(indices[start] - first, indices[stop - 1] - first + 1, indices.step)
        else:
            stop = int(np.searchsorted(indices, end))
            own = indices[start:stop] - first
        parts.append((number, own, slice(start, stop)))
        start = stop
    return parts


def _select(array: np.ndarray, key: tuple[Any, ...]) -> np.ndarray:
    array = array[tuple(item if isinstance(item, slice) else slice(None) for item in key)]
    for axis, item in enumerate(key):
        array = array if isinstance(item, slice) else array[(*[slice(None)] * axis, item)]
    return array
