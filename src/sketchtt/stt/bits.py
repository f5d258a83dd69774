"""Cells as integers in the same order, and tiles of the deflated differences of those."""

import math
import zlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sketchtt.stt.deflated import inflate
from sketchtt.stt.fields import Reader
from sketchtt.stt.kinds import Kind, head

MOST_DIFFERENCES = 4
# zlib gains at most a thousandfold. What it has made this much smaller has repeats of its own.
_DEFLATED_AGAIN = 32
_BYTE = np.dtype(np.uint8)


def words_of(cells: np.ndarray) -> np.ndarray:
    """Return numbers as they are, and other cells as integers. Several to a cell get a last axis."""
    if cells.dtype.kind in "iuf" and cells.itemsize <= 8:
        return cells
    size = math.gcd(cells.itemsize, 8)
    return (cells if size == cells.itemsize else cells[..., None]).view(f"i{size}")


def ordered_bits(cells: np.ndarray) -> tuple[np.ndarray, int]:
    """Return signed integers for `cells`, and how many bits that were 0 in all were shifted out."""
    bits = cells.view(f"i{cells.itemsize}")
    common = int(np.bitwise_or.reduce(bits, axis=None))
    shift = max((common & -common).bit_length() - 1, 0)
    return _mirrored(bits >> shift, shift, cells.dtype), shift


def cells_of_bits(numbers: np.ndarray, shift: int, dtype: np.dtype) -> np.ndarray:
    """Undo `ordered_bits`."""
    return (_mirrored(numbers, shift, dtype) << shift).view(dtype)


def _mirrored(bits: np.ndarray, shift: int, dtype: np.dtype) -> np.ndarray:
    """Reverse the order of negative floats, whose bits rise as they fall."""
    if dtype.kind != "f":
        return bits
    top = 8 * dtype.itemsize - 1
    return bits ^ ((bits >> top) & ((1 << top - shift) - 1))


def differences(numbers: np.ndarray, axes: Sequence[int]) -> np.ndarray:
    """Subtract from each number the one before it, along each of `axes` in turn. Fold the results."""
    numbers = np.ascontiguousarray(numbers)
    for axis in axes:
        before, numbers = numbers.swapaxes(0, axis), numbers.copy()
        numbers.swapaxes(0, axis)[1:] -= before[:-1]
    return (numbers << 1 ^ numbers >> 8 * numbers.itemsize - 1).view(f"u{numbers.itemsize}")


class Layout(NamedTuple):
    """What a differenced tile deflates: the differences along some `axes`, or without any the cells."""

    # Where the tile's last axis stands, and whether the bytes of each cell stay together.
    place: int
    is_whole: bool = False
    axes: Sequence[int] = ()
    shift: int = 0


def differenced_tile(marks: Sequence[bytes], layout: Layout, once: bytes, nbytes: int) -> bytes:
    """Return the tile of an array of `nbytes`, which has been deflated `once` in this `layout`."""
    data = head(Kind.DIFFERENCED, marks)
    twice = zlib.compress(once, 9) if _DEFLATED_AGAIN * len(once) < nbytes else once
    is_twice = len(twice) + 2 < len(once)
    data.counts(2 * layout.place + layout.is_whole, len(layout.axes), *layout.axes, layout.shift)
    data.counts(len(once) if is_twice else 0)
    return bytes(data + (twice if is_twice else once))


def read_differenced(reader: Reader, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """Decode what follows the head of a `differenced_tile`."""
    word, whole = words_of(np.zeros(1, dtype)).dtype, np.dtype(f"V{dtype.itemsize}")
    place, is_whole = divmod(reader.count(2 * len(shape) - 1), 2)
    axes = [reader.count(len(shape) - 1) for _ in range(reader.count(MOST_DIFFERENCES))]
    shift, size = reader.count(8 * word.itemsize - 1), math.prod(shape) * dtype.itemsize
    length, data, own = reader.count(size), reader.take(reader.left), list(shape[:-1])
    own.insert(place, shape[-1])
    data = inflate(data, [length], _BYTE).data if length else data
    array = inflate(data, [size], _BYTE).view(whole).reshape(own) if is_whole else inflate(data, own, whole)
    array = np.ascontiguousarray(np.moveaxis(array, place, -1))
    if axes:
        folded = words_of(array).view(f"u{word.itemsize}")
        numbers = (folded >> 1 ^ -(folded & 1)).view(f"i{word.itemsize}")
        for axis in axes:
            np.add.accumulate(numbers, axis, numbers.dtype, numbers)
        array = cells_of_bits(numbers, shift, word)
    return (array.view(_BYTE) != 0 if dtype.kind == "b" else array.view(dtype)).reshape(shape)
