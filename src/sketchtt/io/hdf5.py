"""HDF5 datasets, through h5py."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import chain
from pathlib import Path
from typing import Any

from sketchtt._support.optional import import_optional
from sketchtt.arrays import DecodedArray, value_dtype
from sketchtt.arrays.containers import lazy_values
from sketchtt.arrays.hdf5_storage import linked_files
from sketchtt.io.selection import choose_key, holds_numbers

NETCDF_MARKS = ("_NCProperties", "_nc3_strict", "_Netcdf4Dimid", "_Netcdf4Coordinates")


def read_hdf5(path: Path, key: str | int | None = None) -> DecodedArray:
    """Return a dataset, whose file stays open for as long as the result lives."""
    with open_hdf5(path) as file:
        return lazy_values(file[choose_dataset(file, key)], path)


def files_linked_from(path: Path) -> list[Path]:
    """Return the other files that hold data of the HDF5 file `path`."""
    with open_hdf5(path) as file, file:
        return list(map(Path, linked_files(file)))


def looks_like_netcdf(path: Path) -> bool:
    """Say whether the NetCDF library has left its marks on the root of an HDF5 file, or on its members."""
    # What is wrong with the file is for its reader to say.
    with suppress(ImportError, OSError, KeyError, RuntimeError), open_hdf5(path) as file, file:
        items = filter(None, chain([file], map(file.get, file)))
        return any(mark in item.attrs for item in items for mark in NETCDF_MARKS)
    return False


def choose_dataset(file: Any, key: str | int | None) -> str:
    """Return the name of the array `key`, or without a key of the only one."""
    # A key may name a link, which a walk does not visit, and spares the walk of a large file.
    if key and is_tensor(file.get(str(key))):
        return str(key)
    shapes: dict[str, tuple[int, ...]] = {}
    file.visititems(lambda name, item: shapes.update({name: item.shape} if is_tensor(item) else {}))
    # Dimension scales only label other datasets.
    variables = [name for name in shapes if not file[name].is_scale] or list(shapes)
    if key is None and len(variables) == 1:
        return variables[0]
    links: dict[str, Any] = {}
    file.visititems_links(lambda name, link: links.update({name: link} if hasattr(link, "filename") else {}))
    targets = {name: file.get(name) for name in links}
    shapes |= {name: item.shape for name, item in targets.items() if is_tensor(item)}
    broken = [
        f"{name!r} links to {link.path} in {link.filename}, which is missing"
        for name, link in links.items()
        if targets[name] is None
    ]
    if broken:
        others = f"; set key to one of: {', '.join(map(repr, shapes))}" if shapes else ""
        raise ValueError("; ".join(broken) + others)
    plain = [name for name in variables if holds_numbers(file[name].dtype)]
    return choose_key(shapes, key, plain)


@contextmanager
def open_hdf5(path: Path) -> Iterator[Any]:
    """Open `path` for reading, and close it only if the block fails."""
    file = import_optional("h5py", "reading HDF5 and MATLAB 7.3 files").File(path.absolute(), "r")
    try:
        yield file
    except BaseException:
        file.close()
        raise


def is_tensor(item: Any) -> bool:
    """Say whether a member of a file is an array of numbers."""
    return bool(getattr(item, "shape", None)) and holds_numbers(value_dtype(item.dtype))
