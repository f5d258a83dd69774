"""What every version of the file tells: the header of a variable, and where its tiles lie."""

import itertools
import math
import struct
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sketchtt._support.axes import MOST_AXES
from sketchtt.stt.fields import CorruptError, Reader, require

MAGIC = b"\x89STT"
# The version of a tile's bytes that the encoder writes. It and all earlier ones are read.
CODING = 2
DTYPES = tuple(map(np.dtype, ["?", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8", "f2", "f4", "f8"]))
LARGEST_TILE_CELLS = 1 << 26
ERRORS, CHECKSUM = struct.Struct("<3d"), struct.Struct("<I")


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
    coding: int = CODING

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


Entries = dict[tuple[int, ...], Entry]


class Frame(NamedTuple):
    """The bytes of a file before and after its tiles, and their checksum, which covers those of the tiles."""

    before: bytes
    after: bytes
    checksum: int


def read_shape(reader: Reader) -> tuple[int, ...]:
    return tuple([reader.count(2**62) for _ in range(reader.count(MOST_AXES))])


def read_tile_shape(reader: Reader, shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple([reader.count(max(length, 1), 1) for length in shape])


def read_entries(reader: Reader, header: Header, start: int) -> tuple[Entries, int]:
    """Read the index of tiles that follow each other from `start`. Return it, and where they end."""
    if math.prod(header.tile) > LARGEST_TILE_CELLS:
        raise CorruptError(f"it claims tiles of shape {header.tile}")
    if math.prod(header.grid) > reader.left or math.prod(filter(None, header.shape)) >= 2**59:
        raise CorruptError(f"it claims the shape {header.shape}, which its tiles do not fill")
    entries = {}
    for place in header.places():
        entries[place] = entry = Entry(start, reader.count(), *CHECKSUM.unpack(reader.take(CHECKSUM.size)))
        start += entry.length
    require(not reader.left, "its index is too long")
    return entries, start


def require_size(size: int, expected: int) -> None:
    if size != expected:
        raise CorruptError(f"it has {size:,} bytes, but should have {expected:,}")
