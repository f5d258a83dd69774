"""Arrays stored as they are, with zlib, which finds the repeats that no transform does."""

import math
import zlib
from collections.abc import Sequence

import numpy as np

from sketchtt.stt.fields import CorruptError, require


def deflate(array: np.ndarray, level: int) -> bytes:
    """Compress the lowest byte of every cell, then the next byte of every cell, and so on."""
    cells = np.ascontiguousarray(array, array.dtype.newbyteorder("<")).reshape(-1, 1)
    return zlib.compress(np.ascontiguousarray(cells.view(np.uint8).T).data, level)


def inflate(data: memoryview, shape: Sequence[int], dtype: np.dtype) -> np.ndarray:
    """Undo `deflate`."""
    inflater, size = zlib.decompressobj(), math.prod(shape) * dtype.itemsize
    try:
        planes = inflater.decompress(data, size + 1)
    except zlib.error as error:
        raise CorruptError(str(error)) from None
    require(
        len(planes) == size and inflater.eof and not inflater.unused_data, "an array has the wrong length"
    )
    cells = np.frombuffer(planes, np.uint8).reshape(dtype.itemsize, -1).T.copy()
    return (cells != 0 if dtype.kind == "b" else cells.view(dtype.newbyteorder("<"))).reshape(shape)
