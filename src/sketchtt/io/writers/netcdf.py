"""A NetCDF-4 file with labels, whose values are written block by block."""

import math
import re
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from sketchtt._support.files import require_room_to_grow
from sketchtt._support.optional import import_optional
from sketchtt.io.cf_roles import REFERENCES
from sketchtt.io.writers.expansion import Expansion
from sketchtt.labels.with_xarray import labels_or_default, xarray_coords

_CHUNK_CELLS = 1 << 20
_PROBE_BYTES = 8 << 20
# NetCDF allows 256 bytes. The rest is for telling equal names apart.
_LONGEST_NAME = 240
# The library keeps these for itself.
_RESERVED = re.compile(r"_.*|CLASS|NAME|DIMENSION_LIST|REFERENCE_LIST|coordinates")


def write_netcdf(cells: Expansion, path: Path) -> None:
    """Write one variable and its coordinates. Gaps are NaN."""
    xarray, netcdf = import_optional("xarray", "writing NetCDF"), import_optional("netCDF4", "writing NetCDF")
    shape, tiles, labels = cells.shape, cells.chunks, labels_or_default(cells.labels, len(cells.shape))
    names = _legal_names([*labels.dims, *labels.coords])
    coords = {}
    for name, coord in xarray_coords(labels).items():
        dims, attrs = [names[dim] for dim in coord.dims], _attributes(coord.attrs, names)
        coords[names[name]] = xarray.Variable(
            dims, coord.values, attrs, {**coord.encoding, "_FillValue": None}
        )
    title = _unused(_legal(labels.name or "data"), names.values())
    try:
        # As plain variables, they get no attribute that would tie them to one another.
        dataset = xarray.Dataset(coords, attrs=_attributes(labels.file_attrs, names)).reset_coords()
        with warnings.catch_warnings():
            # It then counts time in floats, as the source did.
            warnings.filterwarnings("ignore", "Times can't be serialized faithfully to int64")
            dataset.to_netcdf(path, engine="netcdf4")
        with netcdf.Dataset(path, "a") as file:
            for dim, length in zip(labels.dims, shape, strict=True):
                if names[dim] not in file.dimensions:
                    file.createDimension(names[dim], length)
            variable = file.createVariable(
                title,
                _stored_type(cells.dtype),
                [names[dim] for dim in labels.dims],
                fill_value=np.nan if cells.has_gaps else False,
                # HDF5 would read and rewrite the stretches between the rows of a block.
                chunksizes=_chunks_within(tiles) if tiles and tiles != shape and all(shape) else None,
            )
            variable.set_auto_maskandscale(False)
            variable.setncatts(_attributes(labels.attrs, names))
            others = [names[name] for name in labels.coords if name not in labels.dims]
            if others := [name for name in others if name != labels.attrs.get("grid_mapping")]:
                variable.coordinates = " ".join(others)
            for box, block in cells.blocks():
                variable[box] = block
    except (RuntimeError, OSError) as error:
        # The library reports a lack of room as an "HDF error", or as a lack of permission.
        require_room_to_grow(path, _PROBE_BYTES)
        if isinstance(error, OSError):
            raise
        raise OSError(str(error)) from error


def _stored_type(dtype: np.dtype) -> str:
    """NetCDF has no booleans and no half precision."""
    return {"b1": "i1", "f2": "f4"}.get(dtype.str[1:], dtype.str[1:])


def _chunks_within(tile: tuple[int, ...]) -> list[int]:
    """Return chunks of a few megabytes, of which a whole number make a tile."""
    sides = list(tile)
    for axis in range(len(sides) - 1):
        sides[axis] = 1 if math.prod(sides) > _CHUNK_CELLS else sides[axis]
    return sides


def _legal(name: Any) -> str:
    """NetCDF takes no slashes or control codes in a name, and no space at either end."""
    short = str(name).encode(errors="replace")[:_LONGEST_NAME].decode(errors="ignore")
    return re.sub(r"[/\x00-\x1f\x7f]|^[^\w]|\s$", "_", short) or "_"


def _unused(name: str, taken: Iterable[str]) -> str:
    return _unused(f"{name}_", taken) if name in taken else name


def _legal_names(given: list[Any]) -> dict[Any, str]:
    """Coordinates are named in lists that are split at spaces."""
    names: dict[Any, str] = {}
    for name in dict.fromkeys(given):
        names[name] = _unused(re.sub(r"\s", "_", _legal(name)), names.values())
    return names


def _attributes(attrs: Mapping[str, Any], variables: Mapping[Any, str]) -> dict[str, Any]:
    """Convert attributes to NetCDF's types, and drop those that refer to variables that are not written."""
    return {
        _legal(name): _attribute(value)
        for name, value in attrs.items()
        if value is not None
        and not _RESERVED.fullmatch(str(name))
        and (
            name not in REFERENCES
            or all(word in variables or word.endswith(":") for word in str(value).split())
        )
    }


def _attribute(value: Any) -> Any:
    try:
        array = np.asarray(value)
    except ValueError:
        return str(value)
    if array.dtype.kind in "biuf" and array.dtype.itemsize <= 8:
        return array.ravel().astype(_stored_type(array.dtype))
    return array.tolist() if array.dtype.kind == "U" and array.ndim <= 1 else str(value)
