"""Any data set as a NetCDF file would store it."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

from sketchtt.arrays import value_dtype
from sketchtt.io.cf.numbers import encoded_numbers, without_false_gaps
from sketchtt.io.cf.objects import characters, plain_objects, plain_values
from sketchtt.io.cf.times import as_numbers, native_counting
from sketchtt.io.datasets.mapped import whole
from sketchtt.io.datasets.model import Dataset, Group, StoredVariable
from sketchtt.io.datasets.repacking import CONVERSION
from sketchtt.io.datasets.xarray_variables import MOVED

_APPLIED = {*CONVERSION, *MOVED, "native", "name", "dtype", "units", "calendar", "char_dim_name", "_Encoding"}


def cf_encoded(dataset: Dataset, is_for_file: bool = True) -> Dataset:
    """Return what xarray's ``to_netcdf`` would store, but without an encoding that would change a value.

    A variable is read beforehand only where its values decide. xarray heeds no default fill values, so unless
    the result `is_for_file`, integers are not searched for them.
    """
    if dataset.format.startswith("NETCDF"):
        return dataset
    members = defaultdict(list)
    for variable in dataset.variables:
        members[variable.group].append(variable)
    taken = {dim: length for group in dataset.groups.values() for dim, length in group.dims.items()}
    variables: list[StoredVariable] = []
    groups = {}
    for path, group in dataset.groups.items():
        encoder = _GroupEncoder(group, members[path], taken)
        variables += map(without_false_gaps, encoder.variables()) if is_for_file else encoder.variables()
        groups[path] = replace(group, dims=encoder.dims, attrs=encoder.attrs, encoding={})
    return Dataset(tuple(variables), groups, "NETCDF4", dataset.main)


class _GroupEncoder:
    """Encodes the variables of a group, and adds the dimensions and the attributes that they need."""

    def __init__(self, group: Group, variables: list[StoredVariable], taken: dict[Any, int]) -> None:
        self.dims, self.attrs, self._taken = dict(group.dims), dict(group.attrs), taken
        self._coords = dict.fromkeys(group.encoding.get("coords", ()))
        self._members = {variable.name: variable for variable in variables}

    def variables(self) -> list[StoredVariable]:
        members = self._members
        for name, variable in members.items():
            moved = {key: value for key, value in variable.encoding.items() if key in MOVED and value}
            members[name] = replace(variable, attrs=moved | variable.attrs)
        self._refer_to_coordinates()
        for variable in list(members.values()):
            self._make_plain(variable)
        times = {name for name, variable in members.items() if native_counting(variable)}
        bounds = {name: str(members[name].attrs.get("bounds")) for name in times}
        counted: dict[Any, StoredVariable] = {}
        # Variables with bounds go first, and take these along.
        for name in sorted(members, key=lambda name: bounds.get(name) not in times):
            if name in times and name not in counted:
                has_bounds = bounds[name] in times and bounds[name] not in (name, *counted)
                family = [members[name], members[bounds[name]]] if has_bounds else [members[name]]
                counted |= {variable.name: variable for variable in as_numbers(family)}
        encoded = [counted.get(name) or self._encoded(variable) for name, variable in members.items()]
        return [
            replace(v, encoding={k: x for k, x in v.encoding.items() if k not in _APPLIED}) for v in encoded
        ]

    def _refer_to_coordinates(self) -> None:
        members = self._members
        described = {
            word.rstrip(":")
            for variable in members.values()
            for key in MOVED
            if key != "coordinates" and (key in variable.encoding or key == "grid_mapping")
            for word in str(variable.attrs.get(key, "")).split()
            if key in variable.encoding or word == variable.attrs[key]
        }
        others = [name for name in self._coords if name in members and members[name].dims != (name,)]
        others = [name for name in others if name not in described]
        unnamed = dict.fromkeys(others)
        listed = {word for v in members.values() for word in str(v.encoding.get("coordinates")).split()}
        unlisted = [name for name in others if name not in listed]
        for name, variable in members.items():
            if name in self._coords:
                continue
            # The recorded list keeps its order, but may name coordinates that have been dropped since.
            recorded = str(variable.attrs.get("coordinates") or "").split()
            named = [word for word in recorded if word in members or "coordinates" not in variable.encoding]
            # A variable that was read without such a list gets only the coordinates that are new.
            fitting = unlisted if "dtype" in variable.encoding else others
            named = named or [other for other in fitting if set(members[other].dims) <= set(variable.dims)]
            attrs = {key: value for key, value in variable.attrs.items() if key != "coordinates"}
            members[name] = replace(
                variable, attrs=attrs | ({"coordinates": " ".join(map(str, named))} if named else {})
            )
            for word in named:
                unnamed.pop(word, None)
        if unnamed:
            self.attrs.setdefault("coordinates", " ".join(map(str, unnamed)))

    def _make_plain(self, given: StoredVariable) -> None:
        variable, bounds = plain_values(given)
        if bounds is not None and "bounds" not in variable.attrs:
            name = f"{variable.name}_bounds"
            while name in self._members or name in self._taken:
                name += "_"
            dims = (*variable.dims, self._dimension("bounds", 2))
            self._members[name] = StoredVariable(name, dims, bounds, group=variable.group)
            self._coords[name] = None
            variable = replace(variable, attrs=variable.attrs | {"bounds": name})
        self._members[variable.name] = variable

    def _encoded(self, variable: StoredVariable) -> StoredVariable:
        if variable.values.dtype.kind in "OUT":
            variable = replace(variable, values=plain_objects(variable))
        values, encoding = variable.values, variable.encoding
        if value_dtype(values.dtype).kind in "biufc":
            return encoded_numbers(variable, variable.name in self._coords)
        if values.dtype == encoding.get("dtype") == "|S1" and "char_dim_name" not in encoding:
            return variable
        if values.dtype.kind != "S" and not (values.dtype == object and encoding.get("dtype") == "|S1"):
            return variable
        coding = {} if values.dtype.kind == "S" else {"_Encoding": encoding.get("_Encoding", "utf-8")}
        cells = characters(whole(values), coding.get("_Encoding", ""))
        dim = self._dimension(encoding.get("char_dim_name", f"string{cells.shape[-1]}"), cells.shape[-1])
        layout = {key: value for key, value in encoding.items() if key != "chunksizes"}
        return replace(
            variable, dims=(*variable.dims, dim), values=cells, attrs=variable.attrs | coding, encoding=layout
        )

    def _dimension(self, name: str, length: int) -> str:
        while self._taken.setdefault(name, length) != length or name in self._members:
            name += "_"
        self.dims[name] = length
        return name
