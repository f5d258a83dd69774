"""Version 2 of the file: a root of fixed size, and segments of tiles that each end in a directory."""

import zlib
from collections.abc import Sequence

import numpy as np

from sketchtt._support.memory import require_memory
from sketchtt.stt.fields import LONGEST_COUNT, CorruptError, NewerError, Reader, Writer, require
from sketchtt.stt.header import (
    CHECKSUM,
    CODING,
    ERRORS,
    FILE_DTYPES,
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

VERSION = 2
# The root: the magic, the version, the flags, the directory's offset, and a checksum.
_FLAGS, _OFFSET, ROOT_BYTES = 5, slice(6, 13), 17
# This flag allows bytes after the directory.
GROWING = 1
# The tags of a directory's fields, and of a part's. A reader may skip only odd ones.
_PARTS, _EARLIER, _DESCRIPTION = 2, 4, 6
_ERRORS, _ARRAY, _LABELS, _TILES, _REQUEST, _CONTINUES = range(1, 7)
_NO_ERRORS = bytes(ERRORS.size)
_OPAQUE, _WIDEST = len(FILE_DTYPES), 2**30


def segment_of(parts: list[Part], description: bytes, earlier: Sequence[Segment] = ()) -> Segment:
    """Describe these tiles. Of the `earlier` segments only the first and the last are needed."""
    records, link, directory = Writer(), Writer(), Writer()
    start = end_of(earlier[-1]) if earlier else ROOT_BYTES
    if earlier:
        link += earlier[-1].root + earlier[0].root
        link.counts(start)
    for part in parts:
        records.record(_fields_of(part, bool(earlier)))
    directory.record({_PARTS: records, _EARLIER: link, _DESCRIPTION: description})
    offset = start + sum(entry.length for part in parts for entry in part.entries.values())
    return Segment(parts, bytes(directory), _root(offset, bytes(directory), 0), description)


def _fields_of(part: Part, is_later: bool) -> dict[int, bytes | bytearray]:
    header, array, tiles, continues = part.header, Writer(), Writer(), Writer()
    dtype = header.dtype
    array.counts(*((_OPAQUE, dtype.itemsize) if dtype.kind == "V" else (FILE_DTYPES.index(dtype),)))
    array.counts(header.has_gaps + 2 * header.has_fills, len(header.shape), *header.shape)
    tiles.counts(header.coding, *header.tile)
    for place in header.places():
        _, length, checksum = part.entries[place]
        tiles.counts(length)
        tiles += CHECKSUM.pack(checksum)
    if is_later:
        continues.counts(part.number, part.axis)
    errors = ERRORS.pack(header.error, header.rmse, header.max_error)
    return {
        _ERRORS: b"" if errors == _NO_ERRORS else errors,
        _ARRAY: array,
        _LABELS: header.labels,
        _TILES: tiles,
        _REQUEST: header.request,
        _CONTINUES: continues,
    }


def _root(offset: int, directory: bytes, flags: int) -> bytes:
    start = MAGIC + bytes([VERSION, flags]) + offset.to_bytes(_OFFSET.stop - _OFFSET.start, "little")
    return start + CHECKSUM.pack(zlib.crc32(directory, zlib.crc32(start)))


def _offset_in(root: bytes) -> int:
    return int.from_bytes(root[_OFFSET], "little")


def flagged_root(segment: Segment, flags: int) -> bytes:
    return _root(_offset_in(segment.root), segment.directory, flags)


def end_of(segment: Segment) -> int:
    return _offset_in(segment.root) + len(segment.directory)


def read_version_2(store: Store, name: str, only_ends: bool) -> list[Segment]:
    """Return the segments in the order of their writing, or `only_ends`: the first and the last."""
    root, segments, end = store.read(0, ROOT_BYTES), list[Segment](), None
    require(len(root) == ROOT_BYTES, "it ends within its root")
    while root:
        segment, start, previous, first = _read_segment(store, root, name, is_last=not segments)
        require(end in (None, end_of(segment)), "its segments do not follow each other")
        require(not segments or root == segment.root, "an earlier root has a flag")
        require(not (only_ends and segments and previous), "its first segment follows another")
        segments.append(segment)
        root, end = (first, None) if only_ends else (previous, start)
    return segments[::-1]


def _read_segment(store: Store, root: bytes, name: str, is_last: bool) -> tuple[Segment, int, bytes, bytes]:
    """Return a segment, where it starts, and the roots of the one before it and of the first."""
    directory, offset = _read_directory(store, root, name, is_last), _offset_in(root)
    records, link, description = Reader(directory).record((_PARTS, _EARLIER, _DESCRIPTION))
    previous, first, start = b"", b"", ROOT_BYTES
    if link:
        reader = Reader(link)
        previous, first, start = (
            bytes(reader.take(ROOT_BYTES)),
            bytes(reader.take(ROOT_BYTES)),
            reader.count(),
        )
    reader, parts, end = Reader(records), list[Part](), start
    while reader.left:
        part, end = _read_part(reader, end, None if link else len(parts))
        parts.append(part)
    require(end == offset, "its tiles do not end where its directory begins")
    return Segment(parts, directory, _root(offset, directory, 0), bytes(description)), start, previous, first


def _read_directory(store: Store, root: bytes, name: str, is_last: bool) -> bytes:
    flags, offset = root[_FLAGS], _offset_in(root)
    if offset >= store.size:
        raise CorruptError(f"it has {store.size:,} bytes, but should have more than {offset:,}")
    prefix = Reader(store.read(offset, LONGEST_COUNT))
    length = prefix.count() + prefix.position
    # A flag may allow bytes after the directory, and is believed only once the checksum has held.
    require_size(store.size if is_last and not flags else min(store.size, offset + length), offset + length)
    require_memory(2 * length, f"reading the directory of {name}")
    directory = store.read(offset, length)
    require(root == _root(offset, directory, flags), "its directory fails its checksum")
    if flags & ~GROWING:
        raise NewerError(f"the flags {flags}")
    return directory


def _read_part(records: Reader, start: int, number: int | None) -> tuple[Part, int]:
    """Return a part and the end of its tiles. Only in the first segment is its `number` known."""
    errors, array, labels, tiles, request, continues = records.record(range(_ERRORS, _CONTINUES + 1))
    require(len(errors) in (0, ERRORS.size), "its errors are not three numbers")
    error, rmse, max_error = ERRORS.unpack(errors or _NO_ERRORS)

    reader = Reader(array)
    if (kind := reader.count()) > _OPAQUE:
        raise NewerError(f"cells of type {kind}")
    dtype = np.dtype(f"V{reader.count(_WIDEST, 1)}") if kind == _OPAQUE else FILE_DTYPES[kind]
    (has_fills, has_gaps), shape = map(bool, divmod(reader.count(3), 2)), read_shape(reader)
    require(not reader.left, "its shape is too long")

    reader, axis = Reader(continues), 0
    if number is None:
        number, axis = reader.count(), reader.count(len(shape) - 1)
    require(not reader.left, "a part continues nothing")

    reader = Reader(tiles)
    if (coding := reader.count(least=1)) > CODING:
        raise NewerError(f"tiles in coding {coding}")
    tile = read_tile_shape(reader, shape)
    header = Header(
        shape, dtype, tile, has_gaps, error, rmse, max_error, bytes(labels), coding, has_fills, bytes(request)
    )
    entries, end = read_entries(reader, header, start)
    return Part(header, entries, number, axis), end
