"""Taking a dense array out of another library's container."""

import mmap
from pathlib import Path
from typing import Any

import numpy as np

from sketchtt._support.notices import warn_caller
from sketchtt.arrays.conventions import Conventions
from sketchtt.arrays.dask_arrays import decode_chunks, inherited_conventions
from sketchtt.arrays.decoding import DecodedArray, decode
from sketchtt.arrays.hdf5_storage import require_readable
from sketchtt.arrays.kinds import is_a, value_dtype
from sketchtt.arrays.libraries import container_of, conventions_of


def unwrap(data: Any) -> tuple[Any, Conventions | None]:
    """Return the values in a container, without reading a lazy one, and the conventions that gave them.

    Cells that the container declares missing are masked, in the array or in the blocks read from it.
    Other objects pass through.
    """
    if is_a(data, "xarray", "Dataset", "DataTree"):
        raise TypeError("an xarray Dataset holds several arrays; choose one, as in dataset['name']")
    if isinstance(data, DecodedArray):
        # Solvers need only the mask, and read a memory map in place.
        if isinstance(data.stored, np.ndarray) and not data.conventions.changes(data.stored):
            return data.stored, data.conventions
        return DecodedArray(data.stored, data.conventions, data.path, chunks=data.chunks), data.conventions
    conventions = _checked_conventions(data, "the data")
    inside = container_of(data).inside(data)
    if conventions and is_a(inside, "xarray", "Variable"):
        # Its blocks are variables too, which must not be decoded a second time.
        return DecodedArray(inside, conventions), conventions
    # What xarray holds may be a container in its turn.
    return _decoded(inside if inside is data else unwrap(inside)[0], conventions), conventions


def lazy_values(array: Any, path: Path) -> DecodedArray:
    """Return the values of an HDF5 or Zarr `array` that a reader has opened."""
    return DecodedArray(array, _checked_conventions(array, str(path)) or Conventions(array.dtype), path)


def _checked_conventions(data: Any, subject: str) -> Conventions | None:
    """Return the conventions of `data`, after checking that it can be read and warning if it stays packed."""
    require_readable(data)
    conventions = inherited_conventions(data) if is_a(data, "dask", "Array") else conventions_of(data)
    if conventions and (names := " or ".join(conventions.ignored_packing)):
        warn_caller(f"{subject}: the numbers are read as stored, without {names}; xarray applies them")
    return conventions


def _decoded(array: Any, conventions: Conventions | None) -> Any:
    if conventions is None and isinstance(array, np.ndarray):
        conventions = Conventions(value_dtype(array.dtype))
    if conventions is None or not conventions.changes(array) or is_a(array, "sparse"):
        return array
    if is_a(array, "dask", "Array"):
        return decode_chunks(array, conventions)
    if isinstance(array, np.ndarray) and not is_mapped(array):
        return decode(array, conventions)
    return DecodedArray(array, conventions)


def is_mapped(owner: Any) -> bool:
    """Say whether the cells of an ndarray lie in a memory map."""
    while owner is not None and not isinstance(owner, mmap.mmap):
        owner = owner.obj if isinstance(owner, memoryview) else getattr(owner, "base", None)
    return owner is not None
