"""Any selection of cells from a variable, decoding only the tiles that hold them."""

import bisect
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from sketchtt import tuning
from sketchtt._support.keys import Selection, check_bounds, parse_key
from sketchtt._support.long_integers import with_nan
from sketchtt._support.memory import require_memory
from sketchtt._support.threads import map_parallel, resolve_workers
from sketchtt.arrays import Conventions
from sketchtt.stt.cache import TileCache
from sketchtt.stt.cells import wide_type
from sketchtt.stt.container import Container, Joined
from sketchtt.stt.marks import Mark
from sketchtt.stt.tile import Tile

# For one axis: the indices wanted, rising. A range takes no memory, and copies fastest.
Indices = range | np.ndarray
# A part, the place of a tile in it, the cells wanted of that tile, and their places in the result.
Job = tuple[Container, tuple[int, ...], tuple[Any, ...], tuple[slice, ...]]

_MOST_THREADS = 8
# Beside a cell of more times the error than this, a train in double precision would lose the others.
_WILDEST = 1e10
# Index arrays that want at least one in so many of their combinations are read in one piece.
_DENSE = 4


class TileReader:
    """Reads cells, and keeps the tiles that it has read only in part, since their neighbours often follow.

    With `conventions` the cells are stored numbers, and it gives the values that they stand for. Marked gaps
    are NaN, unless a `fill` is given for them.
    """

    def __init__(
        self,
        array: Joined,
        cache: TileCache | None = None,
        conventions: Conventions | None = None,
        is_corrected: bool = True,
        fill: Any = None,
    ) -> None:
        self.array, self._cache, self._is_corrected = array, cache or TileCache(), is_corrected
        header, unpack = array.header, conventions and conventions.unpack
        self.shape, self.chunks, self._unpack = header.shape, header.tile, unpack
        self._fills = conventions if header.has_fills and is_corrected else None
        self._fill, self._gap_tests = fill, conventions.gaps if conventions else ()
        self.has_gaps = (header.has_gaps and fill is None) or (header.has_fills and conventions is not None)
        # That of the known cells, which may be integers that cannot stand beside NaN.
        self.known_dtype = conventions.unpacked_dtype(header.dtype) if conventions else header.dtype
        self.dtype = (
            wide_type(self.known_dtype)
            if self.has_gaps and self.known_dtype.kind in "biu"
            else self.known_dtype
        )
        self.dtype = self.dtype if is_corrected else np.promote_types(self.dtype, float)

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
        known = self.known_dtype
        if not is_masked and self._is_corrected and self.dtype != known and known.itemsize == 8:
            return with_nan(self.outer(wanted, True, workers))
        shape, dtype = tuple(map(len, wanted)), known if is_masked else self.dtype
        require_memory(
            math.prod(shape) * (dtype.itemsize + is_masked), f"an array of shape {shape}", "take a slice"
        )
        out, gaps = np.empty(shape or 1, dtype), np.zeros(shape or 1, bool) if is_masked else None
        jobs = list(self._jobs(wanted)) if out.size else []
        threads, workers = _share_workers(workers, len(jobs), self.chunks)

        def copy(job: Job) -> None:
            container, place, in_tile, in_out = job
            tile = self._tile(container, place, out[in_out].size, workers)
            self._paint(tile, in_tile, out[in_out], None if gaps is None else gaps[in_out])

        map_parallel(copy, jobs, threads)
        return (out if gaps is None else np.ma.array(out, mask=gaps)).reshape(shape)

    def _jobs(self, wanted: Sequence[Indices]) -> Iterator[Job]:
        parts, axis, edges = self.array.parts, self.array.axis, self.array.edges
        if not wanted:
            yield parts[0], (), (), ()
            return
        done, indices = 0, wanted[axis]
        while done < len(indices):
            number = bisect.bisect_right(edges, indices[done]) - 1
            stop, container = bisect.bisect_left(indices, edges[number + 1], done), parts[number]
            own = [*wanted[:axis], _shifted(indices[done:stop], -edges[number]), *wanted[axis + 1 :]]
            along = (
                _by_tile(each, side, done * (k == axis))
                for k, (each, side) in enumerate(zip(own, container.header.tile, strict=True))
            )
            for sides in itertools.product(*along):
                place, in_tile, in_out = zip(*sides, strict=True)
                yield container, place, in_tile, in_out
            done = stop

    def _paint(self, tile: Tile, key: tuple[Any, ...], out: np.ndarray, gaps: np.ndarray | None) -> None:
        """Fill `out` with the values of some cells, and note their gaps."""
        is_decoded = self._is_corrected and (self._unpack or self._fills)
        dtype = self.array.header.dtype if is_decoded else out.dtype
        cells, found = out if dtype == out.dtype else np.empty(out.shape, dtype), []
        cells[...] = _select(tile.cells, key)
        for mask, value in tile.marks if self._is_corrected else filter(self._is_data, tile.marks):
            where = _select(np.broadcast_to(mask, tile.cells.shape), key)
            if (value := self._fill if value is None else value) is None:
                found.append(where)
            else:
                np.copyto(cells, value, where=where)
        if self._fills:
            found += [gap.test(cells, gap.value) for gap in self._fills.gaps]
            found += [np.isnan(cells)] if self._fills.has_nan and gaps is not None else []
        if self._unpack:
            with np.errstate(over="ignore"):  # a fill value may lie at the end of its type
                out[...] = self._unpack(cells)
        elif cells is not out:
            out[...] = cells
        for where in found:
            if gaps is not None:
                gaps |= where
            if out.dtype.kind in "fc":
                np.copyto(out, np.nan, where=where)

    def _is_data(self, mark: Mark) -> bool:
        """Say whether a mark holds cells that a train needs. An approximation has its zeros nearly right."""
        error = self.array.header.max_error
        if mark.value is None or not np.isfinite(mark.value):
            return False
        if error and not 0 < abs(complex(mark.value)) < _WILDEST * error:
            return False
        return not any(gap.test(np.asarray(mark.value), gap.value) for gap in self._gap_tests)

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
        threads, workers = _share_workers(None, len(parts), self.chunks)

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

    def _tile(self, container: Container, place: tuple[int, ...], wanted: int, workers: int) -> Tile:
        if (tile := self._cache.get(key := (container, place, self._is_corrected))) is not None:
            return tile
        tile = container.decode(place, workers, self._is_corrected)
        if wanted < tile.cells.size:
            if self._is_corrected:
                tile = tile._replace(cells=tile.cells.astype(container.header.dtype, copy=False))
            self._cache.put(key, tile)
        return tile


