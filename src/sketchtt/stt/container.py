"""The ``.stt`` file: a header with a checksum, and then the tiles, each with its own."""

import io
import itertools
import math
import os
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sketchtt._support.axes import MOST_AXES
from sketchtt._support.memory import require_memory
from sketchtt._support.printable import printable
from sketchtt.stt.fields import CorruptError, Reader, Writer, require
from sketchtt.stt.store import IN_MEMORY_BYTES, Store
from sketchtt.stt.tile import Tile, decode_tile

MAGIC = b"\x89STT"
VERSION = 1
DTYPES = tuple(map(np.dtype, ["?", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8", "f2", "f4", "f8"]))
LARGEST_TILE_CELLS = 1 << 26
_ERRORS, _CHECKSUM = struct.Struct("<3d"), struct.Struct("<I")
# The magic, the version and the longest way to write the header's length.
_LONGEST_START = len(MAGIC) + 1 + 10
# Decoding a tile holds about this many bytes for each cell.
_DECODING_BYTES = 24


class Header(NamedTuple):
    """What a file says of its data. The errors were measured when it was written."""

    shape: tuple[int, ...]
    dtype: np.dtype
    tile: tuple[int, ...]
    has_gaps: bool
    error: float
    rmse: float
    max_error: float
    labels: bytes = b""

    @property
    def grid(self) -> tuple[int, ...]:
        """The number of tiles along each axis."""
        return tuple(-(-length // side) for length, side in zip(self.shape, self.tile, strict=True))

    def places(self) -> Iterator[tuple[int, ...]]:
        """Yield the place of each tile, in the order of the file."""
        return itertools.product(*map(range, self.grid)) if all(self.shape) else iter(())

    def box(self, place: tuple[int, ...]) -> tuple[slice, ...]:
        sides = zip(place, self.tile, self.shape, strict=True)
        return tuple(slice(i * side, min((i + 1) * side, length)) for i, side, length in sides)


class Entry(NamedTuple):
    """Where a tile's bytes lie in a store."""

    offset: int
    length: int
    checksum: int


@dataclass(frozen=True)
class Container:
    """A header and its tiles. Errors call it by its `name`."""

    header: Header
    entries: dict[tuple[int, ...], Entry]
    store: Store
    name: str = "the compressed data"

    @property
    def nbytes(self) -> int:
        return len(self._start()) + sum(entry.length for entry in self.entries.values())

    @property
    def fingerprint(self) -> int:
        """The checksum of the header, which covers those of the tiles."""
        return zlib.crc32(self._start()[: -_CHECKSUM.size])

    def pieces(self) -> Iterator[bytes]:
        """Yield the bytes of the file."""
        yield self._start()
        yield from map(self.bytes_of, self.header.places())

    def bytes_of(self, place: tuple[int, ...]) -> bytes:
        offset, length, checksum = self.entries[place]
        require_memory(length, f"reading a tile of {self.name}")
        data = self.store.read(offset, length)
        with _naming(self.name):
            require(zlib.crc32(data) == checksum and len(data) == length, f"tile {place} fails its checksum")
        return data

    def decode(self, place: tuple[int, ...], workers: int, is_corrected: bool = True) -> Tile:
        """Return a tile. That of an array without axes has one."""
        shape = tuple(side.stop - side.start for side in self.header.box(place)) or (1,)
        require_memory(_DECODING_BYTES * math.prod(shape), f"decoding a tile of {self.name}")
        data = self.bytes_of(place)
        with _naming(self.name), np.errstate(all="ignore"):
            tile = decode_tile(data, shape, self.header.dtype, workers, is_corrected)
            require(
                self.header.has_gaps or all(mark.value is not None for mark in tile.marks), "a tile has gaps"
            )
        return tile

    def _start(self) -> bytes:
        header, fields, start = self.header, Writer(), Writer(MAGIC)
        fields.counts(
            DTYPES.index(header.dtype), header.has_gaps, len(header.shape), *header.shape, *header.tile
        )
        fields.extend(_ERRORS.pack(header.error, header.rmse, header.max_error))
        fields.string(header.labels)
        for place in header.places():
            fields.counts(self.entries[place].length)
            fields.extend(_CHECKSUM.pack(self.entries[place].checksum))
        start.append(VERSION)
        start.string(fields)
        return bytes(start + _CHECKSUM.pack(zlib.crc32(start)))


def stored(store: Store, data: bytes) -> Entry:
    """Append the bytes of a tile."""
    return Entry(store.append(data), len(data), zlib.crc32(data))


def is_stt(path: str | os.PathLike[str]) -> bool:
    """Say whether `path` is a regular file that begins as ours do, or is named as they are."""
    name = os.path.expanduser(path)
    with suppress(OSError):
        if os.path.isfile(name):
            with open(name, "rb") as file:
                start = file.read(len(MAGIC))
            # A train's archive may have any name.
            return start == MAGIC or (name.lower().endswith(".stt") and not start.startswith(b"PK"))
    return False


def open_file(path: str | os.PathLike[str]) -> Container:
    """Check and hold a small file whole. A large one stays open, and each tile is checked as it is read."""
    name = os.path.expanduser(path)
    store, name = Store(open(name, "rb")), printable(name)  # noqa: SIM115
    return (
        from_bytes(store.read(0, store.size), name) if store.size <= IN_MEMORY_BYTES else _parse(store, name)
    )


def from_bytes(data: bytes, name: str = Container.name) -> Container:
    """Check the bytes of a whole file."""
    container = _parse(Store(io.BytesIO(data)), name)
    for place in container.entries:
        container.bytes_of(place)
    return container


def _parse(store: Store, name: str) -> Container:
    start = store.read(0, _LONGEST_START)
    if not start.startswith(MAGIC):
        cause = "it is truncated" if MAGIC.startswith(start) else "it does not begin as an .stt file does"
        raise ValueError(f"{name} is not a sketchtt file: {cause if start else 'it is empty'}")
    with _naming(name):
        reader = Reader(start)
        version = reader.take(len(MAGIC) + 1)[-1]
        if version > VERSION:
            raise ValueError(
                f"{name} is corrupt, or in version {version} of the .stt format, which is newer than this "
                f"sketchtt reads (up to {VERSION}); upgrade sketchtt"
            )
        length = reader.count()
        end = reader.position + length + _CHECKSUM.size
        require(end <= store.size, "it ends within its header")
        require_memory(2 * end, f"reading the header of {name}")
        whole = memoryview(store.read(0, end))
        body, checksum = whole[: -_CHECKSUM.size], whole[-_CHECKSUM.size :]
        require(version and _CHECKSUM.pack(zlib.crc32(body)) == checksum, "its header fails its checksum")
        return replace(_parse_fields(Reader(body[reader.position :]), store, end), name=name)


def _parse_fields(reader: Reader, store: Store, offset: int) -> Container:
    dtype, has_gaps, order = DTYPES[reader.count(len(DTYPES) - 1)], reader.count(1), reader.count(MOST_AXES)
    shape = tuple(reader.count(2**62) for _ in range(order))
    tile = tuple(reader.count(max(length, 1), 1) for length in shape)
    error, rmse, max_error = _ERRORS.unpack(reader.take(_ERRORS.size))
    header = Header(shape, dtype, tile, bool(has_gaps), error, rmse, max_error, bytes(reader.string()))
    require(math.prod(tile) <= LARGEST_TILE_CELLS, f"its header claims tiles of shape {tile}")
    require(
        math.prod(header.grid) <= reader.left, f"its header claims the shape {shape}, but lists fewer tiles"
    )
    require(math.prod(filter(None, shape)) < 2**59, f"its header claims the shape {shape}")
    entries = {}
    for place in header.places():
        entries[place] = Entry(offset, reader.count(), *_CHECKSUM.unpack(reader.take(_CHECKSUM.size)))
        offset += entries[place].length
    require(not reader.left, "its header is too long")
    require(offset == store.size, f"it has {store.size:,} bytes, but should have {offset:,}")
    return Container(header, entries, store)


@contextmanager
def _naming(name: str) -> Iterator[None]:
    try:
        yield
    except CorruptError as error:
        raise ValueError(f"{name} is truncated or corrupt: {error}") from None


def checked_dtype(dtype: np.dtype) -> np.dtype:
    """Return `dtype` in this machine's byte order, if it can be stored."""
    if dtype.kind == "c":
        raise TypeError(
            "complex data cannot be compressed; compress its real and imaginary parts, or use decompose"
        )
    if dtype.newbyteorder("=") not in DTYPES:
        raise TypeError(f"data of dtype {dtype} cannot be compressed; convert it to float64")
    return DTYPES[DTYPES.index(dtype.newbyteorder("="))]
