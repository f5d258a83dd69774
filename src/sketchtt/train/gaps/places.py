"""A set of cells in little memory: listed one by one, or as boxes of packed bits."""

import math
import zlib
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from sketchtt._support.axes import cells_key
from sketchtt._support.memory import require_memory
from sketchtt._support.tiling import Box

# Higher levels take several times as long on scattered gaps, and gain little.
_LEVEL = 3


class Places(NamedTuple):
    """The `cells` and the true bits of the `boxes` are the gaps, or if `are_known`, all other cells are."""

    # Coordinates in lexicographic order, shaped (d, count).
    cells: np.ndarray
    # A column for each box: its corner, its sides, its pattern's sides, and that pattern's range of bytes.
    boxes: np.ndarray
    patterns: bytes = b""
    are_known: bool = False

    def mask(self, box: Box) -> np.ndarray:
        """Return where `box` has gaps. Its slices have a start and a stop."""
        low, high = np.array([(side.start, side.stop) for side in box]).T
        mask = np.zeros(high - low, bool)
        near = self.cells[:, slice(*np.searchsorted(self.cells[0], (low[0], high[0])))].T
        mask[cells_key((near[((low <= near) & (near < high)).all(axis=1)] - low).T, mask.shape)] = True
        corners, sides, forms = np.split(self.boxes[:-2].T, 3, axis=1)
        starts, stops = np.maximum(corners, low), np.minimum(corners + sides, high)
        for k in np.flatnonzero((starts < stops).all(axis=1)):
            pattern = _unpacked(self.patterns[slice(*self.boxes[-2:, k])], forms[k].tolist())
            overlap = tuple(map(slice, starts[k] - corners[k], stops[k] - corners[k]))
            mask[tuple(map(slice, starts[k] - low, stops[k] - low))] |= np.broadcast_to(pattern, sides[k])[
                overlap
            ]
        return ~mask if self.are_known else mask


def listed(cells: np.ndarray, are_known: bool = False) -> Places:
    """Return the places of sorted coordinates, without copying them."""
    return Places(cells, np.empty((3 * len(cells) + 2, 0), np.int64), b"", are_known)


class BoxCollector:
    """Gathers the masks of boxes in any order. A pattern that recurs, as land does, is kept once."""

    def __init__(self, ndim: int) -> None:
        self._ndim = ndim
        self._rows: dict[bytes, list[tuple[int, ...]]] = {}

    @property
    def nbytes(self) -> int:
        return sum(map(len, self._rows))

    def add(self, box: Box, gaps: np.ndarray) -> None:
        if gaps.any():
            pattern = _without_repeats(gaps)
            row = (*(side.start for side in box), *gaps.shape, *pattern.shape)
            self._rows.setdefault(zlib.compress(np.packbits(pattern).data, _LEVEL), []).append(row)

    def merge(self, other: Self) -> None:
        for pattern, rows in other._rows.items():
            self._rows.setdefault(pattern, []).extend(rows)

    def places(self) -> Places:
        patterns, table, start = sorted(self._rows, key=lambda pattern: min(self._rows[pattern])), [], 0
        for pattern in patterns:
            table += [(*row, start, start + len(pattern)) for row in sorted(self._rows[pattern])]
            start += len(pattern)
        boxes = np.array(table, np.int64).reshape(-1, 3 * self._ndim + 2).T
        return Places(np.empty((self._ndim, 0), np.int64), boxes, b"".join(patterns))


def inflated(data: bytes, size: int) -> np.ndarray:
    """Return the `size` bytes of a zlib stream, or raise a ``ValueError``."""
    require_memory(8 * size, "the map of the gaps")
    try:
        # The limit keeps a damaged stream from growing at will.
        content = zlib.decompressobj().decompress(data, size + 1)
    except zlib.error as error:
        raise ValueError(f"a stream of the gaps does not unpack: {error}") from None
    if len(content) != size:
        raise ValueError("a stream of the gaps has the wrong length")
    return np.frombuffer(content, np.uint8)


def _unpacked(pattern: bytes, form: Sequence[int]) -> np.ndarray:
    count = math.prod(form)
    return np.unpackbits(inflated(pattern, -(-count // 8)), count=count).view(bool).reshape(form)


def _without_repeats(mask: np.ndarray) -> np.ndarray:
    """Keep one slice of each axis along which `mask` is constant."""
    for axis in range(mask.ndim):
        slices = mask.swapaxes(0, axis)
        if (slices == slices[:1]).all():
            mask = slices[:1].swapaxes(0, axis)
    return mask