def _share_workers(workers: int | None, tiles: int, sides: Sequence[int]) -> tuple[int, int]:
    """Return how many tiles to decode at once, and the workers of each."""
    workers = resolve_workers(workers)
    most = _MOST_THREADS if math.prod(sides) >= tuning.Tiles.threaded_cells else 1
    threads = max(1, min(workers, tiles, most))
    return threads, workers // threads


def _points_by_tile(arrays: dict[int, np.ndarray], tile: Sequence[int]) -> list[np.ndarray]:
    """Return, for each tile that holds some, the positions in these vectors of indices."""
    numbers = np.zeros((), np.intp)
    for axis, index in arrays.items():
        numbers = numbers * (index.max() // tile[axis] + 1) + index // tile[axis]
    order = np.argsort(numbers, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1)


def _shifted(indices: Indices, by: int) -> Indices:
    if isinstance(indices, range):
        return range(indices.start + by, indices.stop + by, indices.step)
    return indices + by


def _by_tile(indices: Indices, side: int, before: int = 0) -> list[tuple[int, Any, slice]]:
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
        parts.append((number, own, slice(before + start, before + stop)))
        start = stop
    return parts


def _select(array: np.ndarray, key: tuple[Any, ...]) -> np.ndarray:
    array = array[tuple(item if isinstance(item, slice) else slice(None) for item in key)]
    for axis, item in enumerate(key):
        array = array if isinstance(item, slice) else array[(*[slice(None)] * axis, item)]
    return array
