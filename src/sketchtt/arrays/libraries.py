"""The table of other libraries' containers: where each keeps its numbers, and what it declares about them."""

from collections.abc import Callable, Mapping
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from sketchtt.arrays.conventions import (
    ATTRIBUTES,
    DEFAULT_FILLS,
    PACKING,
    RANGE_NAMES,
    Conventions,
    has_unsigned_range,
    numbers_in,
    packing_of,
    parse_conventions,
    signed_dtype,
    unpacked,
)
from sketchtt.arrays.kinds import descends, is_a


def _known(attributes: Mapping[str, Any]) -> dict[str, Any]:
    return {name: attributes[name] for name in ATTRIBUTES if name in attributes}


def _of_h5py(array: Any) -> Conventions:
    # NetCDF-4 files are HDF5 with dimension scales, and with the default fill in the dataset's header.
    has_scales = "DIMENSION_LIST" in array.attrs
    fill = DEFAULT_FILLS.get(array.dtype.str[1:]) if has_scales else None
    is_netcdf = bool(fill and array.fillvalue == fill)
    return parse_conventions(_known(array.attrs), array.dtype, is_netcdf)._replace(has_nan=has_scales)


def _of_h5netcdf(array: Any) -> Conventions:
    return parse_conventions(_known(array.attrs), np.dtype(array.dtype), is_netcdf=True)


def _of_zarr(array: Any) -> Conventions:
    attributes = _known(array.attrs)
    # Only xarray's layout for format 2 gives the array's own fill value a meaning.
    if "_ARRAY_DIMENSIONS" in array.attrs and getattr(getattr(array, "metadata", 0), "zarr_format", 2) == 2:
        attributes.setdefault("_FillValue", array.fill_value)
    return parse_conventions(attributes, array.dtype)


def _of_netcdf4(array: Any) -> Conventions:
    attributes = {name: array.getncattr(name) for name in array.ncattrs() if name in ATTRIBUTES}
    masked = ("_FillValue", "missing_value", "default") if array.mask else ()
    return _netcdf(attributes, np.dtype(array.dtype), array.scale, None, "u", masked)


def _of_scipy(array: Any) -> Conventions:
    return _netcdf(_known(vars(array)), array.data.dtype, array.maskandscale, np.dtype(float), "", ())


def _netcdf(
    attributes: dict[str, Any],
    stored: np.dtype,
    scales: bool,
    result: np.dtype | None,
    signs: str,
    masked: Any,
) -> Conventions:
    """Handle a library that `scales` to the type `result`, and heeds ``_Unsigned`` for the kinds `signs`."""
    if not (scales and (packing := packing_of(attributes))):
        return parse_conventions(attributes, stored, True)
    if signed_dtype(attributes, stored).kind not in stored.kind + signs + "c":
        raise ValueError("the variable's library scales it but ignores _Unsigned; open it with xarray")
    return parse_conventions(attributes, stored, True, partial(unpacked, packing, result), masked)


def _of_xarray(array: Any) -> Conventions:
    coords = getattr(array, "coords", {}).values()
    return xarray_conventions(array, not array.encoding and any(coord.encoding for coord in coords))


def xarray_conventions(array: Any, is_computed: bool = False, is_repacked: bool = False) -> Conventions:
    """Return the conventions of a variable's values, or if it `is_repacked` of the numbers in its file."""
    dtype = getattr(array.dtype, "numpy_dtype", array.dtype)
    if not isinstance(dtype, np.dtype):
        return Conventions(np.dtype(object), has_nan=True)
    attributes, applied = _known(array.attrs), array.encoding
    if "fill_value" in array.attrs:
        attributes.setdefault("nodata", array.attrs["fill_value"])
    if is_computed:
        # Arithmetic on a file's variable keeps a range that no longer holds.
        attributes = {name: value for name, value in attributes.items() if name not in RANGE_NAMES}
    stored = np.dtype(applied.get("dtype", dtype))
    # The backends for NetCDF-4 note the shape. SciPy's, which has no unsigned types, notes only the type.
    is_classic = "dtype" in applied and "chunks" not in applied and stored.kind != "u"
    is_netcdf = ("original_shape" in applied or is_classic) and "_FillValue" not in applied
    decoded = {name: applied[name] for name in (*PACKING, "_Unsigned", "missing_value") if name in applied}
    if is_repacked:
        return parse_conventions(_known(applied) | attributes, stored, is_netcdf)._replace(has_nan=True)
    if (decoded or (dtype.kind == "f" and has_unsigned_range(attributes, stored))) and dtype.kind in "iuf":
        # xarray leaves the valid range in stored units, and overlooks a missing_value of another type.
        unpack = partial(unpacked, packing_of(decoded), dtype)
        found = parse_conventions(decoded | attributes, stored, is_netcdf, unpack, decoded)
    else:
        found = parse_conventions(attributes, dtype, is_netcdf and stored.str[1:] == dtype.str[1:])
    fills = (*numbers_in(applied.get("_FillValue")), *found.fills)
    return found._replace(stored=stored, fills=fills, has_nan=True)


