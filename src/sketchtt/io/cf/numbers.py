"""Numbers with the attributes by which NetCDF's readers find the same values and the same gaps."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from sketchtt.arrays import Conventions, value_dtype
from sketchtt.arrays.conventions import DEFAULT_FILLS, RANGE_NAMES, packing_of, parse_conventions
from sketchtt.arrays.kinds import as_values
from sketchtt.io.datasets.mapped import blocks, holds_throughout, mapped
from sketchtt.io.datasets.model import StoredVariable
from sketchtt.io.datasets.native_values import kind_of
from sketchtt.io.datasets.repacking import conversion_in, fills_of, repacked, unused_value


def encoded_numbers(variable: StoredVariable, is_coordinate: bool) -> StoredVariable:
    """Apply the variable's encoding if that changes no value, and declare its gaps."""
    values, attrs = variable.values, dict(variable.attrs)
    if values.dtype == bool:
        return replace(variable, values=mapped(values, np.asarray, np.int8), attrs=attrs | {"dtype": "bool"})
    dtype = np.dtype(np.float32) if values.dtype == np.float16 else value_dtype(values.dtype)
    values = values if dtype == values.dtype else mapped(values, as_values, dtype)
    conventions = variable.conventions or Conventions(dtype)
    conversion, stored = conversion_in(variable.encoding), np.dtype(variable.encoding.get("dtype", dtype))
    if kind_of(variable) == "packed":
        attrs |= conversion
    elif stored != np.float16 and not (conversion_in(attrs) or packing_of(conversion)):
        is_same = stored == dtype and all(fill != fill for fill in fills_of(conversion, stored))
        if (cells := values if is_same else repacked(values, conversion, stored)) is not None:
            values, attrs = cells, attrs | conversion
    if conventions.unpack and not packing_of(attrs):
        attrs |= conventions.packing
    attrs = _with_fills(_with_range(attrs, conventions, values.dtype), conventions, values.dtype)
    if values.dtype.kind == "f" and not (is_coordinate or conversion_in(attrs) or _has_default_gap(variable)):
        attrs["_FillValue"] = values.dtype.type(np.nan)
    return replace(variable, values=values, attrs=attrs)


def _bounds(conventions: Conventions) -> list[Any]:
    return [gap.value for gap in conventions.gaps if gap.test in (np.less, np.greater)]


def _with_range(attrs: dict[str, Any], conventions: Conventions, dtype: np.dtype) -> dict[str, Any]:
    """Replace a valid range that is in the units of a lost packing, or that no longer holds."""
    if (bounds := _bounds(conventions)) == _bounds(parse_conventions(attrs, dtype)):
        return attrs
    attrs = {name: value for name, value in attrs.items() if name not in RANGE_NAMES}
    return attrs | ({"valid_range": np.array(bounds).astype(dtype)} if bounds else {})


def _with_fills(attrs: dict[str, Any], conventions: Conventions, dtype: np.dtype) -> dict[str, Any]:
    """Give ``_FillValue`` the variable's type, and declare the values that other conventions make gaps."""
    attrs = dict(attrs)
    declared = fills_of(attrs, dtype)
    if "_FillValue" in attrs:
        own = fills_of({**attrs, "missing_value": None}, dtype)
        attrs = (
            attrs | {"_FillValue": own[0]} if own else {k: v for k, v in attrs.items() if k != "_FillValue"}
        )
    marks = {"_FillValue": [gap.value for gap in conventions.gaps if gap.test is np.equal]}
    others = [
        cell
        for cell in dict.fromkeys(fills_of(attrs | marks, dtype))
        if cell == cell and cell not in declared
    ]
    if "_FillValue" not in attrs:
        others = [cell for cell in others if cell != DEFAULT_FILLS.get(dtype.str[1:]) or len(others) > 1]
        attrs |= {"_FillValue": others.pop(0)} if others else {}
    if others:
        attrs["missing_value"] = np.array([*fills_of({**attrs, "_FillValue": None}, dtype), *others], dtype)
    return attrs


def _has_default_gap(variable: StoredVariable) -> bool:
    default = DEFAULT_FILLS.get(variable.values.dtype.str[1:])
    gaps = variable.conventions.gaps if variable.conventions else ()
    return any(gap.test is np.equal and gap.value == default for gap in gaps)


def without_false_gaps(variable: StoredVariable) -> StoredVariable:
    """Name another fill value if valid numbers equal NetCDF's default one, which readers would mask."""
    values = variable.values
    default = DEFAULT_FILLS.get(values.dtype.str[1:])
    if default is None or "_FillValue" in variable.attrs or _has_default_gap(variable):
        return variable
    # The cell of a grid mapping means nothing, and is seldom written.
    if "grid_mapping_name" in variable.attrs or holds_throughout(values, partial(np.not_equal, default)):
        return variable
    is_float = values.dtype.kind == "f"
    if (
        fill := values.dtype.type(np.nan) if is_float else unused_value(blocks(values), values.dtype)
    ) is None:
        return replace(variable, values=mapped(values, np.asarray, f"i{min(8, 2 * values.dtype.itemsize)}"))
    return replace(variable, attrs=variable.attrs | {"_FillValue": fill})
