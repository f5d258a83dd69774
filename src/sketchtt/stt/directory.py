"""Version 2 of the file: a root of fixed size, the tiles, and a directory of named fields."""

import zlib

from sketchtt._support.memory import require_memory
from sketchtt.stt.fields import LONGEST_COUNT, CorruptError, NewerError, Reader, Writer, require
from sketchtt.stt.header import (
    CHECKSUM,
    CODING,
    DTYPES,
    ERRORS,
    MAGIC,
    Entries,
    Frame,
    Header,
    read_entries,
    read_shape,
    read_tile_shape,
    require_size,
)
from sketchtt.stt.store import Store

VERSION = 2
# The root: the magic, the version, the flags, the directory's offset, and a checksum.
_FLAGS, _OFFSET, _ROOT_BYTES = 5, slice(6, 13), 17
# The tags of a directory's fields, and of a variable's. A reader may skip only odd ones.
_VARIABLES = 2
_ERRORS, _ARRAY, _LABELS, _TILES = 1, 2, 3, 4
_NO_ERRORS = bytes(ERRORS.size)


def frame_of(header: Header, entries: Entries) -> Frame:
    """Return what surrounds these tiles in a file."""
    array, tiles, offset = Writer(), Writer(), _ROOT_BYTES
    array.counts(DTYPES.index(header.dtype), header.has_gaps, len(header.shape), *header.shape)
    tiles.counts(header.coding, *header.tile)
    for place in header.places():
        _, length, checksum = entries[place]
        tiles.counts(length)
        tiles += CHECKSUM.pack(checksum)
        offset += length
    errors = ERRORS.pack(header.error, header.rmse, header.max_error)
    errors = b"" if errors == _NO_ERRORS else errors
    variables, directory = Writer(), Writer()
    variables.record({_ERRORS: errors, _ARRAY: array, _LABELS: header.labels, _TILES: tiles})
    directory.record({_VARIABLES: variables})
    root = MAGIC + bytes([VERSION, 0]) + offset.to_bytes(_OFFSET.stop - _OFFSET.start, "little")
    checksum = zlib.crc32(directory, zlib.crc32(root))
    return Frame(root + CHECKSUM.pack(checksum), bytes(directory), checksum)


def read_version_2(store: Store, name: str) -> tuple[Header, Entries, Frame]:
    frame, offset = _read_frame(store, name)
    variables = Reader(Reader(frame.after).record((_VARIABLES,))[0])
    errors, array, labels, tiles = variables.record((_ERRORS, _ARRAY, _LABELS, _TILES))
    if variables.left:
        raise NewerError("several variables")
    require(len(errors) in (0, ERRORS.size), "its errors are not three numbers")
    error, rmse, max_error = ERRORS.unpack(errors or _NO_ERRORS)

    reader = Reader(array)
    if (number := reader.count()) >= len(DTYPES):
        raise NewerError(f"cells of type {number}")
    has_gaps, shape = bool(reader.count(1)), read_shape(reader)
    require(not reader.left, "its shape is too long")

    reader = Reader(tiles)
    if (coding := reader.count(least=1)) > CODING:
        raise NewerError(f"tiles in coding {coding}")
    tile = read_tile_shape(reader, shape)
    header = Header(shape, DTYPES[number], tile, has_gaps, error, rmse, max_error, bytes(labels), coding)
    entries, end = read_entries(reader, header, _ROOT_BYTES)
    require(end == offset, "its tiles do not end where its directory begins")
    return header, entries, frame


def _read_frame(store: Store, name: str) -> tuple[Frame, int]:
    """Check the root and the directory. Return them, and the directory's offset."""
    root = store.read(0, _ROOT_BYTES)
    require(len(root) == _ROOT_BYTES, "it ends within its root")
    flags, offset = root[_FLAGS], int.from_bytes(root[_OFFSET], "little")
    if offset >= store.size:
        raise CorruptError(f"it has {store.size:,} bytes, but should have more than {offset:,}")
    prefix = Reader(store.read(offset, LONGEST_COUNT))
    length = prefix.count() + prefix.position
    # A flag may allow bytes after the directory, and is believed only once the checksum has held.
    require_size(min(store.size, offset + length) if flags else store.size, offset + length)
    require_memory(2 * length, f"reading the directory of {name}")
    directory = store.read(offset, length)
    checksum = zlib.crc32(directory, zlib.crc32(root[: -CHECKSUM.size]))
    require(root.endswith(CHECKSUM.pack(checksum)), "its directory fails its checksum")
    if flags:
        raise NewerError(f"the flags {flags}")
    return Frame(root, directory, checksum), offset
