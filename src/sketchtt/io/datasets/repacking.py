"""Numbers that xarray has masked or unpacked, as their file stored them, and back."""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np

from sketchtt.arrays.conventions import CF_FILL_NAMES, PACKING, numbers_in, packing_of, signed_dtype, unpacked
from sketchtt.io.datasets.mapped import holds_throughout, mapped

# The attributes that xarray moves to `encoding` as it applies them.
CONVERSION = (*CF_FILL_NAMES, *PACKING, "_Unsigned")
# The options of xarray that apply attributes.
DECODERS = ("mask_and_scale", "decode_times", "decode_timedelta", "concat_characters", "decode_coords")
_CANDIDATES = 1 << 16


def conversion_in(described: Mapping[str, Any]) -> dict[str, Any]:
    """Return those of the attributes, or of the keys of an encoding, by which xarray converts numbers."""
    return {name: described[name] for name in CONVERSION if described.get(name) is not None}


def fills_of(conversion: Mapping[str, Any], stored: np.dtype) -> list[Any]:
    """Return the fill values that the type `stored` can hold, with either sign, as such cells."""
    given = [value for name in CF_FILL_NAMES for value in numbers_in(conversion.get(name))]
    with np.errstate(all="ignore"):
        cells = [np.array(value).astype(stored)[()] for value in given if not value.imag]
    signed = signed_dtype(conversion, stored)
    pairs = zip(given, cells, strict=False)
    return [cell for value, cell in pairs if stored.kind in "fc" or value in (cell, cell.astype(signed))]


def to_values(conversion: Mapping[str, Any], dtype: np.dtype, cells: np.ndarray) -> np.ndarray:
    """Return what stored `cells` stand for as numbers of `dtype`, with NaN for fill values."""
    values = cells.astype(signed_dtype(conversion, cells.dtype))
    with np.errstate(all="ignore"):
        values = (
            unpacked(packing, dtype, values) if (packing := packing_of(conversion)) else values.astype(dtype)
        )
    if dtype.kind in "fc":
        values[np.isin(cells, fills_of(conversion, cells.dtype))] = np.nan
    return values


def to_stored(conversion: Mapping[str, Any], stored: np.dtype, values: np.ndarray) -> np.ndarray:
    """Undo `to_values`, as nearly as can be."""
    numbers = values
    with np.errstate(all="ignore"):
        if packing := packing_of(conversion):
            packing = PACKING | packing
            numbers = (values.astype(np.result_type(values, float)) - packing["add_offset"]) / packing[
                "scale_factor"
            ]
        if stored.kind in "iu" and numbers.dtype.kind == "f":
            numbers = np.rint(numbers)
        cells = numbers.astype(signed_dtype(conversion, stored)).astype(stored, copy=False)
    if fills := fills_of(conversion, stored):
        cells[values != values] = fills[0]
    return cells


def _survives(conversion: Mapping[str, Any], stored: np.dtype, values: np.ndarray) -> np.ndarray:
    cells = to_stored(conversion, stored, values)
    back, is_gap = to_values(conversion, values.dtype, cells), values != values
    is_equal = (back == values) & ~np.isin(cells, fills_of(conversion, stored))
    if values.dtype.kind in "iu" and not packing_of(conversion):
        # Integers that wrap around come back too.
        is_equal &= cells.astype(signed_dtype(conversion, stored)) == values
    return np.where(is_gap, back != back, is_equal)


def repacked(values: Any, conversion: Mapping[str, Any], stored: np.dtype) -> Any:
    """Return `values` as lazy cells of the type `stored`, or ``None`` if that would change any of them."""
    if stored.kind not in ("c" if values.dtype.kind == "c" else "iuf"):
        return None
    if not holds_throughout(values, partial(_survives, conversion, stored)):
        return None
    return mapped(values, partial(to_stored, conversion, stored), stored)


def unused_value(blocks: Iterable[np.ndarray], dtype: np.dtype) -> Any:
    """Return the largest integer of `dtype` that no block holds, or ``None`` if the top ones are taken."""
    top = np.iinfo(dtype).max
    is_used = np.zeros(min(_CANDIDATES, 256**dtype.itemsize), bool)
    for block in blocks:
        is_used[(top - np.unique(block[block > top - len(is_used)]).astype(object)).astype(int)] = True
    return None if is_used.all() else dtype.type(top - int(is_used.argmin()))
