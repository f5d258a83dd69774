"""Zarr arrays in local folders."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sketchtt._support.optional import import_optional
from sketchtt.formats.notices import warn_if_packed
from sketchtt.formats.selection import choose_key, holds_numbers


def read_zarr(path: Path, key: str | int | None = None) -> Any:
    """Return a read-only ``zarr.Array``: the folder's own, or one from its group."""
    if not any((path / name).is_file() for name in ("zarr.json", ".zarray", ".zgroup")):
        raise ValueError("it is a folder without zarr.json, .zarray or .zgroup")
    zarr = import_optional("zarr", "reading Zarr")
    node = zarr.open(str(path.absolute()), mode="r")
    if isinstance(node, zarr.Group):
        arrays = {name: array for name, array in _walk(node) if array.shape and holds_numbers(array.dtype)}
        node = arrays[choose_key({name: array.shape for name, array in arrays.items()}, key)]
    elif key is not None:
        raise ValueError("key does not apply, since it is one array and not a group")
    elif not holds_numbers(node.dtype):
        raise ValueError(f"it holds values of type {node.dtype}, not numbers")
    warn_if_packed(path, node.attrs)
    return node


def _walk(group: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name in sorted(group.array_keys()):
        yield prefix + name, group[name]
    for name in sorted(group.group_keys()):
        yield from _walk(group[name], f"{prefix}{name}/")
