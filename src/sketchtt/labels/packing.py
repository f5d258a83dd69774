"""The text of stored labels, deflated, with a limit on the memory that it may stand for."""

import zlib
from collections.abc import Iterator

from sketchtt._support.memory import format_bytes, require_memory

# Several constant coordinates of 64 MiB, which take almost nothing in a file, fit in the fixed part. Larger
# labels are long axes, whose values differ and so take room in the file.
_FIXED_BYTES = 1 << 30
_BYTES_FOR_EACH_STORED = 128
# About what reading needs for a character, and for the Python object that each of these signs stands for.
# A number may become a date, and a string takes less than that.
_CHARACTER_BYTES = 2
_SIGN_BYTES = {b"[": 128, b"{": 128, b",": 192, b'",': -128}
# This much never unpacks to more than about 4 MiB.
_PIECE_BYTES = 4096


class TooLargeError(ValueError):
    """The labels are past the limit. The message continues a sentence that begins with them."""


def pack(text: str, dictionary: bytes = b"") -> bytes:
    """Deflate `text` with a preset `dictionary`, unless `unpack` would refuse it."""
    deflater = zlib.compressobj(zdict=dictionary) if dictionary else zlib.compressobj()
    data = deflater.compress(text.encode("ascii")) + deflater.flush()
    _unpacked_size(data, len(data), dictionary)
    return data


def unpack(data: bytes, stored: int, dictionary: bytes = b"") -> str:
    """Measure `data`, which takes `stored` bytes of its file, in little memory, and then inflate it."""
    require_memory(_unpacked_size(data, stored, dictionary), "reading the labels")
    return zlib.decompressobj(zdict=dictionary).decompress(data).decode("ascii")


def _unpacked_size(data: bytes, stored: int, dictionary: bytes) -> int:
    size, limit = 0, _FIXED_BYTES + _BYTES_FOR_EACH_STORED * stored
    for piece in _pieces(data, dictionary):
        size += _CHARACTER_BYTES * len(piece)
        size += sum(cost * piece.count(sign) for sign, cost in _SIGN_BYTES.items() if sign[:1] in piece)
        if size > limit:
            raise TooLargeError(
                f"take {format_bytes(stored)} in a file, and would unpack to more than the limit of "
                f"{format_bytes(_FIXED_BYTES)} plus {_BYTES_FOR_EACH_STORED} times that"
            )
    return size


def _pieces(data: bytes, dictionary: bytes) -> Iterator[bytes]:
    inflater = zlib.decompressobj(zdict=dictionary)
    for start in range(0, len(data), _PIECE_BYTES):
        yield inflater.decompress(data[start : start + _PIECE_BYTES])
        if inflater.eof:
            return
    raise ValueError("they are cut short")
