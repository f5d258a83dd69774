"""The header and the directories of a TIFF file.

tifffile's writer sets several tags itself, and cannot give pages their own tags and keep them contiguous.
"""

import io
import struct
from typing import BinaryIO

import numpy as np

from sketchtt.io.tiff.tags import FRACTIONS, LONG, LONG8, TYPES, Tag

HEADER_BYTES = 16
_CLASSIC_BYTES = 2**32


def write_directories(stream: BinaryIO, pages: list[list[Tag]], order: str, is_big: bool) -> None:
    """Append a directory for each page, and point the header at the first. BigTIFF is used if need be."""
    end = stream.seek(0, io.SEEK_END)
    is_big = is_big or end + sum(map(_most_bytes, pages)) >= _CLASSIC_BYTES
    offset = struct.Struct(order + ("Q" if is_big else "I"))
    stream.seek(0)
    stream.write(b"II" if order == "<" else b"MM")
    stream.write(struct.pack(order + "3H", 43, 8, 0) if is_big else struct.pack(order + "H", 42))
    link = stream.tell()
    for tags in pages:
        start = _append_directory(stream, tags, order, offset)
        end = stream.tell()
        stream.seek(link)
        stream.write(offset.pack(start))
        link = end - offset.size


def _most_bytes(tags: list[Tag]) -> int:
    return sum(32 + (_most_bytes(value) if isinstance(value, list) else 8 * len(value)) for *_, value in tags)


def _append_directory(stream: BinaryIO, tags: list[Tag], order: str, offset: struct.Struct) -> int:
    is_big = offset.size == 8
    entries = [struct.pack(order + ("Q" if is_big else "H"), len(tags))]
    for code, kind, value in sorted(tags, key=lambda tag: tag[0]):
        if isinstance(value, list):
            kind, value = LONG8, (_append_directory(stream, value, order, offset),)
        kind = LONG if kind == LONG8 and not is_big else kind
        is_text = isinstance(value, str)
        data = value.encode() + b"\0" if is_text else np.asarray(value, order + TYPES[kind]).tobytes()
        count = len(data) // np.dtype(TYPES[kind]).itemsize // (2 if kind in FRACTIONS else 1)
        field = offset.pack(_append(stream, data)) if len(data) > offset.size else data
        entries += [
            struct.pack(order + "2H", code, kind),
            offset.pack(count),
            field.ljust(offset.size, b"\0"),
        ]
    return _append(stream, b"".join([*entries, offset.pack(0)]))


def _append(stream: BinaryIO, data: bytes) -> int:
    """Write `data` at the next even place, and return that."""
    end = stream.seek(0, io.SEEK_END)
    stream.write(bytes(end % 2) + data)
    return end + end % 2
