"""Which variables of a data set hold the data, and which describe others, by the CF conventions."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

from sketchtt.arrays import value_dtype
from sketchtt.io.datasets.model import Dataset, Group, StoredVariable
from sketchtt.io.datasets.references import References, upwards
from sketchtt.io.selection import choose_key, holds_numbers

# A vector beside an array of this many times its size is a weight, a date or a coefficient.
_DWARFED = 4


def main_variables(dataset: Dataset) -> list[StoredVariable]:
    """Return the arrays of numbers that are data, or all of them if each only describes another."""
    if dataset.main is not None:
        return [variable for variable in dataset.variables if variable.path == dataset.main]
    arrays, helpers = _arrays(dataset), references_of(dataset).helpers()
    sizes = {variable: math.prod(variable.shape) for variable in arrays if variable not in helpers}
    largest = max((size for variable, size in sizes.items() if len(variable.dims) > 1), default=0)
    return [v for v, size in sizes.items() if len(v.dims) > 1 or _DWARFED * size > largest] or arrays


def choose_variable(dataset: Dataset, key: Any) -> StoredVariable:
    """Return the array of numbers `key`, or without a key the only main variable."""
    arrays = {variable.path: variable for variable in _arrays(dataset)}
    if key is not None and (found := arrays.get(str(key)) or arrays.get(str(key).strip("/"))):
        return found
    mains = {variable.path: variable for variable in main_variables(dataset)}
    return mains[choose_key({path: variable.shape for path, variable in mains.items()}, key)]


def only(dataset: Dataset, variable: StoredVariable) -> Dataset:
    """Make `variable` the main one. Leave out the other main variables, and whatever only they need."""
    references = references_of(dataset)
    unreadable = [other for other in dataset.variables if "unreadable" in other.encoding]
    theirs = references.closure([*main_variables(dataset), *unreadable])
    kept = references.closure([variable, *(other for other in dataset.variables if other not in theirs)])
    gone = [other for other in dataset.variables if other not in kept]
    unused = {dim for v in gone for dim in references.dims(v)} - {d for v in kept for d in references.dims(v)}
    typed = [path for path, group in dataset.groups.items() if "types" in group.encoding]
    emptied = _with_parents(v.group for v in gone) - _with_parents([*typed, *(v.group for v in kept)])
    names = {(v.group, v.name) for v in kept}
    groups = {
        path: _reduced(path, group, unused, names)
        for path, group in dataset.groups.items()
        if not _with_parents([path]) & emptied
    }
    variables = tuple(other for other in dataset.variables if other in kept)
    return replace(dataset, variables=variables, groups=groups, main=variable.path)


_KNOWN: WeakKeyDictionary[Dataset, References] = WeakKeyDictionary()


def references_of(dataset: Dataset) -> References:
    """Index `dataset` once, however many of its variables are asked about."""
    if dataset not in _KNOWN:
        # An index of the object itself would keep it alive.
        _KNOWN[dataset] = References(replace(dataset))
    return _KNOWN[dataset]


def _arrays(dataset: Dataset) -> list[StoredVariable]:
    numeric = (variable for variable in dataset.variables if variable.conventions is not None)
    return [v for v in numeric if v.dims and holds_numbers(value_dtype(v.values.dtype))]


def _with_parents(paths: Iterable[str]) -> set[str]:
    return {above for path in set(paths) for above in upwards(path)}


def _reduced(path: str, group: Group, unused: set[Any], names: set[Any]) -> Group:
    """Return `group` without the `unused` dimensions, and with notes on only the variables in `names`."""
    dims = {dim: length for dim, length in group.dims.items() if (path, dim) not in unused}
    encoding = dict(group.encoding)
    if "coords" in encoding:
        encoding["coords"] = [name for name in encoding["coords"] if (path, name) in names]
    if "indexes" in encoding:
        indexes = encoding["indexes"]
        encoding["indexes"] = [index for index in indexes if all((path, n) in names for n in index["coords"])]
    return Group(dims, tuple(dim for dim in group.unlimited if dim in dims), group.attrs, encoding)
