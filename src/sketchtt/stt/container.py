"""The tiles of one variable, each of which has a checksum."""

import itertools
import math
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sketchtt._support.memory import require_memory
from sketchtt.stt.directory import ROOT_BYTES, segment_of
from sketchtt.stt.fields import CorruptError, NewerError, require
from sketchtt.stt.header import Entries, Entry, Header, Part
from sketchtt.stt.store import Store
from sketchtt.stt.tile import Tile, decode_tile
from sketchtt.stt.tile_v1 import decode_version_1

UNNAMED = "the compressed data"
# Decoding a tile holds up to about this many floating copies of it.
_DECODING_COPIES = 6


@dataclass(frozen=True, eq=False)
class Container:
    """A header and its tiles. Errors call it by its `name`."""

    header: Header
    entries: Entries
    store: Store
    name: str = UNNAMED

    @cached_property
    def nbytes(self) -> int:
        """The size of a file that holds nothing else."""
        return ROOT_BYTES + segment_of([Part(self.header, self.entries)], b"").nbytes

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
        cell_bytes = _DECODING_COPIES * max(header.dtype.itemsize, 4)
        require_memory(cell_bytes * math.prod(shape), f"decoding a tile of {self.name}")
        data, decoder = self.bytes_of(place), {1: decode_version_1, 2: decode_tile}[header.coding]
        with naming(self.name), np.errstate(all="ignore"):
            require(header.coding > 1 or header.dtype.kind in "biuf", "its type is too new for its tiles")
            tile = decoder(data, shape, header.dtype, workers, is_corrected)
            require(header.has_gaps or all(mark.value is not None for mark in tile.marks), "a tile has gaps")
        return tile


@dataclass(frozen=True, eq=False)
class Joined:
    """A variable whose `parts` follow each other along `axis`. Each has a grid of its own."""

    parts: tuple[Container, ...]
    axis: int = 0

    @cached_property
    def edges(self) -> list[int]:
        """Where each part starts along the axis, and where the last one ends."""
        return [0, *itertools.accumulate((part.header.shape or (1,))[self.axis] for part in self.parts)]

    @cached_property
    def header(self) -> Header:
        """That of the first part, with the shape, gaps and largest error of all, and the largest tile."""
        first, *later = headers = [part.header for part in self.parts]
        if not later:
            return first
        return first._replace(
            shape=(*first.shape[: self.axis], self.edges[-1], *first.shape[self.axis + 1 :]),
            tile=max((header.tile for header in headers), key=math.prod),
            has_gaps=any(header.has_gaps for header in headers),
            has_fills=any(header.has_fills for header in headers),
            max_error=max(header.max_error for header in headers),
        )


def stored(store: Store, data: bytes) -> Entry:
    """Append the bytes of a tile."""
    return Entry(store.append(data), len(data), zlib.crc32(data))


@contextmanager
def naming(name: str) -> Iterator[None]:
    """Turn what the block finds wrong with stored bytes into a ``ValueError`` that names their file."""
    try:
        yield
    except CorruptError as error:
        raise _damaged(name, error) from None
    except NewerError as error:
        raise ValueError(f"{name} has {error}, which this sketchtt cannot read; upgrade sketchtt") from None


def _damaged(name: str, fault: object) -> ValueError:
    return ValueError(f"{name} is truncated or corrupt: {fault}")
