"""The stream of the entropy coder, as a field."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sketchtt._kernels.dispatch import codec_kernels
from sketchtt.stt.fields import Reader, Writer, require

_LANES = 16
NO_FLAGS = np.zeros(0, np.uint8)


def flags_of(is_marked: Any, shape: Sequence[int]) -> np.ndarray:
    """Return a byte for each cell, which says that it has no number in a stream, or else `NO_FLAGS`."""
    if not np.ndim(is_marked):
        return NO_FLAGS
    return np.ascontiguousarray(np.broadcast_to(is_marked, shape)).reshape(-1).view(np.uint8)


def new_stream() -> Any:
    """Return a stream to which kernels can append numbers."""
    return codec_kernels().StreamWriter()


def stream_bytes(stream: Any) -> bytes:
    """End a stream, and return its field."""
    (lanes, words, raw), field = stream.finish(), Writer()
    field.cells(np.frombuffer(lanes, np.uint32), np.dtype(np.uint32))
    field.counts(len(words) // 2)
    field.cells(np.frombuffer(words, np.uint16), np.dtype(np.uint16))
    field.string(raw)
    return bytes(field)


def read_stream(reader: Reader) -> Any:
    """Return a stream from which kernels can take numbers."""
    lanes = reader.cells(_LANES, np.dtype(np.uint32)).astype(np.uint32)
    words = reader.cells(reader.count(), np.dtype(np.uint16)).astype(np.uint16, copy=False)
    return codec_kernels().StreamReader(lanes, words, reader.string())


def require_spent(stream: Any) -> None:
    require(stream.is_spent(), "a stream does not end where it should")
