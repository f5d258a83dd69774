"""A NetCDF file as it was stored.

The encoding of a variable has xarray's keys for its chunks and filters. Beside them may be ``endian``,
``no_fill``, the path of a user's ``type``, and ``stored_attrs``. Quantization is an attribute like any other.
The encoding of a group lists its ``types``.
"""

import ctypes
import posixpath
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sketchtt.arrays import DecodedArray
from sketchtt.arrays.conventions import Gap, file_conventions
from sketchtt.io.datasets.labelling import decoded_array
from sketchtt.io.datasets.model import Dataset, Group, StoredVariable
from sketchtt.io.datasets.roles import choose_variable
from sketchtt.io.netcdf.attributes import read_attributes
from sketchtt.io.netcdf.classic import require_whole
from sketchtt.io.netcdf.library import File, call, listed, locked, name_of, netcdf4
from sketchtt.io.netcdf.overlooked import overlooked_in
from sketchtt.io.netcdf.user_types import described, types_of
from sketchtt.io.netcdf.values import MANY_VARIABLES, NetcdfValues, Unreadable, cell_type


def read_netcdf(path: Path, key: str | int | None = None) -> DecodedArray:
    """Return a variable of the file, which stays open for as long as the result lives."""
    file = File(path)
    try:
        dataset = _read(file)
        return decoded_array(dataset, choose_variable(dataset, key), path)
    except BaseException:
        file.close()
        raise


def read_netcdf_dataset(path: Path) -> Dataset:
    """Describe the whole file without reading any cells.

    Whatever netCDF4 cannot read stands as a scalar variable that fails when it is read. Its encoding has
    ``unreadable``, the path of the variable that is not whole without it, if there is one.
    """
    dataset = _read(file := File(Path(path)))
    if dataset.format.startswith("NETCDF3"):
        return dataset
    variables = {variable.path: variable for variable in dataset.variables}
    with locked():
        for group, name, attribute in overlooked_in(file.path, dataset):
            owner = posixpath.join(group, name) if name and attribute else ""
            name, kind = (f"{name}:{attribute}", "attribute") if attribute else (name, "variable")
            found = _unreadable(file, group, name, kind, "NetCDF has no such type as it has in HDF5", owner)
            variables[found.path] = found if attribute is None else variables.get(found.path, found)
    return replace(dataset, variables=tuple(variables.values()))


def _read(file: File) -> Dataset:
    netcdf4()
    require_whole(file.path)
    variables: list[StoredVariable] = []
    groups = {}
    with locked():
        root = file.root()
        found = dict(_walk(root, ""))
        types = {t._nc_type: posixpath.join("/", p, t.name) for p, g in found.items() for t in types_of(g)}
        lengths = {dim._dimid: len(dim) for group in found.values() for dim in group.dimensions.values()}
        is_crowded = sum(len(group.variables) for group in found.values()) > MANY_VARIABLES
        for path, group in found.items():
            attrs, encoding, unreadable = read_attributes(group, types)
            if own_types := types_of(group):
                encoding["types"] = list(map(described, own_types))
            dims = {name: lengths[dim._dimid] for name, dim in group.dimensions.items()}
            unlimited = tuple(name for name, dim in group.dimensions.items() if dim.isunlimited())
            groups[path] = Group(dims, unlimited, attrs, encoding)
            for variable in group.variables.values():
                variables += _variable(file, path, variable, types, lengths, is_crowded)
            variables += _skipped(file, path, group, types)
            variables += [_unreadable(file, path, f":{name}", "attribute") for name in unreadable]
        return Dataset(tuple(variables), groups, root.data_model)


def _walk(group: Any, path: str) -> Iterator[tuple[str, Any]]:
    yield path, group
    for name, child in group.groups.items():
        yield from _walk(child, posixpath.join(path, name))


def _variable(
    file: File,
    group: str,
    variable: Any,
    types: Mapping[int, str],
    lengths: Mapping[int, int],
    is_crowded: bool,
) -> Iterator[StoredVariable]:
    """Describe a variable, and then any of its attributes that cannot be read."""
    name, dims = variable.name, variable.dimensions
    call("inq_vardimid", variable._grpid, variable._varid, numbers := (ctypes.c_int * len(dims))())
    if list(numbers) != [dim._dimid for dim in variable.get_dims()]:
        yield _unreadable(file, group, name, "variable", "a nearer dimension of the same name hides its own")
        return
    attrs, exact, unreadable = read_attributes(variable, types)
    encoding = _storage(variable) | exact
    if user_type := types.get(getattr(variable.datatype, "_nc_type", 0)):
        encoding["type"] = user_type
    dtype = cell_type(variable)
    conventions = file_conventions(attrs, dtype, True)
    if conventions and (members := getattr(variable.datatype, "enum_dict", None)):
        encoding |= {"enum": dict(members), "enum_name": variable.datatype.name}
        # A number near a member may be none, so all cells are kept.
        conventions = conventions._replace(disputed=(Gap(np.greater, np.iinfo(dtype).min, "is of an enum"),))
    shape = tuple(lengths[number] for number in numbers)
    values = NetcdfValues(file, group, name, shape, dtype, encoding.get("chunksizes"), is_crowded)
    stored = StoredVariable(name, dims, values, attrs, encoding, conventions, group)
    yield stored
    for attribute in unreadable:
        yield _unreadable(file, group, f"{name}:{attribute}", "attribute", owner=stored.path)


def _storage(variable: Any) -> dict[str, Any]:
    """Return how a variable lies in a NetCDF-4 file, where that is not the default."""
    if (chunks := variable.chunking()) is None:
        return {}
    call("inq_var_fill", variable._grpid, variable._varid, ctypes.byref(no_fill := ctypes.c_int()), None)
    encoding = variable.filters() | {"no_fill": bool(no_fill.value)}
    encoding |= {"contiguous": True} if chunks == "contiguous" else {"chunksizes": tuple(chunks)}
    if variable.endian() == "big":
        encoding["endian"] = "big"
    return {key: value for key, value in encoding.items() if value}


def _skipped(file: File, path: str, group: Any, types: Mapping[int, str]) -> Iterator[StoredVariable]:
    """Yield the variables and the types that netCDF4 has passed over."""
    if group.data_model != "NETCDF4":
        return
    known = {variable._varid for variable in group.variables.values()}
    for number in sorted(set(listed("inq_varids", group._grpid)) - known):
        yield _unreadable(file, path, name_of("inq_varname", group._grpid, number), "variable")
    for number in listed("inq_typeids", group._grpid):
        if number not in types:
            yield _unreadable(file, path, name_of("inq_type", group._grpid, number, rest=1), "type")


def _unreadable(
    file: File, group: str, name: str, kind: str, cause: str = "", owner: str = ""
) -> StoredVariable:
    cause = (
        cause or "netCDF4 cannot read opaque types, nor most types that are made of other types or strings"
    )
    message = f"cannot keep the {kind} {posixpath.join(group, name)!r} of {file.path}: {cause}"
    return StoredVariable(name, (), Unreadable(message), {}, {"unreadable": owner}, None, group)
