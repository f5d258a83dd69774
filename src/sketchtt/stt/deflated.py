"""Arrays stored as they are, with zlib, which finds the repeats that no transform does."""

import math
import zlib
from collections.abc import Sequence

import numpy as np

from sketchtt import tuning
from sketchtt.stt.fields import CorruptError, require


def deflate(array: np.ndarray, level: int) -> bytes:
    """Compress the lowest byte of every cell, then the next byte of every cell, and so on."""
    return zlib.compress(_planes(array).data, level)


def deflate_planes(array: np.ndarray) -> bytes:
    """Do as `deflate` does, but give each plane of bytes its own codes, and only the time that it repays."""
    planes, rules = _planes(array), tuning.Lossless
    if planes.shape[1] < rules.long_plane:
        return zlib.compress(planes.data, rules.level)
    pieces = []
    for plane in planes:
        run = plane[max(len(plane) - rules.run_bytes, 0) // 2 :][: rules.run_bytes]
        quick, thorough = _blocks(run, 1, zlib.Z_RLE), _blocks(run, 1)
        if len(thorough) < rules.repeats_below * len(quick) or len(quick) < rules.sparse_below * len(run):
            data = _blocks(plane, rules.level)
            pieces.append(
                _blocks(plane, 9) if rules.repeats_from < len(plane) / len(data) < rules.repeats_to else data
            )
        else:
            pieces.append(_blocks(plane, int(len(quick) < len(run)), zlib.Z_RLE))
    # The header of a zlib stream, and after the planes its last block, which is empty, and its checksum.
    return b"".join([b"\x78\x9c", *pieces, b"\x03\x00", zlib.adler32(planes.data).to_bytes(4, "big")])


def _blocks(plane: np.ndarray, level: int, strategy: int = zlib.Z_DEFAULT_STRATEGY) -> bytes:
    deflater = zlib.compressobj(level, wbits=-zlib.MAX_WBITS, strategy=strategy)
    return deflater.compress(plane.data) + deflater.flush(zlib.Z_SYNC_FLUSH)


def _planes(array: np.ndarray) -> np.ndarray:
    cells = np.ascontiguousarray(array, array.dtype.newbyteorder("<")).reshape(-1, 1)
    return np.ascontiguousarray(cells.view(np.uint8).T)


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
