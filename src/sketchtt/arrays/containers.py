"""Taking a dense array out of another library's container."""

import mmap
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from sketchtt._support.notices import warn_caller
from sketchtt.arrays.attributes import encoding_of
from sketchtt.arrays.conventions import Encoding
from sketchtt.arrays.dask_arrays import decode_chunks, inherited_encoding
from sketchtt.arrays.decoding import DecodedArray, decode
from sketchtt.arrays.hdf5_storage import require_readable
from sketchtt.arrays.in_memory import to_numpy
from sketchtt.arrays.kinds import SEQUENCES, is_a, value_dtype

# The arrays that `opened_array` has already warned about, by identity.
_opened: WeakValueDictionary[int, Any] = WeakValueDictionary()


def unwrap(data: Any) -> Any:
    """Return the array that a container holds, without reading one that is lazy. Other objects pass through.

    Cells that the container declares missing are masked, in the array or in the blocks read from it.
    """
    if is_a(data, "xarray", "Dataset", "DataTree"):
        raise TypeError("an xarray Dataset holds several arrays; choose one, as in dataset['name']")
    if is_a(data, "pyttb", "tensor"):
        return data.data
    if isinstance(data, DecodedArray):
        return data.simplest()
    encoding = _examine(data, "the data")
    if is_a(data, "xarray", "DataArray", "Variable"):
        data = _inside_xarray(getattr(data, "variable", data))
    elif is_a(data, "scipy", "netcdf_variable") and not data.maskandscale:
        data = data.data
    data = to_numpy(data)
    if encoding is None and isinstance(data, np.ndarray):
        encoding = Encoding(value_dtype(data.dtype))
    if encoding is None or (not encoding.gaps and encoding.dtype == getattr(data, "dtype", None)):
        return data
    if is_a(data, "dask", "Array"):
        return decode_chunks(data, encoding)
    if isinstance(data, np.ndarray) and not is_mapped(data):
        return decode(data, encoding)
    return data if is_a(data, "sparse") else DecodedArray(data, encoding)


def declares_nan(data: Any) -> bool:
    """Say whether NaN marks a gap in `data`, as it does in NetCDF and in xarray."""
    if isinstance(data, SEQUENCES):
        return len(data) > 0 and declares_nan(data[0])
    if isinstance(data, DecodedArray):
        return data.declares_nan
    if is_a(data, "h5py", "Dataset"):
        return "DIMENSION_LIST" in data.attrs
    if is_a(data, "sketchtt", "Compressed", "TileReader"):
        return True
    libraries = ("xarray", "netCDF4", "h5netcdf")
    return is_a(data, "scipy", "netcdf_variable") or any(is_a(data, library) for library in libraries)


def opened_array(array: Any, path: object) -> Any:
    """Return a reader's HDF5 or Zarr `array`, or a view of it if its stored numbers are not its values."""
    encoding = _examine(array, str(path))
    if encoding is not None and encoding.dtype != array.dtype:
        return DecodedArray(array, encoding)
    _opened[id(array)] = array
    return array


def _examine(data: Any, subject: str) -> Encoding | None:
    """Return the encoding of `data`, after checking that it can be read and warning if it is packed."""
    require_readable(data)
    encoding = inherited_encoding(data) if is_a(data, "dask", "Array") else encoding_of(data)
    if encoding is not None and encoding.packing and id(data) not in _opened:
        names = " or ".join(encoding.packing)
        warn_caller(f"{subject}: the numbers are read as stored, without {names}; xarray applies them")
    return encoding


def _inside_xarray(variable: Any) -> Any:
    if variable._in_memory or not is_a(variable._data, "xarray"):
        return unwrap(variable.data)
    # Asking a variable that is still on disk for its data would read all of it. Its blocks are variables
    # too, which must not be decoded a second time.
    bare = variable.copy(deep=False)
    bare.attrs, bare.encoding = {}, {}
    return bare


def is_mapped(owner: Any) -> bool:
    """Say whether the cells of an ndarray lie in a memory map."""
    while owner is not None and not isinstance(owner, mmap.mmap):
        owner = owner.obj if isinstance(owner, memoryview) else getattr(owner, "base", None)
    return owner is not None
