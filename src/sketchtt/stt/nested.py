"""Tiles that hold other tiles. An inner one of the same shape skips the cells that its holder has marked."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from sketchtt.stt.bits import cells_of_bits
from sketchtt.stt.cells import range_of
from sketchtt.stt.fields import CorruptError, Reader, Writer, require
from sketchtt.stt.kinds import Kind, head
from sketchtt.stt.mapping import Mapping
from sketchtt.stt.marks import Mark, compact_mask, read_axes, read_mask, write_axes, write_mask

NO_PATCH = b"\0"


class Holder(NamedTuple):
    """A tile whose head has been read. Its cells are not needed where it `is_marked`."""

    reader: Reader
    shape: tuple[int, ...]
    dtype: np.dtype
    is_marked: Any
    is_corrected: bool
    workers: int
    # Reads the next tile within, for its shape, type, skipped cells and whether it is corrected.
    inner: Callable[[tuple[int, ...], np.dtype, Any, bool], tuple[np.ndarray, list[Mark]]]

    def cells(self, dtype: Any, is_corrected: bool = True) -> np.ndarray:
        """Read an inner tile of the same shape."""
        return _painted(*self.inner(self.shape, np.dtype(dtype), self.is_marked, is_corrected))

    def array(self, shape: tuple[int, ...], dtype: Any) -> np.ndarray:
        """Read an inner tile of another shape."""
        return _painted(*self.inner(shape, np.dtype(dtype), np.False_, True))


def _painted(cells: np.ndarray, marks: list[Mark]) -> np.ndarray:
    for mask, value in marks:
        if value is None:
            raise CorruptError("an inner tile has gaps")
        np.copyto(cells, value, where=mask)
    return cells


def nested_tile(kind: Kind, marks: Sequence[bytes], counts: Sequence[int], *inner: bytes) -> bytes:
    """Return the bytes of a tile that has some `counts`, and then strings."""
    data = head(kind, marks)
    data.counts(*counts)
    for each in inner:
        data.string(each)
    return bytes(data)


def read_bits(tile: Holder) -> np.ndarray:
    require(tile.dtype.kind == "f", "a tile does not suit its type")
    shift = tile.reader.count(8 * tile.dtype.itemsize - 1)
    return cells_of_bits(tile.cells(f"i{tile.dtype.itemsize}"), shift, tile.dtype)


def read_palette(tile: Holder) -> np.ndarray:
    palette = tile.array((tile.reader.count(math.prod(tile.shape), 1),), tile.dtype)
    return palette.take(tile.cells(np.int32), mode="clip")


def read_parts(tile: Holder) -> np.ndarray:
    require(tile.dtype.kind == "c", "a tile does not suit its type")
    cells = np.empty(tile.shape, tile.dtype)
    cells.real, cells.imag = (tile.cells(cells.real.dtype, tile.is_corrected) for _ in range(2))
    return cells


def mapped_tile(
    marks: Sequence[bytes],
    mapping: Mapping,
    arrays: list[bytes],
    precision: np.dtype,
    inner: bytes,
    workers: int,
) -> bytes:
    """The `arrays` are tiles of the mapping's unit and origin. The `inner` one has this `precision`."""
    data = head(Kind.MAPPED, marks)
    data.real(mapping.low)
    data.real(mapping.high)
    for array, its_tile in zip((mapping.unit, mapping.origin), arrays, strict=True):
        write_axes(data, array.shape)
        data.string(its_tile)
    data.counts(mapping.signs is not None)
    if mapping.signs is not None:
        write_mask(data, mapping.signs, workers)
        data.real(mapping.shift)
    data.counts(precision == np.float64)
    data.string(inner)
    return bytes(data)


def read_mapped(tile: Holder) -> np.ndarray:
    reader, dtype = tile.reader, tile.dtype
    require(dtype.kind in "iuf", "a tile does not suit its type")
    low, high, (least, most) = reader.real(), reader.real(), range_of(dtype)
    require(least <= low <= high <= most, "the range of a tile does not suit its type")
    unit, origin = (tile.array(read_axes(reader, tile.shape), float) for _ in range(2))
    mapping = Mapping(low, high, unit, origin)
    if reader.count(1):
        mapping = mapping._replace(signs=read_mask(reader, tile.shape, tile.workers), shift=reader.real())
    inner = tile.cells(np.float64 if reader.count(1) else np.float32, tile.is_corrected)
    return mapping.cells(inner, dtype, tile.is_corrected)


def patch_bytes(mask: Any, cells: np.ndarray, exact: Callable[[np.ndarray], bytes], workers: int) -> bytes:
    """Return a patch that restores the `cells` under `mask`. The function `exact` makes a tile of them."""
    data, mask = Writer(b"\1"), compact_mask(mask)
    write_mask(data, mask, workers)
    data.string(exact(_masked_first(cells, mask)[mask.squeeze()]))
    return bytes(data)


def patched_tile(
    inner: bytes, exact: bytes = NO_PATCH, others: bytes = NO_PATCH, repairs: bytes = NO_PATCH
) -> bytes:
    """The `inner` tile skips the `exact` cells, and the `others`, which are no data."""
    if exact == others == repairs == NO_PATCH:
        return inner
    data = head(Kind.PATCHED, [])
    data.extend(exact + others + repairs)
    data.string(inner)
    return bytes(data)


def read_patched(tile: Holder) -> tuple[np.ndarray, list[Mark]]:
    """Return the cells, and the marks of the inner tile."""
    patches, is_skipped = [_read_patch(tile) for _ in range(3)], tile.is_marked
    for mask, _ in filter(None, patches[:2]):
        is_skipped = is_skipped | mask
    cells, marks = tile.inner(tile.shape, tile.dtype, is_skipped, tile.is_corrected)
    for mask, values in filter(None, patches if tile.is_corrected else patches[:1]):
        _masked_first(cells, mask)[mask.squeeze()] = values
    return cells, marks


def _read_patch(tile: Holder) -> tuple[np.ndarray, np.ndarray] | None:
    if not tile.reader.count(1):
        return None
    mask = read_mask(tile.reader, tile.shape, tile.workers)
    require(count := int(np.count_nonzero(mask)), "a patch is empty")
    others = [length for length, own in zip(tile.shape, mask.shape, strict=True) if own == 1 < length]
    return mask, tile.array((count, *others), tile.dtype)


def _masked_first(cells: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """Return a view of `cells` that begins with the axes along which `mask` varies."""
    return cells.transpose(np.argsort(np.array(mask.shape) == 1, kind="stable")).squeeze()
