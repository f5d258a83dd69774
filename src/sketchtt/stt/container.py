"""The ``.stt`` file of any version: a header, and tiles that each have a checksum."""

import io
import math
import os
import zlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sketchtt._support.memory import require_memory
from sketchtt._support.printable import printable
from sketchtt.stt.cells import wide_type
from sketchtt.stt.container_v1 import read_version_1
from sketchtt.stt.directory import VERSION, frame_of, read_version_2
from sketchtt.stt.fields import CorruptError, NewerError, require
from sketchtt.stt.header import DTYPES, Entries, Entry, Frame
from sketchtt.stt.header import MAGIC as MAGIC
from sketchtt.stt.header import Header as Header
from sketchtt.stt.store import IN_MEMORY_BYTES, Store
from sketchtt.stt.tile import Tile, decode_tile
from sketchtt.stt.tile_v1 import decode_version_1

# Decoding a tile holds up to about this many floating copies of it.
_DECODING_COPIES = 6


@dataclass(frozen=True)
class Container:
    """A header and its tiles. Errors call it by its `name`."""

    header: Header
    entries: Entries
    store: Store
    name: str = "the compressed data"

    @cached_property
    def _frame(self) -> Frame:
        return frame_of(self.header, self.entries)

    @property
    def nbytes(self) -> int:
        before, after, _ = self._frame
        return len(before) + sum(entry.length for entry in self.entries.values()) + len(after)

    @property
    def fingerprint(self) -> int:
        """A checksum that covers the header and those of the tiles."""
        return self._frame.checksum

    def pieces(self) -> Iterator[bytes]:
        """Yield the bytes of the file."""
        yield self._frame.before
        yield from map(self.bytes_of, self.header.places())
        yield self._frame.after

    def bytes_of(self, place: tuple[int, ...]) -> bytes:
        offset, length, checksum = self.entries[place]
        require_memory(length, f"reading a tile of {self.name}")
        data = self.store.read(offset, length)
        if len(data) != length or zlib.crc32(data) != checksum:
            raise _damaged(self.name, f"tile {place} fails its checksum")
        return data

    def decode(self, place: tuple[int, ...], workers: int, is_corrected: bool = True) -> Tile:
        """Return a tile. That of an array without axes has one."""
        header = self.header
        shape = tuple([side.stop - side.start for side in header.box(place)]) or (1,)
        cell_bytes = _DECODING_COPIES * wide_type(header.dtype).itemsize
        require_memory(cell_bytes * math.prod(shape), f"decoding a tile of {self.name}")
        data, decoder = self.bytes_of(place), {1: decode_version_1, 2: decode_tile}[header.coding]
        try:
            with np.errstate(all="ignore"):
                tile = decoder(data, shape, header.dtype, workers, is_corrected)
            require(header.has_gaps or all(mark.value is not None for mark in tile.marks), "a tile has gaps")
        except CorruptError as error:
            raise _damaged(self.name, error) from None
        except NewerError as error:
            raise _newer(self.name, error) from None
        return tile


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
    start = store.read(0, len(MAGIC) + 1)
    if not start.startswith(MAGIC):
        cause = "it is truncated" if MAGIC.startswith(start) else "it does not begin as an .stt file does"
        raise ValueError(f"{name} is not a sketchtt file: {cause if start else 'it is empty'}")
    if (version := int.from_bytes(start[len(MAGIC) :])) > VERSION:
        raise ValueError(
            f"{name} is corrupt, or in version {version} of the .stt format, which is newer than this "
            f"sketchtt reads (up to {VERSION}); upgrade sketchtt"
        )
    try:
        require(version, "it has no version")
        header, entries, frame = (read_version_1 if version == 1 else read_version_2)(store, name)
    except CorruptError as error:
        raise _damaged(name, error) from None
    except NewerError as error:
        raise _newer(name, error) from None
    container = Container(header, entries, store, name)
    # A file that was read is written again byte for byte, in its own version and with any unknown fields.
    vars(container)["_frame"] = frame
    return container


def _damaged(name: str, fault: object) -> ValueError:
    return ValueError(f"{name} is truncated or corrupt: {fault}")


def _newer(name: str, novelty: object) -> ValueError:
    return ValueError(f"{name} has {novelty}, which this sketchtt cannot read; upgrade sketchtt")


def checked_dtype(dtype: np.dtype) -> np.dtype:
    """Return `dtype` in this machine's byte order, if it can be stored."""
    if dtype.kind == "c":
        raise TypeError(
            "complex data cannot be compressed; compress its real and imaginary parts, or use decompose"
        )
    if dtype.newbyteorder("=") not in DTYPES:
        raise TypeError(f"data of dtype {dtype} cannot be compressed; convert it to float64")
    return DTYPES[DTYPES.index(dtype.newbyteorder("="))]
