"""The enum, compound and variable-length types that a NetCDF-4 group defines, as plain values and back."""

from collections.abc import Mapping
from typing import Any

import numpy as np


def types_of(group: Any) -> list[Any]:
    """Return netCDF4's objects, each after those that it may be made of."""
    types = (*group.enumtypes.values(), *group.vltypes.values(), *group.cmptypes.values())
    return sorted(types, key=lambda kind: kind._nc_type)


def described(kind: Any) -> dict[str, Any]:
    """Return a type in values that labels can hold."""
    if hasattr(kind, "enum_dict"):
        return {"name": kind.name, "dtype": kind.dtype.str[1:], "enum": dict(kind.enum_dict)}
    return {"name": kind.name, "dtype": fields_of(kind.dtype)}


def fields_of(dtype: np.dtype) -> Any:
    """Return what `numpy.dtype` needs to make this type in native order and without padding."""
    if not dtype.names:
        return dtype.str[1:]
    return [(name, fields_of(dtype[name].base), dtype[name].shape) for name in dtype.names]


def define(group: Any, kind: Mapping[str, Any]) -> Any:
    """Undo `described` in a group that is being written."""
    dtype = np.dtype(kind["dtype"], align=True)
    if "enum" in kind:
        return group.createEnumType(dtype, kind["name"], kind["enum"])
    return (group.createCompoundType if dtype.names else group.createVLType)(dtype, kind["name"])
