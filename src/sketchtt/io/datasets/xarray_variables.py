"""One variable of xarray's as a `StoredVariable`."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from sketchtt.arrays import Conventions, is_a, value_dtype
from sketchtt.arrays.conventions import Gap, file_conventions, packing_of, unpacked
from sketchtt.arrays.dask_arrays import inherited_conventions
from sketchtt.arrays.hdf5_storage import require_readable
from sketchtt.arrays.kinds import descends
from sketchtt.arrays.libraries import container_of, xarray_conventions
from sketchtt.io.datasets.mapped import MappedArray, blocks, mapped, whole
from sketchtt.io.datasets.model import StoredVariable
from sketchtt.io.datasets.native_values import ELEMENTWISE
from sketchtt.io.datasets.references import REFERENCES
from sketchtt.io.datasets.repacking import CONVERSION, conversion_in, repacked, unused_value
from sketchtt.labels import native
from sketchtt.labels.coding import types_without_form

_FILTERS = ("zlib", "szip", "zstd", "bzip2", "blosc", "compression", "complevel", "shuffle", "fletcher32")
_GEOMETRY = ("geometry", "node_coordinates", "node_count", "part_node_count", "interior_ring")
# With ``decode_coords``, xarray moves these attributes to the encoding.
MOVED = (*REFERENCES, *_GEOMETRY)
_KEPT = {*_FILTERS, *CONVERSION, *MOVED, "contiguous", "units", "calendar", "char_dim_name", "_Encoding"}


def decoded_variable(name: Any, variable: Any, group: str, is_computed: bool) -> StoredVariable:
    """Describe a user's variable. If it `is_computed` from a file's, its valid range no longer holds."""
    conventions = xarray_conventions(variable, is_computed)
    if conventions.is_unpacked:
        conventions = conventions._replace(packing={}, is_unpacked=False)
    return _described(name, variable, group, conventions)


def raw_variable(name: Any, variable: Any, group: str, _: bool) -> StoredVariable:
    """Describe a variable that has its file's numbers and attributes."""
    is_numpy = isinstance(variable.dtype, np.dtype)
    conventions = file_conventions(variable.attrs, variable.dtype, False) if is_numpy else None
    return _described(name, variable, group, conventions or xarray_conventions(variable))


def _described(name: Any, variable: Any, group: str, conventions: Conventions) -> StoredVariable:
    encoding, values = _encoding(variable), container_of(variable).inside(variable.to_base_variable())
    if is_a(values, "xarray", "Variable"):
        values = MappedArray(values, np.asarray, variable.dtype, encoding.get("chunksizes"))
    elif is_a(values, "xarray", "PandasExtensionArray"):
        values = values.array
    elif not isinstance(values, np.ndarray) and not (is_a(values, "dask") or is_a(values, "pandas")):
        values = MappedArray(values, np.asarray, variable.dtype)
    attrs = copy.deepcopy(variable.attrs)
    return in_stored_form(StoredVariable(name, variable.dims, values, attrs, encoding, conventions, group))


def _encoding(variable: Any) -> dict[str, Any]:
    """Keep what says how a variable was stored, in netCDF4's words."""
    given = variable.encoding
    kept = {key: value for key, value in given.items() if key in _KEPT and not types_without_form(value)}
    chunks = given.get("chunksizes") or given.get("chunks")
    if np.shape(np.array(chunks, object)) == (variable.ndim,) and all(np.isscalar(side) for side in chunks):
        kept["chunksizes"] = tuple(
            int(max(1, min(pair))) for pair in zip(chunks, variable.shape, strict=True)
        )
    if given.get("dtype") is not None and (dtype := np.dtype(given["dtype"])).kind in "biufcS":
        kept["dtype"] = dtype.newbyteorder("=").str
        kept |= {key: value for key, value in (dtype.metadata or {}).items() if key in ("enum", "enum_name")}
    return copy.deepcopy(kept)


