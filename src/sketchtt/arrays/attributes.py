"""Where each library keeps an array's attributes, and which of them it applies by itself."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from sketchtt.arrays.conventions import (
    ATTRIBUTES,
    DEFAULT_FILLS,
    PACKING,
    RANGE_NAMES,
    Encoding,
    packing_of,
    parse_encoding,
    signed_dtype,
)
from sketchtt.arrays.kinds import is_a


def encoding_of(array: Any) -> Encoding | None:
    """Return what `array` declares about its cells, or ``None`` if its library has no such notion."""
    if is_a(array, "h5py", "Dataset"):
        # NetCDF-4 files are HDF5 with dimension scales, and with the default fill in the dataset's header.
        fill = DEFAULT_FILLS.get(array.dtype.str[1:]) if "DIMENSION_LIST" in array.attrs else None
        return parse_encoding(_known(array.attrs), array.dtype, bool(fill and array.fillvalue == fill))
    if is_a(array, "h5netcdf", "BaseVariable"):
        return parse_encoding(_known(array.attrs), np.dtype(array.dtype), True)
    if is_a(array, "zarr", "Array"):
        attributes = _known(array.attrs)
        # Only xarray's layout for format 2 gives the array's own fill value a meaning.
        if (
            "_ARRAY_DIMENSIONS" in array.attrs
            and getattr(getattr(array, "metadata", 0), "zarr_format", 2) == 2
        ):
            attributes.setdefault("_FillValue", array.fill_value)
        return parse_encoding(attributes, array.dtype)
    if is_a(array, "netCDF4", "Variable"):
        attributes = {name: array.getncattr(name) for name in array.ncattrs() if name in ATTRIBUTES}
        return _netcdf(attributes, np.dtype(array.dtype), array.scale, None, signs="u")
    if is_a(array, "scipy", "netcdf_variable"):
        return _netcdf(_known(vars(array)), array.data.dtype, array.maskandscale, np.dtype(float), signs="")
    if is_a(array, "xarray", "DataArray", "Variable"):
        dtype = getattr(array.dtype, "numpy_dtype", array.dtype)
        return _xarray(array, dtype) if isinstance(dtype, np.dtype) else None
    return None


def _known(attributes: Mapping[str, Any]) -> dict[str, Any]:
    return {name: attributes[name] for name in ATTRIBUTES if name in attributes}


def _netcdf(attributes: dict[str, Any], stored: np.dtype, scales: bool, result: Any, signs: str) -> Encoding:
    """Handle a library that `scales` to the type `result`, and heeds ``_Unsigned`` for the kinds `signs`."""
    if not (scales and (packing := packing_of(attributes))):
        return parse_encoding(attributes, stored, True)
    if signed_dtype(attributes, stored).kind not in stored.kind + signs + "c":
        raise ValueError("the variable's library scales it but ignores _Unsigned; open it with xarray")
    return parse_encoding(attributes, stored, True, partial(_unpack, packing, result))


def _xarray(array: Any, dtype: np.dtype) -> Encoding:
    attributes, applied = _known(array.attrs), array.encoding
    if "fill_value" in array.attrs:
        attributes.setdefault("nodata", array.attrs["fill_value"])
    if not applied and any(coord.encoding for coord in getattr(array, "coords", {}).values()):
        # It was computed from a file's variable, and arithmetic keeps a range that no longer holds.
        attributes = {name: value for name, value in attributes.items() if name not in RANGE_NAMES}
    stored = np.dtype(applied.get("dtype", dtype))
    # The backends for NetCDF-4 note the shape. SciPy's, which has no unsigned types, notes only the type.
    is_classic = "dtype" in applied and "chunks" not in applied and stored.kind != "u"
    is_netcdf = ("original_shape" in applied or is_classic) and "_FillValue" not in applied
    decoded = {name: applied[name] for name in (*PACKING, "_Unsigned", "missing_value") if name in applied}
    if not decoded or dtype.kind not in "iuf":
        return parse_encoding(attributes, dtype, is_netcdf and stored.str[1:] == dtype.str[1:])
    # xarray leaves the valid range in stored units, and overlooks a missing_value of another type.
    unpack = partial(_unpack, packing_of(decoded), dtype)
    return parse_encoding(decoded | attributes, stored, is_netcdf, unpack)


def _unpack(packing: dict[str, Any], dtype: np.dtype | None, cells: np.ndarray) -> np.ndarray:
    """Scale `cells` with the library's own roundings, so that the results can be compared exactly."""
    cells = np.asarray(cells, dtype)
    cells = np.asarray(cells * packing.get("scale_factor", 1), dtype)
    return np.asarray(cells + packing.get("add_offset", 0), dtype)
