"""The length that a NetCDF-3 file must have. Its library reads zeros beyond the end without a word."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import IO

# The bytes of each type, by its number in the header.
_SIZES = dict(enumerate((1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8), 1))


def require_whole(path: Path) -> None:
    """Raise ``ValueError`` if a NetCDF-3 file ends before the last value that its header promises."""
    size = path.stat().st_size
    with path.open("rb") as stream:
        if stream.read(3) != b"CDF":  # HDF5 checks the length of a NetCDF-4 file
            return
        try:
            needed = _Header(stream, size).end_of_data()
        except (KeyError, IndexError):
            raise ValueError("its header is damaged") from None
    if size < needed:
        raise ValueError(f"it is truncated: its variables need {needed} bytes, but it has {size}")


class _Header:
    def __init__(self, stream: IO[bytes], size: int) -> None:
        self._stream, self._size = stream, size
        version = self._number(1)
        self._count_bytes, self._offset_bytes = 8 if version == 5 else 4, 4 if version == 1 else 8

    def end_of_data(self) -> int:
        records = self._count()
        lengths = [self._count() for _ in self._named_items()]
        self._skip_attributes()
        fixed, recorded = [0], []
        for _ in self._named_items():
            shape = [lengths[self._count()] for _ in range(self._count())]
            self._skip_attributes()
            # The dimension of records has the length 0 here.
            nbytes = _SIZES[self._number(4)] * math.prod(filter(None, shape))
            self._count()
            end = self._number(self._offset_bytes) + nbytes
            if 0 in shape:
                recorded.append((end, nbytes))
            else:
                fixed.append(end)
        # A count of all ones stands for as many records as there are.
        if not recorded or records in (0, 256**self._count_bytes - 1):
            return max(fixed)
        stride = sum(_padded(nbytes) for _, nbytes in recorded) if len(recorded) > 1 else recorded[0][1]
        return max(*fixed, max(recorded)[0] + (records - 1) * stride)

    def _named_items(self) -> Iterator[None]:
        """Go through a list, and stop after the name of each item."""
        self._number(4)
        for _ in range(self._count()):
            self._skip(self._count())
            yield

    def _skip_attributes(self) -> None:
        for _ in self._named_items():
            self._skip(_SIZES[self._number(4)] * self._count())

    def _skip(self, nbytes: int) -> None:
        self._stream.seek(min(self._size, self._stream.tell() + _padded(nbytes)))

    def _count(self) -> int:
        return self._number(self._count_bytes)

    def _number(self, nbytes: int) -> int:
        if len(raw := self._stream.read(nbytes)) < nbytes:
            raise ValueError("it is truncated or damaged: it ends within its header")
        return int.from_bytes(raw, "big")


def _padded(nbytes: int) -> int:
    return nbytes + -nbytes % 4
