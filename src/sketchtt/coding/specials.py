"""The cells that are not data: gaps by a variable's conventions, NaN and infinities."""

from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from sketchtt import tuning
from sketchtt.arrays import Conventions
from sketchtt.arrays.conventions import Gap
from sketchtt.stt.marks import MOST_MARKS, Mark, compact_mask
from sketchtt.stt.tile import Tile


class Specials(NamedTuple):
    """A `tile` with more marks, for the first few such values, and a mask of the `others`."""

    tile: Tile
    others: Any
    has_gaps: bool


def specials_of(tile: Tile, conventions: Conventions | None) -> Specials:
    """Find the cells without a mark that must come back bit for bit, and count in no error.

    Cells that come without `conventions` are finite outside their marks.
    """
    cells, marks = tile.cells, list(tile.marks)
    has_gaps = any(mark.value is None for mark in marks)
    if not conventions:
        return Specials(tile, np.False_, has_gaps)
    # These are NaN if any cell is. They rule out most tests.
    ends = np.full(2, np.nan) if cells.dtype.kind == "c" else np.array([cells.min(), cells.max()])
    found = _masks_of(conventions.gaps, cells, ends)
    if conventions.has_nan and ends[0] != ends[0]:
        found.append(np.isnan(cells))
    gaps, values = len(found), cells
    found += _masks_of([gap for gap in conventions.disputed if gap.test is np.equal], cells, ends)
    if conventions.unpack and not np.isfinite(ends := conventions.unpack(ends)).all():
        values = conventions.unpack(cells)
    if not np.isfinite(ends).all():
        found.append(~np.isfinite(values))
    if not found:
        return Specials(tile, np.False_, has_gaps)
    if marks:
        is_free = ~tile.is_marked
        found = [mask & is_free for mask in found]
    has_gaps = has_gaps or any(mask.any() for mask in found[:gaps])
    others = reduce(np.logical_or, found)
    # Zeros may need two more marks, and a holder's cells one.
    for _ in range(min(tuning.Patches.most_marks, MOST_MARKS - 3 - len(marks))):
        if not others[first := np.unravel_index(others.argmax(), others.shape)]:
            break
        value: Any = cells[first]
        mask = _same_bits(cells, value) & others
        others ^= mask
        marks.append(Mark(compact_mask(mask), value))
    return Specials(Tile(cells, marks), others if others.any() else np.False_, has_gaps)


def _masks_of(gaps: Sequence[Gap], cells: np.ndarray, ends: np.ndarray) -> list[np.ndarray]:
    """Return a mask for each test that may hold among `cells`, whose least and greatest are `ends`."""
    least, most = ends
    return [
        test(cells, value)
        for test, value, _ in gaps
        if least != least or (least <= value <= most if test is np.equal else test(ends, value).any())
    ]


def is_gap(cells: np.ndarray, conventions: Conventions | None) -> np.ndarray:
    """Return a mask of the finite `cells` that are gaps."""
    masks = [test(cells, value) for test, value, _ in conventions.gaps] if conventions else []
    return reduce(np.logical_or, masks) if masks else np.zeros(cells.shape, bool)


def _same_bits(cells: np.ndarray, value: np.generic) -> np.ndarray:
    if cells.dtype.kind == "c":
        return _same_bits(cells.real, value.real) & _same_bits(cells.imag, value.imag)
    return cells.view(bits := f"u{cells.itemsize}") == value.view(bits)
