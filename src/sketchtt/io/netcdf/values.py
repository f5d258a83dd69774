"""The cells of a NetCDF variable, read as they are asked for."""

import ctypes
import posixpath
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from sketchtt._support.keys import parse_key
from sketchtt._support.printable import printable_errors
from sketchtt.arrays.hdf5_storage import require_readable
from sketchtt.io.netcdf.library import File, call, locked, netcdf4
from sketchtt.io.netcdf.user_types import fields_of

# For each read along an unlimited dimension, netCDF-C asks every variable for its length. With more than
# these, h5py is quicker.
MANY_VARIABLES = 32

_UNCACHED_BYTES = 1 << 18


@dataclass(eq=False)
class NetcdfValues:
    """Stored cells in native byte order. Arrays of indices select along each axis apart, as in netCDF4."""

    file: File
    group: str
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    chunks: tuple[int, ...] | None
    is_crowded: bool
    _is_checked: bool = False

    def require_readable(self) -> None:
        """Raise if a part of the variable lies in another file that is missing."""
        if not self._is_checked:
            with locked():
                require_readable(self.file.variable(self.group, self.name))
            self._is_checked = True

    @printable_errors()
    def __getitem__(self, key: Any) -> np.ndarray:
        self.require_readable()
        try:
            with locked():
                cells = self._read(self.file.variable(self.group, self.name), key)
        except (RuntimeError, UnicodeError, LookupError) as error:
            if isinstance(error, IndexError):
                raise
            cause = "which may be damaged" if isinstance(error, RuntimeError) else "whose text is not valid"
            name = posixpath.join(self.group, self.name)
            raise ValueError(f"cannot read {name!r} in {self.file.path}, {cause}: {error}") from error
        return cells.astype(self.dtype, copy=False)

    def _read(self, variable: Any, key: Any) -> np.ndarray:
        if (variable.ndim, self.dtype) != (len(self.shape), cell_type(variable)):
            raise ValueError(f"{self.file.path} has changed since it was opened")
        if self.dtype.hasobject and not self.shape:
            return self._boxed(variable[...])
        if self.dtype.hasobject or any(map(np.ndim, np.index_exp[key])):
            cells = variable[key]
            return np.asarray(cells) if _are_objects(cells) == self.dtype.hasobject else self._boxed(cells)
        selection = parse_key(key, self.shape)
        sides = selection.rising(self.shape)
        # Where a variable without filling was never written, netCDF4 would give whatever its memory held.
        cells = np.zeros(list(map(len, sides)), variable.dtype.newbyteorder("="))
        if cells.size and not (self.is_crowded and self._read_with_h5py(variable, sides, cells)):
            if (
                self.chunks
                and cells.nbytes > _UNCACHED_BYTES
                and self.name not in variable.group().dimensions
            ):
                self._size_cache(variable, sides, self.chunks)
            steps = [side.step if len(side) > 1 else 1 for side in sides]
            box = np.array([[side.start for side in sides], cells.shape, steps], np.intp)
            pointers = (ctypes.c_void_p(array.ctypes.data) for array in (*box, cells))
            call("get_vars", variable._grpid, variable._varid, *pointers)
        return np.asarray(selection.arranged(cells, are_rising=True))

    def _size_cache(self, variable: Any, sides: list[range], chunks: tuple[int, ...]) -> None:
        """Blocks of whole chunks are read once, and would only fill the cache."""
        is_whole = all(
            side.step == 1 and side.start % chunk == 0 and (side.stop % chunk == 0 or side.stop == length)
            for side, chunk, length in zip(sides, chunks, self.shape, strict=True)
        )
        if (size := 1 if is_whole else netcdf4().get_chunk_cache()[0]) != variable.get_var_chunk_cache()[0]:
            variable.set_var_chunk_cache(size)

    def _read_with_h5py(self, variable: Any, sides: list[range], cells: np.ndarray) -> bool:
        """Fill `cells`, unless h5py or a filter is missing, or the variable is shorter than its dimension."""
        if not (self.chunks and variable._nunlimdim and self.dtype.kind in "iuf"):
            return False
        with suppress(ImportError, OSError, KeyError):
            if (stored := self.file.twin(self.group, self.name)).shape == self.shape:
                cells[...] = stored[tuple(slice(side.start, side.stop, side.step) for side in sides)]
                return True
        return False

    def _boxed(self, cell: Any) -> np.ndarray:
        """Return one cell, which may itself be an array, as an array without axes."""
        box = np.empty(1, self.dtype)
        box[0] = cell.item() if _are_objects(cell) else cell
        return box.reshape(())

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[(slice(None),) * len(self.shape)], dtype)


def cell_type(variable: Any) -> np.dtype:
    """Return the type in which the cells of netCDF4's `variable` are given."""
    return np.dtype(object if variable._isvlen else fields_of(variable.dtype))


def _are_objects(cells: Any) -> bool:
    return isinstance(cells, np.ndarray) and cells.dtype == object


class Unreadable:
    """Stands for a part of a file that cannot be kept, and says so to whoever tries."""

    shape, dtype = (), np.dtype("S1")

    def __init__(self, message: str) -> None:
        self._message = message

    @printable_errors()
    def __getitem__(self, key: Any) -> np.ndarray:
        raise ValueError(self._message)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return self[()]
