"""Cells as integers in the same order, and tiles of the deflated differences of those."""

import math
import zlib
from collections.abc import Sequence

import numpy as np

from sketchtt.stt.deflated import deflate_planes, inflate
from sketchtt.stt.fields import Reader, require
from sketchtt.stt.kinds import Kind, head

MOST_DIFFERENCES = 4
# zlib gains at most a thousandfold. What it has made this much smaller has repeats of its own.
_DEFLATED_AGAIN = 32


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


def differenced_tile(marks: Sequence[bytes], shift: int, axes: Sequence[int], folded: np.ndarray) -> bytes:
    """Return the bytes of a tile, for the `differences` of its `ordered_bits`, viewed as whole cells."""
    data, once = head(Kind.DIFFERENCED, marks), deflate_planes(folded)
    twice = zlib.compress(once, 9) if _DEFLATED_AGAIN * len(once) < folded.nbytes else once
    is_twice = len(twice) + 2 < len(once)
    data.counts(shift, len(axes), *axes, len(once) if is_twice else 0)
    return bytes(data + (twice if is_twice else once))


def read_differenced(reader: Reader, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """Decode what follows the head of a `differenced_tile`."""
    require(dtype.kind != "b", "a tile does not suit its type")
    word = words_of(np.zeros(1, dtype)).dtype
    shift = reader.count(8 * word.itemsize - 1)
    axes = [reader.count(len(shape) - 1) for _ in range(reader.count(MOST_DIFFERENCES))]
    length, data = reader.count(math.prod(shape) * dtype.itemsize), reader.take(reader.left)
    if length:
        data = inflate(data, [length], np.dtype(np.uint8)).data
    folded = words_of(inflate(data, shape, np.dtype(f"V{dtype.itemsize}"))).view(f"u{word.itemsize}")
    numbers = (folded >> 1 ^ -(folded & 1)).view(f"i{word.itemsize}")
    for axis in axes:
        np.add.accumulate(numbers, axis, numbers.dtype, numbers)
    return cells_of_bits(numbers, shift, word).view(dtype).reshape(shape)
