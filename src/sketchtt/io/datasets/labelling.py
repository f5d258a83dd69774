"""One variable of a data set as users see it: decoded, and with its labels."""

import copy
import math
import posixpath
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sketchtt._support.memory import format_bytes
from sketchtt._support.notices import warn_caller
from sketchtt._support.optional import import_optional
from sketchtt.arrays import Conventions, DecodedArray
from sketchtt.arrays.attributes import has_time_units
from sketchtt.arrays.conventions import PACKING
from sketchtt.io.datasets.mapped import chunks_of
from sketchtt.io.datasets.model import Dataset, StoredVariable
from sketchtt.io.datasets.native_values import native_values
from sketchtt.io.datasets.references import References
from sketchtt.io.datasets.repacking import CONVERSION, fills_of, to_values
from sketchtt.io.datasets.roles import references_of
from sketchtt.labels import Labels
from sketchtt.labels.with_xarray import LARGEST_COORDINATE, STALE

_COUNTING = ("units", "calendar")
# Dates are counted in microseconds, of which 64 bits hold 292,000 years.
_MOST_YEARS = 290_000
# These say how a file holds a variable, and not what it is.
_STORAGE = ("coordinates", "least_significant_digit")


class _Coordinate(NamedTuple):
    dims: tuple[Any, ...]
    values: np.ndarray
    attrs: dict[str, Any]
    encoding: dict[str, Any]


def decoded_array(dataset: Dataset, variable: StoredVariable, path: Path | None) -> DecodedArray:
    """Return the values of an array of numbers, with its labels and the rest of its file."""
    values, conventions = variable.values, variable.conventions or Conventions(variable.values.dtype)
    if hasattr(type(values), "require_readable"):
        values.require_readable()
    if names := " or ".join(conventions.ignored_packing):
        warn_caller(f"{variable.path!r} is read as it is stored, without its {names}")
    return DecodedArray(values, conventions, path, labels_in(dataset, variable), chunks_of(values), dataset)


def labels_in(dataset: Dataset, variable: StoredVariable) -> Labels:
    """Return the labels of a variable, for which its coordinates are read."""
    references, is_raw = references_of(dataset), dataset.format != "xarray"
    found = {other.name: other for other in reversed(references.coordinates(variable))}
    coords = {}
    for name in [
        *(dim for dim in variable.dims if dim in found),
        *sorted(found.keys() - variable.dims, key=str),
    ]:
        other = found[name]
        if len(other.dims) > 1 and (nbytes := _nbytes(other)) > LARGEST_COORDINATE:
            warn_caller(f"the coordinate {name!r} takes {format_bytes(nbytes)}, and is not kept")
        elif "unreadable" not in other.encoding:
            counting = {key: other.encoding[key] for key in _COUNTING if key in other.encoding}
            coord = _Coordinate(other.dims, np.array(native_values(other)), dict(other.attrs), counting)
            coords[name] = _with_dates(_decoded(coord, other, references)) if is_raw else coord
    file_attrs = dataset.groups[""].attrs | dataset.groups[variable.group].attrs
    return Labels(
        _distinct(variable.dims) if is_raw else variable.dims,
        {name: coord.values for name, coord in coords.items()},
        copy.deepcopy(_attrs(variable, is_raw)),
        variable.encoding.get("name", variable.name),
        {name: coord.dims for name, coord in coords.items()},
        {name: copy.deepcopy(coord.attrs) for name, coord in coords.items() if coord.attrs},
        {name: coord.encoding for name, coord in coords.items() if coord.encoding},
        copy.deepcopy({k: v for k, v in file_attrs.items() if not (is_raw and k == "coordinates")}),
    )


def _nbytes(variable: StoredVariable) -> int:
    return math.prod(variable.shape) * variable.values.dtype.itemsize


def _distinct(dims: tuple[Any, ...]) -> tuple[Any, ...]:
    """A covariance has one dimension twice, which xarray cannot work with."""
    return tuple(f"{dim}_{axis}" if dim in dims[:axis] else dim for axis, dim in enumerate(dims))


