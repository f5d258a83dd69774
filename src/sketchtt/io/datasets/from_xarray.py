"""xarray's objects, and arrays with labels, as a `Dataset`. Nothing here imports xarray.

The encoding of a group lists its ``coords``, and any ``indexes`` that are not the default. The root's has
``is_array`` if there was no Dataset. A variable's attributes are those that the user saw.
"""

import copy
import posixpath
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sketchtt.arrays import Conventions, is_a
from sketchtt.io.datasets.model import Dataset, Group, StoredVariable
from sketchtt.io.datasets.xarray_variables import decoded_variable, in_stored_form, raw_variable, restored
from sketchtt.labels import Labels
from sketchtt.labels.with_xarray import labels_or_default


def dataset_of_xarray(given: Any, select: Callable[[Dataset], Dataset] | None = None) -> Dataset:
    """Describe a Dataset, a DataTree or a DataArray.

    Only variables that xarray has unpacked are read, to see whether they can be packed again. Those that
    `select` leaves out are spared that.
    """
    main = None
    if is_a(given, "xarray", "DataArray"):
        main = _free_name(given.name, [*given.coords, *given.dims])
        groups = {"": given.to_dataset(name=main)}
    elif is_a(given, "xarray", "DataTree"):
        groups = {_relative(node.path, given.path): node.to_dataset(node is given) for node in given.subtree}
        groups[""].encoding = given.encoding
    else:
        groups = {"": given}
    dataset = _assembled(groups, "xarray", decoded_variable)
    if main is not None:
        dataset.groups[""].encoding["is_array"] = True
        named = tuple(_renamed(v, given.name) if v.name == main else v for v in dataset.variables)
        dataset = replace(dataset, variables=named, main=str(main))
    dataset = select(dataset) if select else dataset
    variables = (restored(v, groups[v.group].variables[v.name]) for v in dataset.variables)
    return replace(dataset, variables=tuple(variables))


def dataset_of_groups(groups: Mapping[str, Any], format: str) -> Dataset:
    """Describe the Datasets, by their paths, that xarray has opened with all its decoders off."""
    top = min(groups, key=len)
    paths = sorted(groups, key=lambda path: _relative(path, top).split("/"))
    return _assembled({_relative(path, top): groups[path] for path in paths}, format, raw_variable)


def dataset_of_labels(values: Any, labels: Labels | None) -> Dataset:
    """Describe one array, whose gaps are NaN."""
    labels = labels_or_default(labels, len(values.shape))
    name = _free_name(labels.name, [*labels.coords, *labels.dims])
    conventions = Conventions(np.dtype(values.dtype), has_nan=True)
    variables = [
        _renamed(StoredVariable(name, labels.dims, values, labels.attrs, {}, conventions), labels.name)
    ]
    for coord, cells in labels.coords.items():
        attrs, encoding = labels.coord_attrs.get(coord, {}), labels.coord_encoding.get(coord, {})
        conventions = Conventions(cells.dtype, has_nan=True)
        variable = StoredVariable(coord, labels.coord_dims[coord], cells, attrs, encoding, conventions)
        variables.append(in_stored_form(variable))
    dims = dict(zip(labels.dims, map(int, values.shape), strict=True))
    root = Group(dims, (), labels.file_attrs, {"coords": list(labels.coords), "is_array": True})
    return Dataset(tuple(variables), {"": root}, "xarray", str(name))


def _relative(path: str, top: str) -> str:
    return "" if path == top else posixpath.relpath(posixpath.join("/", path), posixpath.join("/", top))


def _free_name(name: Any, taken: Iterable[Any]) -> Any:
    name = "data" if name is None else name
    return _free_name(f"{name}_", taken) if name in taken else name


def _renamed(variable: StoredVariable, name: Any) -> StoredVariable:
    """Note the `name` that an array had, if its variable has another."""
    return (
        variable if name == variable.name else replace(variable, encoding=variable.encoding | {"name": name})
    )


def _assembled(groups: Mapping[str, Any], format: str, describe: Callable[..., StoredVariable]) -> Dataset:
    variables: list[StoredVariable] = []
    result = Dataset((), {}, format)
    for path, group in groups.items():
        indexes = _indexes(group)
        # The levels of a MultiIndex are variables of their own.
        stacked = {index["dim"] for index in indexes if "dim" in index}
        read = {frozenset(c.dims) for c in group.coords.variables.values() if c.encoding}
        variables += [
            describe(name, v, path, not v.encoding and any(dims.issubset(v.dims) for dims in read))
            for name, v in group.variables.items()
            if name not in stacked
        ]
        above = posixpath.dirname(path)
        dims = {
            dim: int(length)
            for dim, length in group.sizes.items()
            if not path or result.groups[result.owner_of(above, dim)].dims.get(dim) != length
        }
        unlimited = group.encoding.get("unlimited_dims") or ()
        unlimited = [unlimited] if isinstance(unlimited, str) else unlimited
        encoding: dict[str, Any] = {"coords": [name for name in group.coords if name not in stacked]}
        encoding |= {"indexes": indexes} if indexes else {}
        attrs = copy.deepcopy(dict(group.attrs))
        result.groups[path] = Group(dims, tuple(dim for dim in dims if dim in unlimited), attrs, encoding)
    return replace(result, variables=tuple(variables))


def _indexes(group: Any) -> list[dict[str, Any]]:
    """List the indexes of pandas that xarray would not make by itself."""
    found: list[dict[str, Any]] = []
    for index, coords in group.xindexes.group_by_index():
        if is_a(index, "xarray", "PandasMultiIndex"):
            attrs = copy.deepcopy(coords[index.dim].attrs)
            found.append({"dim": index.dim, "coords": list(index.index.names), "attrs": attrs})
        elif type(index).__name__ == "PandasIndex" and index.dim not in coords:
            found.append({"coords": list(coords)})
    return found
