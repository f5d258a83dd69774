"""A tile of any type becomes bytes, under a goal of any kind."""

import math

import numpy as np

from sketchtt.arrays import Conventions
from sketchtt.arrays.conventions import Gap
from sketchtt.coding.deflating import deflated_tile
from sketchtt.coding.original import Original
from sketchtt.coding.settings import Effort
from sketchtt.coding.specials import specials_of
from sketchtt.coding.stored_encoder import encode_stored
from sketchtt.coding.stored_goal import RELATIVE
from sketchtt.coding.tile_encoder import EXACT, EncodedTile
from sketchtt.stt.cells import Moments
from sketchtt.stt.kinds import Kind
from sketchtt.stt.lines import line_order
from sketchtt.stt.marks import Mark, compact_mask, inherited, marks_as_bytes
from sketchtt.stt.nested import nested_tile
from sketchtt.stt.tile import Tile, decode_tile, object_tile
from sketchtt.target import Target


def encode_cells(tile: Tile, target: Target, effort: Effort, conventions: Conventions | None) -> EncodedTile:
    """Encode a tile. With `conventions` its cells are stored numbers, and `target` is in the data's units.

    Gaps by the conventions, NaN and infinities come back bit for bit, and count in no moment. Cells that are
    not numbers are exact under any target.
    """
    order, dtype = line_order(tile.cells.shape), tile.cells.dtype.newbyteorder("=")
    tile = Tile(tile.cells.astype(dtype, copy=False), tile.marks).transposed(order)
    if not _is_numeric(dtype):
        marks = marks_as_bytes(
            [Mark(compact_mask(mask), value) for mask, value in tile.marks], effort.workers
        )
        data = (object_tile if dtype.hasobject else deflated_tile)(marks, tile.cells)
        return EncodedTile(data, Moments(), Moments(), bool(np.any(tile.is_gap)))
    if target.limits is not None:
        limits = target.limits.reshape((1,) * (len(order) - target.limits.ndim) + target.limits.shape)
        target = target._replace(limits=limits.transpose(order))
    # Gaps may hold anything, and their arithmetic is never used.
    with np.errstate(all="ignore"):
        tile, others, has_gaps = specials_of(tile, conventions)
        if conventions and conventions.disputed:
            # Single values have been marked. A range of them would cost more as a patch than the whole tile.
            is_known = ~(tile.is_marked | others)
            if any((test(tile.cells, value) & is_known).any() for test, value, _ in conventions.disputed):
                target = target._replace(value=0.0)
            conventions = conventions._replace(gaps=conventions.gaps + conventions.disputed)
        encode = _encode_complex if dtype.kind == "c" else encode_stored
        return encode(tile, others, target, effort, conventions)._replace(has_gaps=has_gaps)


def real_parts(tile: Tile, conventions: Conventions | None) -> list[Tile]:
    """Return the values in the data's units, or their two parts, with marks over all that are not finite."""
    if not _is_numeric(tile.cells.dtype):
        return []
    with np.errstate(all="ignore"):
        (cells, marks), others, _ = specials_of(tile, conventions)
        values = conventions.unpack(cells) if conventions and conventions.unpack else cells
    marks = [Mark(mask) for mask, _ in marks + inherited(others)]
    return [
        Tile(part, marks) for part in ((values.real, values.imag) if values.dtype.kind == "c" else [values])
    ]


def _is_numeric(dtype: np.dtype) -> bool:
    return dtype.kind in "biufc" and dtype.itemsize <= 8 << (dtype.kind == "c")


def _encode_complex(
    tile: Tile, others: np.ndarray, target: Target, effort: Effort, conventions: Conventions | None
) -> EncodedTile:
    """Give each part its share of the goal. Errors and moments are those of moduli. Packed data is exact."""
    cells, is_marked, workers = tile.cells, tile.is_marked, effort.workers
    unpack = conventions.unpack if conventions and conventions.packing else None
    has_bounds = target.low > -math.inf or target.high < math.inf
    if unpack and has_bounds:
        raise ValueError("bounds cannot be applied to packed complex data")
    skipped = inherited(is_marked | others)
    moduli = Original(Tile(_moduli(unpack(cells) if unpack else cells), skipped), target, workers)
    share = 1 if target.measure == RELATIVE else math.sqrt(0.5)
    # Whoever checks a modulus may take it in the data's type.
    share *= 1 - 4 * float(np.finfo(cells.dtype).eps)
    limits = None if target.limits is None else share * target.limits
    each = moduli.target._replace(value=share * moduli.target.value, limits=limits)
    parts = []
    for part in (np.real, np.imag):
        # A cell is a fill value only if both parts are, so neither part may become or cease to be that.
        fills = [Gap(np.equal, part(gap.value), "") for gap in conventions.gaps] if conventions else []
        own, its = Tile(part(cells), inherited(is_marked)), Conventions(cells.real.dtype, tuple(fills))
        parts.append(encode_stored(own, others, EXACT if unpack else each, effort, its).data)
    marks = marks_as_bytes([Mark(compact_mask(mask), value) for mask, value in tile.marks], workers)
    data, errors = nested_tile(Kind.PARTS, marks, [], *parts), Moments(moduli.moments.known)
    if not unpack and (target.value or has_bounds):
        decoded = decode_tile(data, cells.shape, cells.dtype, workers).cells
        misses = _moduli(np.subtract(decoded, cells, dtype=complex))
        errors = Original(Tile(misses, skipped), EXACT, workers).moments
        errors = Moments(errors.known, spread=errors.size, most=errors.most)
    return EncodedTile(data, moduli.moments, errors)


def _moduli(cells: np.ndarray) -> np.ndarray:
    return np.minimum(np.abs(cells, dtype=float), np.finfo(float).max)
