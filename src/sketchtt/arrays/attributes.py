"""The numbers in NetCDF's attributes, which may be text, or of another type or sign than their variable."""

import base64
import struct
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from sketchtt.arrays.kinds import value_dtype

RANGE_NAMES = ("valid_range", "valid_min", "valid_max")
PACKING = {"scale_factor": 1, "add_offset": 0}


def _items(attribute: Any) -> list[Any]:
    """Flatten an attribute, with text split into words."""
    if isinstance(attribute, bytes):
        attribute = attribute.decode(errors="replace")
    if isinstance(attribute, str):
        return attribute.replace(",", " ").replace("\0", " ").split()
    if isinstance(attribute, list | tuple | np.ndarray):
        parts = attribute.flat if isinstance(attribute, np.ndarray) else attribute
        return [item for part in parts for item in _items(part)]
    return [] if attribute is None else [attribute]


def numbers_in(attribute: Any, dtype: np.dtype | None = None) -> list[Any]:
    """Return the numbers in an attribute, whether or not they are written as text."""
    numbers = []
    for item in _items(attribute):
        if isinstance(item, int | float | complex | np.number):
            numbers.append(item)
        elif isinstance(item, str):
            with suppress(ValueError, struct.error):
                # In Zarr 3, xarray writes a float as its bytes in base 64.
                is_coded = item.endswith("=")
                numbers.append(struct.unpack("<d", base64.b64decode(item))[0] if is_coded else float(item))
    if dtype is not None and dtype.kind == "c" and len(numbers) == 2 and isinstance(attribute, list):
        return [complex(*numbers)]
    return numbers


def signed_dtype(attributes: Mapping[str, Any], stored: np.dtype) -> np.dtype:
    """Return the type of the values, with the sign that ``_Unsigned`` gives to integers."""
    flag = _items(attributes.get("_Unsigned"))
    kind = {"true": "u", "false": "i"}.get(str(flag[0]).lower()) if flag else None
    if kind and stored.kind in "iu" and kind != stored.kind:
        return np.dtype(f"{kind}{stored.itemsize}")
    return value_dtype(stored)


def has_unsigned_range(attributes: Mapping[str, Any], stored: np.dtype) -> bool:
    """NetCDF-3 has only signed bytes, and a valid range such as 0 to 255 says that they are not."""
    if stored != np.int8 or "_Unsigned" in attributes:
        return False
    whole, least, most = (numbers_in(attributes.get(name)) for name in RANGE_NAMES)
    ends = whole or least + most
    if len(ends) != 2 or (packing_of(attributes) and not isinstance(ends[1], int | np.integer)):
        return False
    return 0 <= float(ends[0]) <= float(ends[1]) and 127 < float(ends[1]) < 256


def packing_of(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """Return ``scale_factor`` and ``add_offset``, where they change anything."""
    found = {name: numbers_in(attributes.get(name)) for name in PACKING}
    return {name: values[0] for name, values in found.items() if any(v != PACKING[name] for v in values)}


def with_sign(value: Any, stored: np.dtype, dtype: np.dtype) -> Any:
    """Return an attribute's `value` as a Python number, wrapped around if it has the stored sign."""
    value = value.item() if isinstance(value, np.generic) else value
    if dtype.kind in "iu" and fits_integer_type(value, stored):
        return np.array(int(value), stored).astype(dtype).item()
    return value


def fits_integer_type(value: Any, dtype: np.dtype) -> bool:
    """Say whether the integer type `dtype` holds `value` exactly."""
    return np.iinfo(dtype).min <= value <= np.iinfo(dtype).max and value % 1 == 0


def cells_equal_to(value: Any, stored: np.dtype, dtype: np.dtype) -> set[Any]:
    """Return the cells that a fill value stands for, though it may be of another type."""
    if value.imag and dtype.kind != "c":
        return set()
    if dtype.kind in "iu":
        value = with_sign(value, stored, dtype)
        return {int(value)} if fits_integer_type(value, dtype) else set()
    if value != value:
        return {np.nan}
    # A float32 1e20 may stand for the float64 1e20, which is another number.
    return (
        {dtype.type(value), dtype.type(str(value))} if isinstance(value, np.floating) else {dtype.type(value)}
    )


def has_time_units(attributes: Mapping[str, Any]) -> bool:
    """Say whether the numbers count from a date, as in "days since 2000-01-01"."""
    return "since" in str(attributes.get("units"))
