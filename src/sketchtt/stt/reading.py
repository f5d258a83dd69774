"""Any selection of cells from a container, decoding only the tiles that hold them."""

import itertools
import math
import threading
from collections import OrderedDict
from collections.abc import Sequence
from typing import Any

import numpy as np

from sketchtt._support.long_integers import with_nan
from sketchtt._support.memory import require_memory
from sketchtt._support.threads import map_parallel, resolve_workers
from sketchtt.stt.cells import wide_type
from sketchtt.stt.container import Container
from sketchtt.stt.tile_decoder import Tile

# For one axis: the indices wanted, rising. A range takes no memory, and copies fastest.
Indices = range | np.ndarray

_CACHED_BYTES = 128 << 20
_MOST_THREADS = 8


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
        wanted, rest = _split_key(key, self.shape)
        return self.outer(wanted)[rest]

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
        workers = resolve_workers(workers)
        threads = max(1, min(workers, len(parts), _MOST_THREADS))

        def copy(part: tuple[Any, ...]) -> None:
            place, in_tile, in_out = zip(*part, strict=True) if part else ((), (), ())
            target = out[in_out]
            cells, marks = self._tile(place, target.size, workers // threads)
            target[...] = _select(cells, in_tile)
            for mask, value in marks if self._is_corrected else ():
                where = _select(np.broadcast_to(mask, cells.shape), in_tile)
                if value is None and gaps is not None:
                    gaps[in_out] |= where
                if value is not None or dtype.kind == "f":
                    np.copyto(target, np.nan if value is None else value, where=where)

        map_parallel(copy, parts, threads)
        return (out if gaps is None else np.ma.array(out, mask=gaps)).reshape(shape)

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


def _split_key(key: Any, shape: tuple[int, ...]) -> tuple[list[Indices], tuple[Any, ...]]:
    """Return the indices that a NumPy key touches, and the key that picks its result from just those."""
    items = [_checked_item(item) for item in (key if isinstance(key, tuple) else (key,))]
    widths = [0 if item is None or item is ... else item.ndim if _is_mask(item) else 1 for item in items]
    if sum(widths) > len(shape):
        raise IndexError(f"{sum(widths)} indices are too many for {len(shape)} axes")
    if sum(item is ... for item in items) > 1:
        raise IndexError("an index can have only one '...'")
    wanted: list[Indices] = []
    rest: list[Any] = []
    for item, width in zip(items, widths, strict=True):
        lengths = shape[len(wanted) :][: len(shape) - sum(widths) if item is ... else width]
        if not width:
            wanted += map(range, lengths)
            rest.append(item)
        elif isinstance(item, slice):
            chosen = range(lengths[0])[item]
            wanted.append(chosen if chosen.step > 0 else chosen[::-1])
            rest.append(slice(None, None, 1 if chosen.step > 0 else -1))
        else:
            if _is_mask(item) and item.shape != lengths:
                raise IndexError(f"a mask of shape {item.shape} does not match axes of lengths {lengths}")
            for indices, length in zip(item.nonzero() if _is_mask(item) else [item], lengths, strict=True):
                if (beyond := indices[(indices < -length) | (indices >= length)]).size:
                    raise IndexError(f"index {beyond[0]} is out of range for an axis of size {length}")
                unique, places = np.unique(indices.astype(np.int64) % max(length, 1), return_inverse=True)
                wanted.append(unique if indices.ndim else range(unique[0], unique[0] + 1))
                rest.append(places.reshape(indices.shape) if indices.ndim else 0)
    return [*wanted, *map(range, shape[len(wanted) :])], tuple(rest)


def _checked_item(item: Any) -> Any:
    if item is None or item is ... or isinstance(item, slice):
        return item
    array = np.asarray(item)
    if array.dtype.kind in "iu" or (array.dtype == bool and array.ndim):
        return array
    if not array.size:
        return array.astype(np.intp)
    raise IndexError(
        f"an index must be an integer, a slice, '...', None, or an integer or boolean array, not {item!r}"
    )


def _is_mask(item: Any) -> bool:
    return isinstance(item, np.ndarray) and item.dtype == bool