def _from_xarray(array: Any) -> Any:
    variable = getattr(array, "variable", array)
    is_lazy = not variable._in_memory and is_a(variable._data, "xarray")
    # Asking a variable that is still on disk for its data would read all of it.
    return variable if is_lazy and isinstance(variable.dtype, np.dtype) else variable.data


def _from_torch(tensor: Any) -> np.ndarray:
    tensor = tensor.dequantize() if tensor.is_quantized else tensor
    try:
        return tensor.numpy(force=True)
    except TypeError:  # NumPy lacks bfloat16 and the other short types
        return (tensor.cfloat() if tensor.is_complex() else tensor.float()).numpy(force=True)


def _from_masked_torch(tensor: Any) -> np.ndarray:
    return np.ma.array(_from_torch(tensor.get_data()), mask=~_from_torch(tensor.get_mask()))


def _from_astropy(data: Any) -> np.ndarray:
    values = np.asarray(data.unmasked if hasattr(data, "unmasked") else data.data)
    return values if data.mask is None else np.ma.array(values, mask=data.mask)


def _from_column(column: Any) -> np.ndarray:
    dtype = getattr(column.dtype, "numpy_dtype", None)
    if dtype is None or dtype.kind not in "biufc":
        return np.asarray(column)
    return np.ma.array(column.to_numpy(dtype, na_value=dtype.type(0)), mask=np.asarray(column.isna()))


def _from_frame(table: Any) -> np.ndarray:
    if all(isinstance(dtype, np.dtype) and dtype.kind in "iufc" for dtype in set(table.dtypes)):
        return np.asarray(table)
    columns = []
    for name, column in table.items():
        columns.append(_from_column(column))
        if columns[-1].dtype.kind not in "biufc":
            raise TypeError(f"the column {name!r} must hold numbers, but its dtype is {column.dtype}")
    return np.ma.stack(columns, axis=1)


class Container(NamedTuple):
    """The `classes` of a `package`, with how to get at the array inside without reading a lazy one."""

    package: str
    classes: tuple[str, ...]
    inside: Callable[[Any], Any] = lambda array: array
    conventions: Callable[[Any], Conventions | None] = lambda array: None


_CONTAINERS = (
    Container("xarray", ("DataArray", "Variable"), _from_xarray, _of_xarray),
    Container("h5py", ("Dataset",), conventions=_of_h5py),
    Container("h5netcdf", ("BaseVariable",), conventions=_of_h5netcdf),
    Container("netCDF4", ("Variable",), conventions=_of_netcdf4),
    Container("scipy", ("netcdf_variable",), lambda x: x if x.maskandscale else x.data, _of_scipy),
    Container("zarr", ("Array",), conventions=_of_zarr),
    Container("pandas", ("DataFrame",), _from_frame),
    Container("pandas", ("Series", "Index", "ExtensionArray"), _from_column),
    Container("pandas", ("NAType",), lambda _: np.ma.masked),
    Container("torch", ("MaskedTensor",), _from_masked_torch),
    Container("torch", ("Tensor",), _from_torch),
    Container("astropy", ("Masked", "NDData"), _from_astropy),
    Container("pyttb", ("tensor",), lambda x: x.data),
    # Indexing our own arrays gives values, of which only NaN may still need a meaning.
    Container("sketchtt", ("Compressed", "TileReader"), conventions=lambda x: _values(x, has_nan=True)),
    Container("sketchtt", ("DecodedArray",), conventions=lambda x: _values(x, x.conventions.has_nan)),
)
_BARE = Container("", ())


def _values(array: Any, has_nan: bool) -> Conventions:
    return Conventions(array.dtype, has_nan=has_nan)


def container_of(data: Any) -> Container:
    """Return the row of the table for `data`. Anything unknown is its own array, and declares nothing."""
    return _row_of(type(data))  # type: ignore[arg-type]


@lru_cache(maxsize=256)
def _row_of(kind: type) -> Container:
    return next((row for row in _CONTAINERS if descends(kind, row.package, row.classes)), _BARE)


def conventions_of(data: Any) -> Conventions | None:
    """Return what `data` declares about its cells, or ``None`` if its library has no such notion."""
    return container_of(data).conventions(data)
