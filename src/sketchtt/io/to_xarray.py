"""Trains and data sets as xarray's lazy objects. Importing this module imports xarray."""

import copy
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from sketchtt._support.optional import import_optional
from sketchtt.arrays import is_a
from sketchtt.io.cf.encoding import cf_encoded
from sketchtt.io.datasets.mapped import chunks_of
from sketchtt.io.datasets.model import Dataset, Group, StoredVariable
from sketchtt.io.datasets.native_values import kind_of, lazy_native_values
from sketchtt.io.datasets.references import upwards
from sketchtt.io.datasets.repacking import DECODERS
from sketchtt.io.datasets.roles import references_of
from sketchtt.io.xarray_indexing import CompressedArray as CompressedArray
from sketchtt.io.xarray_indexing import LazyArray, OuterArray, indexing, xarray
from sketchtt.labels import Labels
from sketchtt.labels.with_xarray import labels_or_default, xarray_coords
from sketchtt.train import TensorTrain
from sketchtt.train.indexing import select

_NOTES = ("native", "name", "type", "stored_attrs", "no_fill", "endian")
# A data set lists only the filters that are on, but ``to_netcdf`` would turn some on by default.
_UNFILTERED: dict[str, Any] = {"zlib": False, "shuffle": False, "complevel": 0, "fletcher32": False}
_UNFILTERED |= {"contiguous": False, "chunksizes": None}


class TrainArray(OuterArray):
    def __init__(self, train: TensorTrain) -> None:
        self.train, self.shape, self.dtype = train, train.shape, train.dtype

    def _outer(self, key: tuple[Any, ...]) -> np.ndarray:
        pairs = zip(self.train.cores, key, strict=True)
        cores = [core[:, side] if isinstance(side, np.ndarray) else core for core, side in pairs]
        rest = tuple(slice(None) if isinstance(side, np.ndarray) else side for side in key)
        return np.asarray(select(cores, rest))


def as_data_array(
    array: OuterArray, labels: Labels | None, within: tuple[Dataset, StoredVariable] | None = None
) -> Any:
    """Return a DataArray that expands `array`, perhaps a variable `within` a set, only as it is read."""
    labels = labels_or_default(labels, len(array.shape))
    lazy = indexing.CopyOnWriteArray(LazyArray(array))
    variable = xarray.Variable(labels.dims, lazy, copy.deepcopy(labels.attrs))
    coords = _coords_as_given(*within) if within and within[0].format == "xarray" else xarray_coords(labels)
    return xarray.DataArray(variable, coords, name=labels.name)


def _coords_as_given(dataset: Dataset, variable: StoredVariable) -> Any:
    """Labels have no indexes, and not all the types of pandas."""
    members = {v.name: v for v in reversed(references_of(dataset).coordinates(variable))}
    indexes = [
        i for path in upwards(variable.group) for i in dataset.groups[path].encoding.get("indexes", ())
    ]
    group = Group(encoding={"coords": list(reversed(members)), "indexes": indexes})
    return _with_default_indexes(_as_given(group, list(members.values()), set())).coords


def as_xarray(dataset: Dataset, group: str = "", **decoders: Any) -> Any:
    """Return a group as a lazy Dataset, decoded as ``xarray.open_dataset`` would with these arguments."""
    if decoders.pop("decode_cf", None) is False:
        decoders = dict.fromkeys(DECODERS, False) | decoders
    (opened,) = open_groups(dataset, [group], **decoders)
    for variable in opened.variables.values():
        if isinstance(variable._data, indexing.ExplicitlyIndexed) and not variable._in_memory:
            variable._data = indexing.CopyOnWriteArray(variable._data)
    return _with_default_indexes(opened)


def open_groups(
    dataset: Dataset, paths: Iterable[str], drop_variables: Any = None, **decoders: Any
) -> list[Any]:
    """Return what a backend gives for each of these groups."""
    dropped = {drop_variables} if isinstance(drop_variables, str) else set(drop_variables or ())
    decoders = {name: value for name, value in decoders.items() if value is not None}
    is_native = dataset.format == "xarray" and all(
        value is (name != "use_cftime") and name != "decode_timedelta" for name, value in decoders.items()
    )
    if dataset.format == "xarray" and not is_native:
        dataset = cf_encoded(dataset, is_for_file=False)
    members = defaultdict(list)
    for variable in dataset.variables:
        members[variable.group].append(variable)
    opened = []
    for given in paths:
        if (path := given.strip("/")) not in dataset.groups:
            raise OSError(f"group not found: {given}")
        group = dataset.groups[path]
        if is_native:
            result = _as_given(group, [v for v in members[path] if v.name not in dropped], dropped)
        else:
            store = _Store({v.name: _as_stored(v, dataset.format) for v in members[path]}, group.attrs)
            entry = xarray.backends.StoreBackendEntrypoint()
            result = entry.open_dataset(store, drop_variables=dropped, **decoders)
        result.encoding["unlimited_dims"] = set(group.unlimited)
        opened.append(result)
    return opened


