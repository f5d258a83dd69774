"""The stored form of the gaps, which has a version of its own."""

import struct
import zlib

import numpy as np

from sketchtt.train.gaps.places import Places, inflated

VERSION = 1
# The version, `are_known`, and for the cells and then the boxes, their number and the bytes of their table.
_HEADER = struct.Struct("<B?4Q")


def to_bytes(places: Places) -> bytes:
    """Return the stored form of `places`."""
    cells, boxes = _packed(places.cells), _packed(places.boxes)
    sizes = places.cells.shape[1], len(cells), places.boxes.shape[1], len(boxes)
    return b"".join([_HEADER.pack(VERSION, places.are_known, *sizes), cells, boxes, places.patterns])


def from_bytes(data: bytes, shape: tuple[int, ...], path: str) -> Places:
    """Decode the gaps of a tensor of this `shape`, or raise a ``ValueError`` that names their file."""
    if data and data[0] > VERSION:
        raise ValueError(
            f"the gaps in {path} are in version {data[0]} of their format, which is newer than this "
            f"sketchtt reads (up to {VERSION}); upgrade sketchtt"
        )
    try:
        _, are_known, cell_count, cell_bytes, box_count, box_bytes = _HEADER.unpack_from(data)
        middle = _HEADER.size + cell_bytes
        cells = _unpacked(data[_HEADER.size : middle], len(shape), cell_count)
        boxes = _unpacked(data[middle : middle + box_bytes], 3 * len(shape) + 2, box_count)
        places = Places(cells, boxes, data[middle + box_bytes :], are_known)
        _check(places, np.array(shape))
    except (ValueError, struct.error) as error:
        raise ValueError(f"the gaps in {path} are corrupt: {error}") from error
    return places


def _check(places: Places, shape: np.ndarray) -> None:
    cells, boxes = places.cells, places.boxes
    corners, sides, forms = np.split(boxes[:-2].T, 3, axis=1)
    if (cells < 0).any() or (boxes < 0).any() or (shape <= cells.T).any() or (sides > shape - corners).any():
        raise ValueError("some lie outside the train")
    if (np.diff(cells[0]) < 0).any():
        raise ValueError("they are out of order")
    if ((forms != 1) & (forms != sides)).any() or (boxes[-1] > len(places.patterns)).any():
        raise ValueError("a pattern does not fit its box")


def _packed(table: np.ndarray) -> bytes:
    """Sorted rows have small differences, whose high bytes shrink best when they stand together."""
    stream, parts = zlib.compressobj(), []
    for row in table:
        steps = np.diff(row, prepend=0).astype("<i8")
        parts.append(stream.compress(steps.view(np.uint8).reshape(-1, 8).T.tobytes()))
    return b"".join([*parts, stream.flush()])


def _unpacked(data: bytes, rows: int, count: int) -> np.ndarray:
    planes = inflated(data, 8 * rows * count).reshape(rows, 8, count)
    return planes.transpose(0, 2, 1).copy().view("<i8")[..., 0].cumsum(axis=1)
