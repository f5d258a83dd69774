"""Zarr arrays in local folders and zip files."""

import posixpath
import warnings
import zipfile
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from sketchtt._support.optional import import_optional
from sketchtt.arrays import DecodedArray
from sketchtt.arrays.containers import lazy_values
from sketchtt.io.datasets.from_xarray import dataset_of_groups
from sketchtt.io.datasets.labelling import decoded_array
from sketchtt.io.datasets.model import Dataset
from sketchtt.io.datasets.repacking import DECODERS
from sketchtt.io.datasets.roles import choose_variable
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
    node, arrays, dataset = open_store(path)
    if dataset is not None:
        return decoded_array(dataset, choose_variable(dataset, key), path)
    if arrays is not None:
        node = arrays[choose_array(arrays, key)]
    elif key is not None:
        raise ValueError("key does not apply, since it is one array and not a group")
    elif not holds_numbers(node.dtype):
        raise ValueError(f"it holds values of type {node.dtype}, not numbers")
    return lazy_values(node, path)


def choose_array(arrays: dict[str, Any], key: str | int | None) -> str:
    return choose_key(
        {name: a.shape for name, a in arrays.items() if a.shape and holds_numbers(a.dtype)}, key
    )


def read_zarr_dataset(path: Path) -> Dataset | None:
    """Describe a group that is in xarray's layout. Return ``None`` for any other store."""
    return open_store(path)[2]


def open_store(path: Path) -> tuple[Any, dict[str, Any] | None, Dataset | None]:
    """Return the outermost node, its arrays if it is a group, and these as a data set if they make one."""
    if path.is_dir() and not any((path / name).is_file() for name in _METADATA_FILES):
        raise ValueError("it is a folder without zarr.json, .zarray or .zgroup")
    zarr = import_optional("zarr", "reading Zarr")
    store: Any = str(path.absolute())
    store, root = (
        (store, None) if path.is_dir() else (zarr.storage.ZipStore(store, mode="r"), zipped_root(path))
    )
    node = zarr.open(store, mode="r", path=root)
    if not isinstance(node, zarr.Group):
        return node, None, None
    arrays = dict(_walk(node))
    if not (arrays and all(map(_names_dimensions, arrays.values())) and find_spec("xarray")):
        return node, arrays, None
    # Each must be turned off by name, since ``open_groups`` overlooks ``decode_cf``.
    options = dict.fromkeys(DECODERS, False) | {"cache": False, "consolidated": False}
    # xarray warns about every variable, and about gaps that we then find ourselves.
    with warnings.catch_warnings(action="ignore"):
        groups = import_optional("xarray", "reading Zarr").open_groups(
            store, engine="zarr", group=root or None, **options
        )
        return node, arrays, dataset_of_groups(groups, "Zarr")


def _names_dimensions(array: Any) -> bool:
    names = getattr(getattr(array, "metadata", None), "dimension_names", None)
    return "_ARRAY_DIMENSIONS" in array.attrs or bool(names and all(names)) or not array.shape


def _walk(group: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name in sorted(group.array_keys()):
        yield prefix + name, group[name]
    for name in sorted(group.group_keys()):
        yield from _walk(group[name], f"{prefix}{name}/")
