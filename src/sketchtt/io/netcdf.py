"""NetCDF files, and Zarr groups in the same layout, through xarray."""

import posixpath
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sketchtt._support.optional import import_optional
from sketchtt.arrays import Conventions, DecodedArray
from sketchtt.arrays.conventions import unpacked
from sketchtt.arrays.hdf5_storage import require_readable
from sketchtt.arrays.libraries import conventions_of
from sketchtt.io.cf_roles import choose_variable
from sketchtt.io.netcdf_classic import require_whole
from sketchtt.io.variable import StoredFile
from sketchtt.labels.with_xarray import labels_of

_PURPOSE = "reading NetCDF"
# Each must be turned off by name, since ``open_groups`` overlooks ``decode_cf``.
_DECODERS = ("mask_and_scale", "decode_times", "decode_timedelta", "decode_coords", "concat_characters")


def read_netcdf(path: Path, key: str | int | None = None) -> DecodedArray:
    """Return a variable of the file, which stays open for as long as the result lives."""
    require_whole(path)
    import_optional("netCDF4", _PURPOSE)
    groups = open_groups(str(path.absolute()), engine="netcdf4")
    try:
        return read_groups(path, groups, key)
    except BaseException:
        for dataset in groups.values():
            dataset.close()
        raise


def open_groups(store: Any, **options: Any) -> dict[str, Any]:
    """Open every group as a lazy Dataset of stored numbers."""
    xarray = import_optional("xarray", _PURPOSE)
    with _quietly():
        groups = xarray.open_groups(store, cache=False, **dict.fromkeys(_DECODERS, False), **options)
    # Their names depend on where the walk began.
    top = min(groups, key=len)
    return {posixpath.normpath("/" + posixpath.relpath(name, top)): group for name, group in groups.items()}


def read_groups(path: Path, groups: Mapping[str, Any], key: str | int | None) -> DecodedArray:
    """Choose a variable, and decode it by the CF conventions."""
    group, name = choose_variable(groups, key)
    xarray = import_optional("xarray", _PURPOSE)
    with _quietly():
        dataset = _with_distinct_dims(_with_inherited_coordinates(groups, group), name)
        stored = dataset.variables[name]
        array = xarray.decode_cf(dataset, decode_times=False, decode_timedelta=False, decode_coords=True)
        array = _with_grid_mapping(array, name)[name]
        for needed in (name, *array.coords):
            require_readable(dataset.variables[needed])
        array = array.assign_coords(
            {coord: _with_dates(xarray, coord, array[coord].variable) for coord in array.coords}
        )
        labels = labels_of(array, {**groups.get("/", dataset).attrs, **dataset.attrs})
    # Gaps are found among the stored numbers, which is exact and keeps their type unless they are packed.
    conventions = conventions_of(stored) or Conventions(stored.dtype)
    if conventions.packing:
        # xarray's choice of type holds for real floats. It would scale by a whole number without widening.
        is_float = array.dtype.kind == "f" and conventions.dtype.kind != "c"
        dtype = array.dtype if is_float else np.promote_types(conventions.dtype, float)
        conventions = conventions._replace(unpack=partial(unpacked, conventions.packing, dtype))
    chunks = stored.encoding.get("chunksizes") or stored.encoding.get("chunks")
    return DecodedArray(stored, conventions, path, labels, chunks, StoredFile(groups, group, name))


def _with_inherited_coordinates(groups: Mapping[str, Any], group: str) -> Any:
    """A group may use the dimensions of those above it, and with them their coordinates."""
    dataset = groups[group]
    for above in sorted(groups, key=len, reverse=True):
        if group.startswith(above.rstrip("/") + "/"):
            own, others = dataset.sizes, groups[above].indexes
            fitting = [
                dim for dim in others if dim not in dataset.variables and own.get(dim) == len(others[dim])
            ]
            dataset = dataset.assign_coords({dim: groups[above].variables[dim] for dim in fitting})
    return dataset


def _with_distinct_dims(dataset: Any, name: Any) -> Any:
    """A covariance has one dimension twice, which xarray cannot work with."""
    variable = dataset.variables[name].copy(deep=False)
    dims = variable.dims
    variable.dims = [f"{dim}_{axis}" if dim in dims[:axis] else dim for axis, dim in enumerate(dims)]
    return dataset if variable.dims == dims else dataset.assign({name: variable})


def _with_grid_mapping(dataset: Any, name: Any) -> Any:
    """Keep the scalar that describes the map projection."""
    mapping = dataset.variables[name].attrs.get("grid_mapping")
    return (
        dataset.set_coords(mapping) if isinstance(mapping, str) and mapping in dataset.variables else dataset
    )


def _with_dates(xarray: Any, name: Any, coord: Any) -> Any:
    """Turn a coordinate into dates if it counts time. One such as "months since 1990" stays numbers."""
    if "since" in str(coord.attrs.get("units")):
        with suppress(ValueError, OverflowError, ImportError):
            dataset = xarray.Dataset(coords={name: coord})
            return xarray.decode_cf(dataset, decode_timedelta=False).variables[name].load()
    return coord


@contextmanager
def _quietly() -> Iterator[None]:
    """xarray warns about every variable of a file, and about gaps that we then find ourselves."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield
