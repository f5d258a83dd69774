"""Which variable of an xarray Dataset holds the data."""

import math
import posixpath
from collections.abc import Mapping
from typing import Any

import numpy as np

from sketchtt.arrays import value_dtype
from sketchtt.io.selection import choose_key, holds_numbers

# By the CF conventions, these attributes name variables that only describe others.
REFERENCES = (
    "bounds",
    "climatology",
    "coordinates",
    "grid_mapping",
    "cell_measures",
    "formula_terms",
    "ancillary_variables",
)
_MESH_REFERENCES = ("_coordinates", "_connectivity")
# A vector beside an array of this many times its size is a weight, a date or a coefficient.
_DWARFED = 4


def choose_variable(groups: Mapping[str, Any], key: str | int | None) -> tuple[str, Any]:
    """Return the group and the name of the variable `key`, or without a key of the only one that is data."""
    places = {
        posixpath.join(group, str(name)).strip("/"): (group, name)
        for group, dataset in groups.items()
        for name, variable in dataset.variables.items()
        if variable.ndim
        and isinstance(variable.dtype, np.dtype)
        and holds_numbers(value_dtype(variable.dtype))
    }
    shapes = {path: groups[group].variables[name].shape for path, (group, name) in places.items()}
    if key is not None and str(key).strip("/") in places:
        return places[str(key).strip("/")]
    helpers = {group: _helpers(dataset) for group, dataset in groups.items()}
    data = {path: shapes[path] for path, (group, name) in places.items() if name not in helpers[group]}
    sizes = {path: math.prod(shape) for path, shape in data.items()}
    largest = max((sizes[path] for path, shape in data.items() if len(shape) > 1), default=0)
    data = {path: shape for path, shape in data.items() if len(shape) > 1 or _DWARFED * sizes[path] > largest}
    return places[choose_key(data or shapes, key)]


def _helpers(dataset: Any) -> set[Any]:
    """Name the coordinates, their bounds, and whatever else an attribute refers to."""
    named = {
        word
        for name, variable in dataset.variables.items()
        for attribute, text in (variable.encoding | variable.attrs).items()
        if attribute in REFERENCES or str(attribute).endswith(_MESH_REFERENCES)
        for word in str(text).split()
        if word != name
    }
    # Some models write bounds without referring to them.
    bounds = {f"{name}_{ending}" for name in dataset.variables for ending in ("bnds", "bounds")}
    return {*dataset.coords, *named, *bounds}
