"""Zarr arrays in local folders and zip files."""

import posixpath
import zipfile
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from sketchtt._support.optional import import_optional
from sketchtt.arrays import DecodedArray
from sketchtt.arrays.containers import lazy_values
from sketchtt.io.netcdf import open_groups, read_groups
from sketchtt.io.selection import choose_key, holds_numbers

_METADATA_FILES = ("zarr.json", ".zarray", ".zgroup")


def zipped_root(path: Path) -> str | None:
    """Return the folder of the outermost Zarr node in a zip file, or ``None`` if there is none."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = [member.rpartition("/") for member in archive.namelist()]
    except zipfile.BadZipFile:
        return None
    roots = [folder for folder, _, name in members if name in _METADATA_FILES]
    return posixpath.commonpath(roots) if roots else None


def read_zarr(path: Path, key: str | int | None = None) -> DecodedArray:
    """Return the store's own array, or one of its group."""
    if path.is_dir() and not any((path / name).is_file() for name in _METADATA_FILES):
        raise ValueError("it is a folder without zarr.json, .zarray or .zgroup")
    zarr = import_optional("zarr", "reading Zarr")
    store: Any = str(path.absolute())
    store, root = (
        (store, None) if path.is_dir() else (zarr.storage.ZipStore(store, mode="r"), zipped_root(path))
    )
    node = zarr.open(store, mode="r", path=root)
    if isinstance(node, zarr.Group):
        arrays = dict(_walk(node))
        if arrays and all(map(_names_dimensions, arrays.values())) and find_spec("xarray"):
            groups = open_groups(store, engine="zarr", group=root or None, consolidated=False)
            return read_groups(path, groups, key)
        arrays = {name: array for name, array in arrays.items() if array.shape and holds_numbers(array.dtype)}
        node = arrays[choose_key({name: array.shape for name, array in arrays.items()}, key)]
    elif key is not None:
        raise ValueError("key does not apply, since it is one array and not a group")
    elif not holds_numbers(node.dtype):
        raise ValueError(f"it holds values of type {node.dtype}, not numbers")
    return lazy_values(node, path)


def _names_dimensions(array: Any) -> bool:
    names = getattr(getattr(array, "metadata", None), "dimension_names", None)
    return "_ARRAY_DIMENSIONS" in array.attrs or bool(names and all(names)) or not array.shape


def _walk(group: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name in sorted(group.array_keys()):
        yield prefix + name, group[name]
    for name in sorted(group.group_keys()):
        yield from _walk(group[name], f"{prefix}{name}/")
