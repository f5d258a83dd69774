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
# Zarr's chunks have only the types above. The number after these stands for opaque cells of any width.
FILE_DTYPES = (*DTYPES, *map(np.dtype, ["c8", "c16", "O"]))
LARGEST_TILE_CELLS = 1 << 26
ERRORS, CHECKSUM = struct.Struct("<3d"), struct.Struct("<I")


class Header(NamedTuple):
    """What a file says of its data. The errors were measured when it was written."""

    shape: tuple[int, ...]
    dtype: np.dtype
    tile: tuple[int, ...]
    # Whether any cell lies under a mark of gaps.
    has_gaps: bool
    error: float
    rmse: float
    max_error: float
    labels: bytes = b""
    coding: int = CODING
    # Whether any cell holds a number that its variable's conventions make a gap.
    has_fills: bool = False
    # What was asked for, as `request.py` writes it.
    request: bytes = b""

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


class Part(NamedTuple):
    """Some tiles of the variable with this `number`. Along `axis` they follow those of earlier parts."""

    header: Header
    entries: Entries
    number: int = 0
    axis: int = 0


class Segment(NamedTuple):
    """What one write added to a file: the tiles of some parts, and the directory after them."""

    parts: list[Part]
    directory: bytes
    # What stood at the start of the file when this was its last segment. It ends with a checksum of all.
    root: bytes
    # The data set's description in the first segment, and in a later one the attributes that differed.
    description: bytes = b""

    @property
    def nbytes(self) -> int:
        return len(self.directory) + sum(e.length for part in self.parts for e in part.entries.values())

    @property
    def fingerprint(self) -> int:
        return CHECKSUM.unpack(self.root[-CHECKSUM.size :])[0]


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


def checked_dtype(dtype: np.dtype, allowed: tuple[np.dtype, ...] = DTYPES) -> np.dtype:
    """Return `dtype` in this machine's byte order, if it is one of those `allowed`."""
    if (native := dtype.newbyteorder("=")) in allowed:
        return allowed[allowed.index(native)]
    if dtype.kind == "c" and allowed is DTYPES:
        raise TypeError("complex data cannot be stored in Zarr; store its real and imaginary parts")
    wanted = "complex128" if dtype.kind == "c" else "float64"
    raise TypeError(f"data of dtype {dtype} cannot be compressed; convert it to {wanted}")


def require_size(size: int, expected: int) -> None:
    if size != expected:
        raise CorruptError(f"it has {size:,} bytes, but should have {expected:,}")
