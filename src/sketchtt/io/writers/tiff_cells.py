"""The strips or tiles of a TIFF image."""

import io
import math
import zlib
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np

from sketchtt._support.progress import Progress
from sketchtt._support.tiling import Box, box_offset, grid_overlaps, tile
from sketchtt.arrays.decoding import decode
from sketchtt.io.datasets.model import StoredVariable
from sketchtt.io.tiff.tags import LONG, LONG8, SHORT, Tag

_SAMPLE_FORMATS = {"b": 1, "u": 1, "i": 2, "f": 3, "c": 6}
_PREDICTORS = {"u": 2, "i": 2, "f": 3}
_DEFLATE = 8


def write_pages(
    stream: BinaryIO,
    image: StoredVariable,
    hidden: StoredVariable | None,
    order: str,
    progress: Progress,
    block_bytes: int,
) -> Iterator[list[Tag]]:
    """Append the cells, with the `hidden` ones at the gaps, and give the tags that lay out each page."""
    encoding, dtype = image.encoding, np.dtype(order + image.encoding["cell_type"])
    bits, is_deflated = encoding["bits"], encoding["zlib"]
    in_page = [axis for axis in encoding["axes"] if axis is not None]
    axes = [*(axis for axis in range(len(image.shape)) if axis not in in_page), *encoding["axes"]]
    shape = _along(axes, image.shape)
    planes, depth, length, width, samples = shape[-5:]
    most_rows = max(1, block_bytes // (width * samples * dtype.itemsize))
    rows, columns = encoding["tile"] or (min(encoding["rows"], length, most_rows), width)
    sides = (1,) * (len(shape) - 3) + (rows, columns, samples)
    is_predicted = is_deflated and encoding["predictor"] and bits == 8 * dtype.itemsize
    predictor = _PREDICTORS.get(dtype.kind, 1) if is_predicted else 1

    sizes = np.full([-(-total // side) for total, side in zip(shape, sides, strict=True)], rows)
    if not encoding["tile"]:
        sizes[..., -1, :, :] = (length - 1) % rows + 1
    sizes *= -(-columns * samples * bits // 8)
    # Uncompressed pages follow one another, so that the file can be mapped.
    places = stream.seek(0, io.SEEK_END) + np.cumsum(sizes).reshape(sizes.shape) - sizes
    for box in _boxes(image, axes, sides, block_bytes):
        block = _read(image, hidden, axes, box).astype(dtype, copy=False)
        for place, part, _ in grid_overlaps(box_offset(box), block.shape, sides):
            cells = block[part].reshape(held := block[part].shape[-3:])
            if encoding["tile"] and held != (rows, columns, samples):
                cells = np.pad(cells, [(0, rows - held[0]), (0, columns - held[1]), (0, 0)])
            data = _encoded(cells, bits, predictor)
            if is_deflated:
                data = zlib.compress(data)
                places[place], sizes[place] = stream.tell(), len(data)
            else:
                stream.seek(places[place])
            stream.write(data)
        progress.advance(block.size)

    bands = planes * samples
    longs = {256: width, 257: length} | ({322: columns, 323: rows} if encoding["tile"] else {278: rows})
    longs |= {32997: depth} if depth > 1 else {}
    shorts = {258: [bits] * bands, 259: _DEFLATE if is_deflated else 1, 262: encoding["photometric"]}
    shorts |= {277: bands, 284: 2 if planes > 1 else 1, 339: [_SAMPLE_FORMATS[dtype.kind]] * bands}
    shorts |= {317: predictor} if predictor > 1 else {}
    shared = [(code, LONG, np.ravel(value)) for code, value in longs.items()]
    shared += [(code, SHORT, np.ravel(value)) for code, value in shorts.items()]
    codes, pages = (324, 325) if encoding["tile"] else (273, 279), math.prod(shape[:-5])
    for starts, counts in zip(places.reshape(pages, -1), sizes.reshape(pages, -1), strict=True):
        yield [*shared, (codes[0], LONG8, starts), (codes[1], LONG8, counts)]


def _along(axes: list[int | None], lengths: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(1 if axis is None else lengths[axis] for axis in axes)


def _boxes(image: StoredVariable, axes: list[Any], sides: tuple[int, ...], block_bytes: int) -> Iterator[Box]:
    """Cut into whole strips or tiles, and if there is room also keep the source's chunks together."""
    shape, cells = _along(axes, image.shape), max(1, block_bytes // image.values.dtype.itemsize)
    chunks = _along(axes, getattr(image.values, "chunks", None) or (1,) * len(image.shape))
    unit = [-(-chunk // side) * side for chunk, side in zip(chunks, sides, strict=True)]
    for axis, side in enumerate(sides):
        room = cells * unit[axis] // math.prod(unit)
        unit[axis] = min(unit[axis], max(side, room // side * side))
    return tile(shape, cells, chunks=unit)


def _read(image: StoredVariable, hidden: StoredVariable | None, axes: list[Any], box: Box) -> np.ndarray:
    index = tuple(box[axes.index(axis)] for axis in range(len(image.shape)))
    block = np.asarray(image.values[index])
    if hidden and image.conventions:
        gaps = np.ma.getmaskarray(decode(block, image.conventions))
        block = np.where(gaps, hidden.values[index if hidden.shape else ()], block)
    return block.reshape([side.stop - side.start for side in box])


def _encoded(cells: np.ndarray, bits: int, predictor: int) -> bytes:
    """Return the bytes of rows × columns × samples, before compression."""
    rows, _, samples = cells.shape
    if bits != 8 * cells.itemsize or predictor == 3:
        highest_first = np.ascontiguousarray(cells, cells.dtype.newbyteorder(">")).view(np.uint8)
        octets = highest_first.reshape(rows, -1, cells.itemsize)
        if predictor != 3:
            return np.packbits(np.unpackbits(octets, 2)[..., -bits:].reshape(rows, -1), 1).tobytes()
        # Floats are split into planes of bytes, which are differenced as integers are.
        cells = octets.transpose(0, 2, 1).reshape(rows, -1, samples)
    if predictor > 1:
        cells = np.diff(cells, axis=1, prepend=cells.dtype.type(0)).astype(cells.dtype)
    return cells.tobytes()
