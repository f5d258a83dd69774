"""The variables of a MAT-file of version 5 to 7, listed without loading them.

SciPy's `whosmat` fails on a file with a string, a table or another opaque object, and gives no field names.
"""

import io
import struct
import zlib
from collections.abc import Iterator
from typing import IO, NamedTuple

_FILE_HEADER_BYTES = 128
_VARIABLE_HEADER_BYTES = 4096
_MATRIX, _COMPRESSED = 14, 15
_LOGICAL_FLAG = 0x200
_CLASSES = (
    "unknown cell struct object char sparse double single int8 uint8 int16 uint16 int32 uint32 int64 uint64 "
    "function_handle opaque"
)


class Header(NamedTuple):
    """A variable's shape, its MATLAB class, and the fields of a single struct or object."""

    shape: tuple[int, ...]
    kind: str
    fields: frozenset[str] = frozenset()


def list_variables(stream: IO[bytes]) -> dict[str, Header]:
    """Return the variables that the user saved, by name."""
    size = stream.seek(0, io.SEEK_END)
    stream.seek(_FILE_HEADER_BYTES - 2)
    order = "<" if stream.read(2) == b"IM" else ">"
    variables: dict[str, Header] = {}
    while tag := stream.read(8):
        element, length = struct.unpack(f"{order}2I", tag.ljust(8))
        end = stream.tell() + length
        if end > size or element not in (_MATRIX, _COMPRESSED):
            raise ValueError(f"it is truncated or damaged after {len(variables)} variables")
        head = stream.read(min(length, _VARIABLE_HEADER_BYTES))
        if element == _COMPRESSED:
            head = zlib.decompressobj().decompress(head, _VARIABLE_HEADER_BYTES)[8:]
        name, variable = _describe(_elements(head, order), order)
        # MATLAB keeps the state of function handles and objects in a last array of bytes, without a name.
        if name and not name.startswith("__"):
            variables[name] = variable
        stream.seek(end)
    return variables


def _describe(parts: Iterator[bytes], order: str) -> tuple[str, Header]:
    (flags,) = struct.unpack_from(f"{order}I", next(parts))
    kind = dict(enumerate(_CLASSES.split())).get(flags & 0xFF, "unknown")
    if kind == "opaque":
        name, _, kind = (next(parts).decode("latin-1") for _ in range(3))
        return name, Header((), kind)
    shape = tuple(size for (size,) in struct.iter_unpack(f"{order}i", next(parts)))
    name = next(parts).decode("latin-1")
    if kind not in ("struct", "object"):
        return name, Header(shape, "logical" if flags & _LOGICAL_FLAG and kind != "sparse" else kind)
    if kind == "object":
        kind = next(parts).decode("latin-1")
    next(parts)  # the length to which each field name is padded
    fields = next(parts, b"").decode("latin-1").replace("\0", " ").split()
    return name, Header(shape, kind, frozenset(fields if shape == (1, 1) else ()))


def _elements(data: bytes, order: str) -> Iterator[bytes]:
    place = 0
    while place + 8 <= len(data):
        element, length = struct.unpack_from(f"{order}2I", data, place)
        # Up to four bytes may share eight with their tag.
        start, length = (place + 4, element >> 16) if element >> 16 else (place + 8, length)
        yield data[start : start + length]
        place = start + length + -(start + length) % 8
