"""Reading a file of version 1, which has a header of fixed fields and then the tiles."""

import zlib

from sketchtt._support.memory import require_memory
from sketchtt.stt.fields import LONGEST_COUNT, Reader, require
from sketchtt.stt.header import (
    CHECKSUM,
    DTYPES,
    ERRORS,
    MAGIC,
    Header,
    Part,
    Segment,
    read_entries,
    read_shape,
    read_tile_shape,
    require_size,
)
from sketchtt.stt.store import Store

_START = len(MAGIC) + 1
_TYPES = 12


def read_version_1(store: Store, name: str) -> Segment:
    prefix = Reader(store.read(_START, LONGEST_COUNT))
    length = prefix.count()
    first = _START + prefix.position
    end = first + length + CHECKSUM.size
    require(end <= store.size, "it ends within its header")
    require_memory(2 * end, f"reading the header of {name}")
    before = store.read(0, end)
    body = memoryview(before)[: -CHECKSUM.size]
    require(before.endswith(CHECKSUM.pack(zlib.crc32(body))), "its header fails its checksum")

    reader = Reader(body[first:])
    dtype, has_gaps, shape = DTYPES[reader.count(_TYPES - 1)], bool(reader.count(1)), read_shape(reader)
    tile = read_tile_shape(reader, shape)
    error, rmse, max_error = ERRORS.unpack(reader.take(ERRORS.size))
    header = Header(shape, dtype, tile, has_gaps, error, rmse, max_error, bytes(reader.string()), coding=1)
    entries, end = read_entries(reader, header, end)
    require_size(store.size, end)
    return Segment([Part(header, entries)], b"", before)
