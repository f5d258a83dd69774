"""A plain HDF5 file as a whole: its groups, datasets, attributes, dimension scales and links."""

import posixpath
from collections import deque
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sketchtt._support.optional import import_optional
from sketchtt.arrays.hdf5_storage import require_readable
from sketchtt.arrays.kinds import as_values, value_dtype
from sketchtt.arrays.libraries import conventions_of
from sketchtt.io.datasets.model import Dataset, Group, StoredVariable
from sketchtt.io.datasets.stored_cells import StoredCells, as_text, cf_attributes, shared_dim, warn_of_scaling
from sketchtt.io.hdf5 import NETCDF_MARKS, choose_dataset, is_tensor, open_hdf5
from sketchtt.io.selection import holds_numbers

# The dimensions of the result say what these do.
_OF_SCALES = ("DIMENSION_LIST", "REFERENCE_LIST", *NETCDF_MARKS)
# NetCDF keeps these names for itself.
_RENAMED = {"CLASS": "HDF5_CLASS", "NAME": "HDF5_NAME"}
_ADVICE = "set key to take one dataset"


def read_hdf5_dataset(path: Path, key: str | int | None = None) -> Dataset:
    """Return the whole file, or the dataset `key` with its scales and the attributes of their groups."""
    with open_hdf5(path) as file:
        contents = _Contents(file, path)
        if key is None:
            contents.add_all()
        else:
            contents.add_one(choose_dataset(file, key))
        arrays, groups = contents.arrays, contents.groups
        tensors = [name for name, array in arrays.items() if is_tensor(array)]
        data = tensors[:1] if key is not None else [name for name in tensors if not arrays[name].is_scale]
        variables = tuple(map(contents.variable, arrays))
    packed = {name for each in variables if each.conventions for name in each.conventions.ignored_packing}
    warn_of_scaling(path, sorted(packed, reverse=True))
    return Dataset(variables, groups, "HDF5", data[0] if len(data) == 1 else None)