def in_stored_form(variable: StoredVariable) -> StoredVariable:
    """Give values of any kind one of NumPy's types, in this machine's byte order."""
    values, note, conventions = variable.values, None, variable.conventions
    with _naming(variable.path):
        if is_a(values, "pandas"):
            values, note = native.stored_form(values)
            if (
                note
                and note["kind"] == "nullable"
                and values.dtype.names
                and values["value"].dtype.kind in "biuf"
            ):
                values, note, conventions = _with_fill(values, note, conventions)
        elif values.dtype.kind in "OT":
            note = next(filter(None, map(native.note_for, _first_objects(values))), None)
            convert = partial(_object_cells, variable.path, note)
            if note and note["kind"] not in ELEMENTWISE:
                values = convert(whole(values))
            else:
                values = mapped(values, convert, convert(np.empty(0, object)).dtype)
        elif descends(values.dtype.type, "ml_dtypes", ()):
            values = mapped(values, np.asarray, value_dtype(values.dtype))
        elif not values.dtype.isnative:
            values = mapped(values, np.asarray, values.dtype.newbyteorder("="))
    is_numeric = value_dtype(values.dtype).kind in "biufc" and (note is None or note["kind"] == "masked")
    if is_numeric and conventions:
        conventions = conventions._replace(dtype=conventions.dtype.newbyteorder("="))
    encoding = variable.encoding | ({"native": note} if note else {})
    return replace(
        variable, values=values, encoding=encoding, conventions=conventions if is_numeric else None
    )


def _first_objects(values: Any) -> Iterator[np.ndarray]:
    """Yield the first block that holds anything, which shows what the objects are."""
    for block in blocks(values):
        if not all(map(native.is_null, block.flat)):
            yield block
            return


def _object_cells(path: str, note: native.Note | None, block: np.ndarray) -> np.ndarray:
    with _naming(path):
        if note is None and (types := types_without_form(block.astype(object).ravel().tolist())):
            raise ValueError(f"it holds objects of type {', '.join(sorted(types))}")
        return native.to_cells(note, block.astype(object))


def _with_fill(records: np.ndarray, note: native.Note, conventions: Any) -> tuple[Any, Any, Conventions]:
    """Keep pandas' nullable numbers as numbers, so that they can have a goal."""
    given, is_null = records["value"], records["is_null"]
    cells, fill = given.astype(np.uint8 if given.dtype == bool else given.dtype), np.nan
    if cells.dtype.kind in "iu":
        while (fill := unused_value([cells[~is_null]], cells.dtype)) is None:
            cells = cells.astype(f"i{2 * cells.itemsize}")
        gaps = (*conventions.gaps, Gap(np.equal, fill, "is NA"))
        conventions = conventions._replace(dtype=cells.dtype, gaps=gaps, fills=(fill, *conventions.fills))
    cells[is_null] = fill
    return cells, note | {"kind": "masked", "fill": fill, "of": given.dtype.str}, conventions


def restored(variable: StoredVariable, source: Any) -> StoredVariable:
    """Return the integers or the packed numbers from which xarray made the floats of `source`.

    If these have been changed since, they stay as they are, and lose the encoding that would round them.
    """
    require_readable(source)
    if is_a(source._data, "dask", "Array") and variable.conventions:
        # xarray may wrap an array of h5py's or Zarr's, which has gaps and a sign of its own.
        inherited, own = inherited_conventions(source.data), variable.conventions
        if inherited and inherited.changes(variable.values):
            merged = own._replace(
                dtype=inherited.dtype, gaps=inherited.gaps + own.gaps, fills=inherited.fills
            )
            return replace(variable, conventions=merged)
    dtype, encoding = variable.values.dtype, variable.encoding
    conversion, stored = conversion_in(encoding), np.dtype(encoding.get("dtype", dtype))
    is_converted = packing_of(conversion) or (stored.kind in "iu" and conversion)
    if not is_converted or dtype.kind != "f" or "native" in encoding:
        return variable
    cells = None if conversion_in(variable.attrs) else repacked(variable.values, conversion, stored)
    if cells is None:
        stale = (*CONVERSION, "dtype", "enum", "enum_name")
        return replace(variable, encoding={key: value for key, value in encoding.items() if key not in stale})
    conventions = xarray_conventions(source, is_repacked=True)
    conventions = conventions._replace(unpack=partial(unpacked, conventions.packing, dtype))
    encoding = encoding | {"native": {"kind": "packed", "dtype": dtype.str}}
    return replace(variable, values=cells, encoding=encoding, conventions=conventions)


@contextmanager
def _naming(path: str) -> Iterator[None]:
    try:
        yield
    except (TypeError, ValueError) as error:
        if str(error).startswith("cannot keep"):
            raise
        raise ValueError(f"cannot keep the variable {path!r}: {error}") from error