class _Store(xarray.backends.AbstractDataStore):
    def __init__(self, variables: dict[Any, Any], attrs: dict[str, Any]) -> None:
        self.variables, self.attrs = variables, attrs

    def get_variables(self) -> dict[Any, Any]:
        return self.variables

    def get_attrs(self) -> dict[str, Any]:
        return copy.deepcopy(self.attrs)


def _as_stored(variable: StoredVariable, format: str) -> Any:
    """Wrap a file's variable as xarray's backend for NetCDF would."""
    attrs, encoding = dict(variable.attrs), {**variable.encoding, "dtype": variable.values.dtype}
    encoding = _UNFILTERED | encoding if format.startswith("NETCDF4") else encoding
    if format.startswith("NETCDF") and "least_significant_digit" in attrs:
        encoding["least_significant_digit"] = attrs.pop("least_significant_digit")
    result = _variable(replace(variable, attrs=attrs, encoding=encoding))
    if result.dtype == object and format.startswith("NETCDF") and "type" not in encoding:
        result.encoding["dtype"] = str
    elif result.dtype.kind == "T":
        result.encoding["dtype"] = result.dtype
    return result


def _variable(variable: StoredVariable, is_coord: bool = False) -> Any:
    values = lazy_native_values(variable)
    attrs = copy.deepcopy(variable.attrs)
    encoding = copy.deepcopy({key: value for key, value in variable.encoding.items() if key not in _NOTES})
    enum: dict[str, Any] = {key: encoding.pop(key) for key in ("enum", "enum_name") if key in encoding}
    if "dtype" in encoding:
        dtype = np.dtype(encoding["dtype"])
        encoding["dtype"] = np.dtype(dtype, metadata=enum) if enum else dtype
        encoding["original_shape"] = variable.shape
    if chunks := chunks_of(variable.values):
        encoding["preferred_chunks"] = dict(zip(variable.dims, chunks, strict=True))
    if isinstance(values, np.ndarray):
        values = values.copy()
    elif is_a(values, "pandas"):
        # Only an Index keeps its type in xarray's indexes, or its zone anywhere.
        is_index = is_coord or kind_of(variable) == "zoned"
        values = import_optional("pandas", "to_xarray").Index(values) if is_index else values
    elif not is_a(values, "dask"):
        values = LazyArray(CompressedArray(values))
    return xarray.Variable(variable.dims, values, attrs, encoding)


def _as_given(group: Any, members: list[StoredVariable], dropped: set[Any]) -> Any:
    """Put a Dataset together that came from xarray, and needs none of its decoding."""
    names = dict.fromkeys(group.encoding.get("coords", ()))
    variables = {v.name: _variable(v, v.name in names) for v in members}
    coords = {name: variables.pop(name) for name in names if name in variables}
    result = xarray.Dataset(variables, xarray.Coordinates(coords, indexes={}), copy.deepcopy(group.attrs))
    for index in group.encoding.get("indexes", ()):
        if not all(name in coords for name in index["coords"]) or index.get("dim", ()) in dropped:
            continue
        kind = xarray.indexes.PandasMultiIndex if "dim" in index else None
        result = result.set_xindex(index["coords"], kind)
        if "dim" in index:
            result.variables[index["dim"]].attrs = copy.deepcopy(index["attrs"])
    # The indexes that ``open_dataset`` makes would lose the types of pandas.
    return _with_default_indexes(result, only_of_pandas=True)


def _with_default_indexes(dataset: Any, only_of_pandas: bool = False) -> Any:
    coords, indexed = dataset.coords.variables, dataset.xindexes
    coords = {name: c for name, c in coords.items() if not only_of_pandas or is_a(c.dtype, "pandas")}
    bare = {name: coord for name, coord in coords.items() if coord.dims == (name,) and name not in indexed}
    return dataset.assign_coords(xarray.Coordinates(bare)) if bare else dataset