class _Contents:
    """The arrays and groups that are taken from a file, by their paths."""

    def __init__(self, file: Any, path: Path) -> None:
        self.file, self.path, self.h5py = file, path, import_optional("h5py", "reading HDF5")
        self.arrays: dict[str, Any] = {}
        self.groups: dict[str, Group] = {}
        # HDF5 would search the whole file for the name of each object that a reference leads to.
        self.names: dict[Any, str] = {}
        # A dimension without a scale must not have the name of an array.
        self.taken: set[str] = set()

    def add_all(self) -> None:
        """Take each object under one name, and note its other names in the attributes of their groups."""
        waiting, soft, links = deque([""]), deque[str](), []
        while waiting or soft:
            name = (waiting or soft).popleft()
            if (item := self.file.get(name or "/")) is None:
                link = self.file.get(name, getlink=True)
                if place := getattr(link, "filename", None):
                    raise ValueError(f"{name!r} links to {link.path} in {place}, which is missing; {_ADVICE}")
                links.append((name, link.path))
            elif self.names.setdefault(item, name) != name:
                links.append((name, "/" + self.names[item]))
            elif isinstance(item, self.h5py.Group):
                for member in item:
                    is_soft = isinstance(item.get(member, getlink=True), self.h5py.SoftLink)
                    (soft if is_soft else waiting).append(posixpath.join(name, member))
        for item, name in self.names.items():
            self._add(name, item)
        for name, target in links:
            group, member = posixpath.split(name)
            self.groups[group].attrs.setdefault("HDF5_links", []).append(f"{member} -> {target}")

    def add_one(self, name: str) -> None:
        """Take an array, its dimension scales and the groups that hold them."""
        array = self.file[name]
        self.names[array] = posixpath.normpath(name).strip("/")
        for scale in (scale for axis in array.dims for scale in axis.values()):
            # The scales of an array in another file are put beside the link to it.
            beside = posixpath.join(posixpath.dirname(self.names[array]), posixpath.basename(scale.name))
            self.names.setdefault(scale, scale.name.strip("/") if scale.file == self.file else beside)
        for item, path in self.names.items():
            parts = path.split("/")
            for group in ("/".join(parts[:depth]) for depth in range(len(parts))):
                self._add(group, self.file[group or "/"])
            self._add(path, item)

    def variable(self, name: str) -> StoredVariable:
        """Describe an array, and give its dimensions to the groups."""
        array, (group, member) = self.arrays[name], posixpath.split(name)
        attrs, dtype = self._attributes(array, name), value_dtype(array.dtype.base)
        text = self.h5py.check_string_dtype(dtype) if dtype.hasobject else None
        if not text and np.dtype(self.h5py.check_vlen_dtype(dtype) or dtype).hasobject:
            kind = "records with parts of varying length or references" if dtype.names else "references"
            raise ValueError(f"the dataset {name!r} holds {kind}, which cannot be kept; {_ADVICE}")
        require_readable(array)
        if labels := self.h5py.check_enum_dtype(dtype):
            attrs["HDF5_enum"] = [f"{number}: {label}" for label, number in labels.items()]
        # Without h5py's notes on it.
        dtype = dtype.newbyteorder("=") if dtype.names else np.dtype(dtype.str).newbyteorder("=")
        conventions = None
        if holds_numbers(dtype) and (conventions := conventions_of(array)):
            native = dtype if array.dtype.subdtype else conventions.dtype.newbyteorder("=")
            conventions = conventions._replace(dtype=native, stored=dtype)
            if "missing_value" not in attrs and conventions.dtype == dtype:
                attrs = cf_attributes(conventions) | attrs
        shape = (0,) if array.shape is None else array.shape + array.dtype.shape
        chunks = array.chunks and array.chunks + array.dtype.shape
        cells = StoredCells(partial(_read, self.file, name, bool(text)), shape, dtype, self.path, chunks)
        encoding = {"zlib": True, "complevel": 4, "shuffle": array.shuffle} if array.compression else {}
        encoding |= {"chunksizes": tuple(map(min, chunks, shape))} if chunks and all(shape) else {}
        dims = self._dims(name, shape, attrs)
        values = cells if all(shape) else np.empty(shape, dtype)
        return StoredVariable(member, dims, values, attrs, encoding, conventions, group)

    def _add(self, name: str, item: Any) -> None:
        if isinstance(item, self.h5py.Group):
            self.groups[name] = Group(attrs=self._attributes(item, name))
        elif isinstance(item, self.h5py.Dataset):
            self.arrays[name] = item
            self.taken.add(posixpath.basename(name))
        elif item.attrs:
            raise ValueError(f"the type {name!r} has attributes, which cannot be kept; {_ADVICE}")

    def _dims(self, name: str, shape: tuple[int, ...], attrs: dict[str, Any]) -> tuple[str, ...]:
        """Name each axis after its scale, if that can be a coordinate, and list any other in `attrs`."""
        array, group = self.arrays[name], posixpath.dirname(name)
        dims: list[str] = []
        for axis, length in enumerate(shape):
            is_attached = "DIMENSION_LIST" in array.attrs and axis < array.ndim
            scales = [self._name_of(scale) for scale in array.dims[axis].values()] if is_attached else []
            scales = [name] if array.is_scale and len(shape) == 1 else scales
            if scale := next((s for s in scales if self._is_coordinate(s, group, length, dims)), None):
                home, dim = posixpath.split(scale)
                self.groups[home].dims[dim] = length
            else:
                dim = shared_dim(self.groups[group].dims, f"dim_{axis}", length, self.taken)
            dims.append(dim)
            if others := [f"{axis}: /{other}" for other in scales if other != scale]:
                attrs.setdefault("HDF5_scales", []).extend(others)
        return tuple(dims)

    def _is_coordinate(self, scale: str, group: str, length: int, used: list[str]) -> bool:
        """Say whether `scale` fits an axis, and is what its name means in `group`."""
        dim = posixpath.basename(scale)
        while group and posixpath.join(group, dim) not in self.arrays:
            group = posixpath.dirname(group)
        is_seen = posixpath.join(group, dim) == scale and scale in self.arrays
        return is_seen and self.arrays[scale].shape == (length,) and dim not in used

    def _name_of(self, item: Any) -> str:
        return self.names[item] if item in self.names else str(item.name).strip("/")

    def _attributes(self, item: Any, owner: str) -> dict[str, Any]:
        attrs = {}
        is_scale = getattr(item, "is_scale", False)
        for name in item.attrs:
            if name not in _OF_SCALES and not (is_scale and name == "CLASS"):
                try:
                    attrs[_RENAMED.get(name, name)] = self._plain(item.attrs[name], item.file)
                except (TypeError, OSError, KeyError) as error:
                    subject = f"the attribute {name!r} of {owner or '/'!r}"
                    raise ValueError(f"{subject} cannot be kept: {error}") from error
        return attrs

    def _plain(self, value: Any, file: Any) -> Any:
        """Return an attribute as numbers and text: a record is a mapping, and a reference is a path."""
        if isinstance(value, self.h5py.RegionReference):
            raise TypeError("it refers to a region")
        if isinstance(value, self.h5py.Reference):
            return "/" + self._name_of(file[value]) if value else ""
        if isinstance(value, self.h5py.Empty):
            return np.empty(0, value.dtype.str) if holds_numbers(value.dtype) else ""
        if isinstance(value, str | bytes):
            return as_text(value.encode(errors="surrogateescape") if isinstance(value, str) else value)
        if value.dtype.names:
            return {name: self._plain(value[name], file) for name in value.dtype.names}
        if holds_numbers(value.dtype):
            return value.astype(value.dtype.type)
        return [self._plain(part, file) for part in value] if value.ndim else as_text(value.tobytes())


def _read(file: Any, name: str, is_text: bool, index: Any) -> Any:
    # A dataset that stayed open would keep its cache of chunks.
    array = file[name]
    if is_text:
        return array.asstr("utf-8", "surrogateescape")[index]
    if array.dtype.subdtype:
        index = np.index_exp[index]
        return array[index[: array.ndim]][(..., *index[array.ndim :])]
    return as_values(np.asarray(array[index]))
