"""Labels from xarray's objects, and back."""

import copy
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from sketchtt._support.memory import format_bytes
from sketchtt._support.notices import warn_caller
from sketchtt._support.optional import import_optional
from sketchtt.arrays import is_a
from sketchtt.arrays.conventions import GAP_NAMES
from sketchtt.labels import native
from sketchtt.labels.record import Labels

# A coordinate may be as large as the data, and would then undo the compression.
LARGEST_COORDINATE = 64 << 20
# These describe stored numbers, and would mark some of a train's values as gaps or change their sign.
STALE = (*GAP_NAMES, "fill_value", "_Unsigned")


def labels_of(array: Any, file_attrs: Mapping[str, Any] | None = None) -> Labels | None:
    """Return the labels of one of our own arrays, or copy those of xarray's without reading its values."""
    if not is_a(array, "xarray", "DataArray", "Variable"):
        return getattr(array, "labels", None) if is_a(array, "sketchtt") else None
    kept = {}
    coords = array.coords.variables if hasattr(array, "coords") else {}
    # A Zarr store lists them in any order.
    for name in [
        *(dim for dim in array.dims if dim in coords),
        *sorted(set(coords) - set(array.dims), key=str),
    ]:
        coord = coords[name]
        if coord.ndim > 1 and coord.nbytes > LARGEST_COORDINATE:
            warn_caller(f"the coordinate {name!r} takes {format_bytes(coord.nbytes)}, and is not kept")
        # The levels of a MultiIndex are coordinates of their own.
        elif not (name in array.dims and is_a(array.indexes.get(name), "pandas", "MultiIndex")):
            kept[name] = coord
    attrs = {name: value for name, value in array.attrs.items() if name not in STALE}
    if "grid_mapping" in array.encoding:
        attrs["grid_mapping"] = array.encoding["grid_mapping"]
    counted = {
        name: {key: coord.encoding[key] for key in ("units", "calendar") if key in coord.encoding}
        for name, coord in kept.items()
    }
    return Labels(
        array.dims,
        {name: _values_of(coord) for name, coord in kept.items()},
        copy.deepcopy(attrs),
        getattr(array, "name", None),
        {name: coord.dims for name, coord in kept.items()},
        {name: copy.deepcopy(coord.attrs) for name, coord in kept.items() if coord.attrs},
        {name: encoding for name, encoding in counted.items() if encoding},
        copy.deepcopy(dict(file_attrs or {})),
    )


def _values_of(coord: Any) -> np.ndarray:
    """Times with a zone, periods and intervals stay the objects of pandas."""
    is_rich = is_a(coord.dtype, "pandas", "DatetimeTZDtype", "PeriodDtype", "IntervalDtype")
    return np.array(coord.to_index(), object) if is_rich else np.array(coord.values)


def _for_xarray(values: np.ndarray) -> Any:
    with suppress(ValueError, TypeError):  # the objects are of several kinds
        note = native.note_for(values) if values.ndim == 1 else None
        if note and note["kind"] in ("zoned", "period", "interval"):
            return import_optional("pandas", "labelled arrays").Index(values.tolist())
    return values.copy()


def xarray_coords(labels: Labels) -> dict[str, Any]:
    """Return a new ``xarray.Variable`` for each coordinate."""
    xarray = import_optional("xarray", "labelled arrays")
    return {
        name: xarray.Variable(
            labels.coord_dims[name],
            _for_xarray(values),
            copy.deepcopy(labels.coord_attrs.get(name)),
            dict(labels.coord_encoding.get(name, {})),
        )
        for name, values in labels.coords.items()
    }


def labels_or_default(labels: Labels | None, order: int) -> Labels:
    """Return `labels`, or else the names that xarray gives to unnamed axes."""
    return labels or Labels(tuple(f"dim_{k}" for k in range(order)))
