"""NetCDF files, and Zarr groups in the same layout, through xarray."""

import posixpath
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from sketchtt._support.optional import import_optional
from sketchtt.arrays.attributes import encoding_of
from sketchtt.arrays.conventions import Encoding, packing_of
from sketchtt.arrays.hdf5_storage import require_readable
from sketchtt.io.hdf5 import read_hdf5
from sketchtt.io.labelled import LabelledArray
from sketchtt.io.netcdf_classic import require_whole
from sketchtt.io.variables import choose_variable
from sketchtt.labels.with_xarray import labels_of_array

_PURPOSE = "reading NetCDF"
# Each must be turned off by name, since ``open_groups`` overlooks ``decode_cf``.
_DECODERS = ("mask_and_scale", "decode_times", "decode_timedelta", "decode_coords", "concat_characters")


def read_netcdf(path: Path, key: str | int | None = None) -> Any:
    """Return a variable of the file, which stays open for as long as the result lives."""
    with path.open("rb") as stream:
        is_classic = stream.read(3) == b"CDF"
    if is_classic:
        require_whole(path)
    # NetCDF-4 is HDF5, so h5py still gives the stored numbers, and opens files that only bear the suffix.
    has_fallback = not is_classic and find_spec("h5py") is not None
    try:
        import_optional("netCDF4", _PURPOSE)
        groups = open_groups(str(path.absolute()), engine="netcdf4")
    except (ImportError, OSError, ValueError, RuntimeError, AttributeError):
        if not has_fallback:
            raise
        return read_hdf5(path, key)
    try:
        return read_variable(path, groups, key)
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


def read_variable(path: Path, groups: Mapping[str, Any], key: str | int | None) -> LabelledArray:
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
        labels = labels_of_array(array, {**groups.get("/", dataset).attrs, **dataset.attrs})
    # Unless numbers must be unpacked, masking them ourselves keeps their type and saves a copy.
    variable = array.variable if packing_of(stored.attrs) else stored
    chunks = stored.encoding.get("chunksizes") or stored.encoding.get("chunks")
    encoding = encoding_of(variable) or Encoding(variable.dtype)
    return LabelledArray(path, variable, encoding, labels, chunks, declares_nan=True)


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
