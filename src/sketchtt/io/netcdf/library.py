"""The netCDF-C library: its lock, its open files, and the calls that netCDF4 does not pass on."""

import ctypes
import os
import re
import sys
import threading
import warnings
from collections import OrderedDict
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

import psutil

from sketchtt._support.optional import import_optional

_LOCK = threading.Lock()
# A list of thousands of files must not use up the process's descriptors.
_MOST_OPEN = 64
_OPEN: OrderedDict[object, "_Handles"] = OrderedDict()
_CACHE_BYTES = 64 << 20


def netcdf4() -> ModuleType:
    return import_optional("netCDF4", "NetCDF")


def _xarray_lock() -> Any:
    return getattr(sys.modules.get("xarray.backends.netCDF4_"), "NETCDF4_PYTHON_LOCK", None)


@contextmanager
def locked() -> Iterator[None]:
    """Keep other threads out of the library, ours and xarray's. It is not thread-safe."""
    with _LOCK, _xarray_lock() or nullcontext():
        yield


@cache
def _library() -> ctypes.CDLL:
    """Return the very copy that netCDF4 has loaded, since only it knows the numbers of open files."""
    path = netcdf4()._netCDF4.__file__
    # Elsewhere, a module also gives the symbols of the libraries that it needs.
    if os.name == "nt":
        loaded = (part.path for part in psutil.Process().memory_maps())
        path = next(name for name in loaded if re.fullmatch(r"(?i)(lib)?netcdf\b.*\.dll", Path(name).name))
    library = ctypes.CDLL(path)
    library.nc_strerror.restype = ctypes.c_char_p
    return library


def call(function: str, *arguments: Any) -> None:
    """Call ``nc_<function>``, and raise ``RuntimeError`` if it fails, as netCDF4 does."""
    if status := getattr(_library(), f"nc_{function}")(*arguments):
        raise RuntimeError(_library().nc_strerror(status).decode())


def listed(function: str, group: int) -> list[int]:
    """Return the numbers of a group's variables or types, from ``inq_varids`` or ``inq_typeids``."""
    count = ctypes.c_int()
    call(function, group, ctypes.byref(count), None)
    numbers = (ctypes.c_int * count.value)()
    call(function, group, ctypes.byref(count), numbers)
    return list(numbers)


def name_of(function: str, *arguments: Any, rest: int = 0) -> str:
    """Return the name that a function gives after `arguments`, and before the `rest` of its results."""
    name = ctypes.create_string_buffer(257)
    call(function, *arguments, name, *[None] * rest)
    return name.value.decode()


@dataclass
class _Handles:
    """A file in netCDF4 and perhaps in h5py, with the variable in each that has a chunk cache."""

    root: Any
    cached: Any = None
    twin: Any = None
    cached_twin: tuple[Any, Any] = (None, None)

    def close(self) -> None:
        self.root.close()
        if self.twin is not None:
            self.twin.close()


class File:
    """A file that is opened when it is needed, also after pickling, and closed when nothing refers to it.

    What it gives is good while the caller holds the lock. Only the latest variable keeps its chunk cache.
    """

    def __init__(self, path: Path) -> None:
        self.path, self._token = path.absolute(), object()

    def __reduce__(self) -> tuple[Any, ...]:
        return File, (self.path,)

    def root(self) -> Any:
        if self._token not in _OPEN:
            while len(_OPEN) >= _MOST_OPEN:
                _OPEN.popitem(last=False)[1].close()
            _OPEN[self._token] = _Handles(root := _opened(self.path))
            root.set_auto_maskandscale(False)
            root.set_auto_chartostring(False)
        _OPEN.move_to_end(self._token)
        return _OPEN[self._token].root

    def variable(self, group: str, name: str) -> Any:
        root = self.root()
        variable, handles = (root[group] if group else root).variables[name], _OPEN[self._token]
        if handles.cached is not variable:
            # Setting a cache empties it, but some versions then reopen a dimension of the same name.
            if (last := handles.cached) is not None and last.name not in last.group().dimensions:
                last.set_var_chunk_cache()
            handles.cached = variable if isinstance(variable.chunking(), list) else None
        return variable

    def twin(self, group: str, name: str) -> Any:
        """Return the latest variable as a dataset of h5py."""
        handles = _OPEN[self._token]
        if handles.twin is None:
            handles.twin = import_module("h5py").File(self.path, rdcc_nbytes=_CACHE_BYTES)
        if handles.cached_twin[0] != (group, name):
            renamed = f"{group}/_nc4_non_coord_{name}"
            path = renamed if handles.twin.id.links.exists(renamed.encode()) else f"{group}/{name}"
            handles.cached_twin = (group, name), handles.twin[path]
        return handles.cached_twin[1]

    def close(self) -> None:
        _close(self._token)

    def __del__(self) -> None:
        if sys.is_finalizing() or self._token not in _OPEN:
            return
        # The collector may have interrupted the very code that holds a lock.
        others = getattr(_xarray_lock(), "locks", ())
        if any(lock.locked() for lock in (_LOCK, *others)):
            threading.Thread(target=_close, args=(self._token,)).start()
        else:
            self.close()


def _opened(path: Path) -> Any:
    with warnings.catch_warnings():
        # What netCDF4 skips is found by the reader.
        warnings.filterwarnings("ignore", "WARNING: .*unsupported")
        return netcdf4().Dataset(path)


def _close(token: object) -> None:
    with locked():
        if (handles := _OPEN.pop(token, None)) is not None:
            handles.close()