def _attrs(variable: StoredVariable, is_raw: bool) -> dict[str, Any]:
    """Return the attributes that still hold for the decoded values."""
    stale = [*STALE, *(_STORAGE if is_raw else ())]
    if is_raw and variable.conventions and not variable.conventions.ignored_packing:
        stale += PACKING
    attrs = {name: value for name, value in variable.attrs.items() if name not in stale}
    if "grid_mapping" in variable.encoding:
        attrs["grid_mapping"] = variable.encoding["grid_mapping"]
    elif is_raw and isinstance(mapping := attrs.get("grid_mapping"), str) and "/" in mapping:
        # Labels have no groups.
        attrs["grid_mapping"] = " ".join(map(posixpath.basename, mapping.split()))
    return attrs


def _decoded(coord: _Coordinate, variable: StoredVariable, references: References) -> _Coordinate:
    """Do what xarray does to a coordinate as it opens a file, but for dates."""
    dims, values, conventions = coord.dims, coord.values, variable.conventions
    attrs = {name: value for name, value in coord.attrs.items() if name not in _STORAGE}
    if conventions and conventions.ignored_packing:
        return coord._replace(attrs=attrs)
    conversion = {name: attrs.pop(name) for name in CONVERSION if name in attrs}
    if values.dtype == "S1" and references.is_text_length(variable):
        dims, length = dims[:-1], values.shape[-1]
        values = values.view(f"S{length}")[..., 0] if length else np.zeros(values.shape[:-1], "S1")
    if values.dtype.kind == "S" and "_Encoding" in attrs:
        with suppress(UnicodeError, LookupError, TypeError):
            values = np.char.decode(values, attrs["_Encoding"]).astype(object)
            del attrs["_Encoding"]
    elif values.dtype == object and all(isinstance(item, str) for item in values.flat):
        values = values.astype(str)
    elif values.dtype.kind in "iuf" and conventions:
        dtype = conventions.dtype
        if conventions.unpack:
            dtype = conventions.unpacked_dtype(dtype)
        # Dates in long integers would be rounded.
        elif np.isin(values, fills := fills_of(conversion, values.dtype)).any() or (
            fills and not has_time_units(attrs)
        ):
            dtype = np.promote_types(dtype, np.float32)
        sign = {"_Unsigned": "true"} if conventions.dtype.kind == "u" else {}
        values = to_values(conversion | sign, dtype, np.atleast_1d(values)).reshape(values.shape)
        if isinstance(attrs.get("dtype"), str) and attrs["dtype"] == "bool":
            values, _ = values.astype(bool), attrs.pop("dtype")
    return _Coordinate(dims, values, attrs, coord.encoding)


def _with_dates(coord: _Coordinate) -> _Coordinate:
    """Turn a coordinate that counts time into dates, unless they would not stand for the same numbers."""
    numbers, units = coord.values, str(coord.attrs.get("units")).lower()
    is_even = not units.lstrip().startswith(("month", "year", "common_year"))
    if not (
        has_time_units(coord.attrs) and is_even and numbers.dtype.kind in "iuf" and np.isfinite(numbers).all()
    ):
        return coord
    counting = {key: coord.attrs[key] for key in _COUNTING if key in coord.attrs}
    # pandas and cftime have many ways to refuse, and warn of all that they fall back on.
    with suppress(Exception), warnings.catch_warnings(action="ignore"):
        xarray = import_optional("xarray", "dates")
        dates = xarray.coders.CFDatetimeCoder().decode(xarray.Variable("t", numbers.ravel(), counting)).values
        is_held = dates.dtype.kind == "M" and not np.isnat(dates).any()
        if is_held or (dates.dtype == object and dates.max().year - dates.min().year < _MOST_YEARS):
            attrs = {name: value for name, value in coord.attrs.items() if name not in counting}
            return _Coordinate(coord.dims, dates.reshape(numbers.shape), attrs, counting)
    return coord
