"""An ``.stt`` file as xarray's Datasets. Importing this module imports xarray."""

import os
import posixpath
from dataclasses import replace
from functools import cached_property
from typing import Any

from sketchtt._support.printable import printable_errors
from sketchtt.io.datasets.model import Dataset
from sketchtt.io.small_files.reading import StoredValues, read_stt
from sketchtt.io.to_xarray import open_groups
from sketchtt.io.xarray_indexing import xarray

# A caller's file of up to this size is read at once, so that it may be closed.
_SMALL_BYTES = 1 << 20


@printable_errors()
def open_file(source: Any, group: str | None, has_children: bool, **decoders: Any) -> dict[str, Any]:
    """Return a group, and perhaps those below it, by the paths that xarray's backend for NetCDF gives them.

    `source` is a path, bytes or a binary file. Only the tiles that are read are decoded.
    """
    close = None
    if isinstance(source, str | os.PathLike):
        dataset, close = _managed(os.path.abspath(os.path.expanduser(source)))
    else:
        dataset = read_stt(_bytes_if_small(source))
    top = (group or "").strip("/")
    below = (path for path in dataset.groups if path and path.startswith(top and f"{top}/"))
    paths = [top, *below] if has_children else [top]
    names = [posixpath.relpath(f"/{path}", f"/{top}") if group else f"/{path}" for path in paths]
    opened = open_groups(dataset, paths, **decoders)
    for each in opened:
        each.set_close(close)
    return dict(zip(names, opened, strict=True))


def _bytes_if_small(source: Any) -> Any:
    if not getattr(source, "seekable", bool)():
        return source
    position = source.tell()
    try:
        is_small = source.seek(0, os.SEEK_END) <= _SMALL_BYTES
        source.seek(0)
        return source.read() if is_small else source
    finally:
        source.seek(position)


def _managed(path: str) -> tuple[Dataset, Any]:
    """Leave the file to xarray, which keeps only so many open, and opens one again when it is needed."""
    dataset = read_stt(path)
    fingerprint = dataset.variables[0].values.file.fingerprint if dataset.variables else None
    manager = xarray.backends.CachingFileManager(_Handle, path, fingerprint, mode="r")
    manager.acquire().dataset = dataset
    variables = (
        replace(v, values=_ManagedValues(manager, number, v.values))
        if isinstance(v.values, StoredValues)
        else v
        for number, v in enumerate(dataset.variables)
    )
    return replace(dataset, variables=tuple(variables)), manager.close


class _Handle:
    def __init__(self, path: str, fingerprint: int | None, mode: str) -> None:
        self._arguments = path, fingerprint

    @cached_property
    def dataset(self) -> Dataset:
        return read_stt(*self._arguments)

    def close(self) -> None:
        """The manager forgets the handle, and the file is closed once the last read has ended."""


class _ManagedValues:
    """Pickles as the name of its file, so that Dask sends its workers no data."""

    def __init__(self, manager: Any, number: int, values: StoredValues) -> None:
        self._manager, self._number = manager, number
        self.shape, self.dtype, self.chunks = values.shape, values.dtype, values.chunks

    def __getitem__(self, key: Any) -> Any:
        return self._manager.acquire().dataset.variables[self._number].values[key]
