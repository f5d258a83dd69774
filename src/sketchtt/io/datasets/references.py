"""How the variables of a data set refer to one another, by the CF and UGRID conventions."""

import posixpath
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

from sketchtt.io.datasets.model import Dataset, StoredVariable

# These attributes name variables that only describe others.
REFERENCES = (
    "bounds",
    "climatology",
    "coordinates",
    "grid_mapping",
    "cell_measures",
    "formula_terms",
    "ancillary_variables",
)
_SHAPES = ("mesh", "location_index_set", "geometry", "node_count", "part_node_count", "interior_ring")
_MESH_ENDINGS = ("_coordinates", "_connectivity")
Dim = tuple[str, Any]


def is_reference(attribute: Any) -> bool:
    """Say whether an attribute of this name lists variables."""
    return attribute in REFERENCES or attribute in _SHAPES or str(attribute).endswith(_MESH_ENDINGS)


def upwards(group: str) -> Iterator[str]:
    """Yield the path of a group, and those of the groups above it."""
    while group:
        yield group
        group = posixpath.dirname(group)
    yield ""


class References:
    """An index of a data set, in which each question takes time in proportion to its answer."""

    def __init__(self, dataset: Dataset) -> None:
        self._dataset = dataset
        self._places = {(variable.group, str(variable.name)): variable for variable in dataset.variables}
        self._users: dict[Dim, list[StoredVariable]] = defaultdict(list)
        # What a variable, or any along a dimension, needs though it does not name it.
        self._attached: dict[Any, list[StoredVariable]] = defaultdict(list)
        # By their group and their first dimension, if any.
        self._coords: dict[tuple[Any, ...], dict[StoredVariable, None]] = defaultdict(dict)
        self._fitting: dict[tuple[str, frozenset[Dim]], list[StoredVariable]] = {}
        for path, group in dataset.groups.items():
            listed = [self._places.get((path, str(name))) for name in group.encoding.get("coords", ())]
            self._add_coords(path, filter(None, listed))
            if dataset.format != "xarray":
                self._add_coords(path, self.named(path, "coordinates", group.attrs.get("coordinates")))
        for variable in dataset.variables:
            self._note(variable)

    def _note(self, variable: StoredVariable) -> None:
        group, attrs = variable.group, variable.attrs
        for dim in self.dims(variable):
            self._users[dim].append(variable)
        if "unreadable" in variable.encoding:
            self._attached[variable.encoding["unreadable"]].append(variable)
        # The counts or the indices of a ragged array.
        if isinstance(sampled := attrs.get("sample_dimension"), str):
            self._attached[self._dataset.owner_of(group, sampled), sampled].append(variable)
        elif "instance_dimension" in attrs and variable.dims:
            self._attached[self.dims(variable)[0]].append(variable)
        if self._dataset.format != "xarray":
            axes = (self._places.get((group, str(dim))) for dim in variable.dims)
            listed = self.named(group, "coordinates", attrs.get("coordinates"))
            self._add_coords(group, [*filter(None, axes), *(v for v in listed if v.group == group)])

    def _add_coords(self, group: str, coords: Iterable[StoredVariable]) -> None:
        for coord in coords:
            # A single string has no axis but that of its characters.
            is_string = coord.values.dtype == "S1" and len(coord.dims) == 1
            self._coords[group, *([] if is_string else self.dims(coord)[:1])][coord] = None

    def dims(self, variable: StoredVariable) -> list[Dim]:
        """Return each dimension with the group that defines it."""
        return [(self._dataset.owner_of(variable.group, dim), dim) for dim in variable.dims]

    def find(self, group: str, word: str) -> StoredVariable | None:
        """Return the variable at an absolute or a relative path, or the nearest of a bare name."""
        nearest = filter(None, (self._places.get((above, word)) for above in upwards(group)))
        folder, name = posixpath.split(posixpath.normpath(posixpath.join("/", group, word)))
        return next(nearest, self._places.get((folder.strip("/"), name)))

    def named(self, group: str, attribute: str, text: Any) -> list[StoredVariable]:
        """Return the variables that an attribute lists. Only a grid mapping has some before a colon."""
        words = " ".join(
            map(str, text if isinstance(text, list) else [text or ""] if isinstance(text, str) else [])
        )
        words = words.replace(":", " ") if attribute == "grid_mapping" else words.replace(" :", ":")
        found = (self.find(group, w) or self.find(group, w.rpartition(":")[2]) for w in words.split())
        return list(filter(None, found))

    def is_text_length(self, variable: StoredVariable) -> bool:
        """Say whether the last dimension of a variable only counts the characters of strings."""
        if not variable.dims or (variable.group, str(variable.dims[-1])) in self._places:
            return False
        users = self._users[self.dims(variable)[-1]]
        return all(user.values.dtype == "S1" and user.dims[-1] == variable.dims[-1] for user in users)

    def coordinates(self, variable: StoredVariable) -> list[StoredVariable]:
        """Return those that xarray would attach to `variable`, and its grid mappings, nearest first."""
        group, dims = variable.group, frozenset(self.dims(variable))
        if (group, dims) not in self._fitting:
            axes = (self.find(group, str(dim)) for dim in variable.dims)
            inherited = [axis for axis in axes if axis and axis.group != group and axis.dims == (axis.name,)]
            keys = [(group,), *((group, dim) for dim in dims)]
            own = [coord for key in keys for coord in self._coords.get(key, ())]
            self._fitting[group, dims] = self._within(dims, own + inherited)
        if self._dataset.format == "xarray":
            return self._fitting[group, dims]
        named = (self.named(group, key, variable.attrs.get(key)) for key in ("coordinates", "grid_mapping"))
        return self._fitting[group, dims] + self._within(dims, (v for listed in named for v in listed))

    def _within(self, dims: frozenset[Dim], others: Iterable[StoredVariable]) -> list[StoredVariable]:
        is_raw = self._dataset.format != "xarray"
        return [
            other
            for other in others
            if dims.issuperset(self.dims(other))
            or (is_raw and dims.issuperset(self.dims(other)[:-1]) and self.is_text_length(other))
        ]

    def _describing(self, variable: StoredVariable) -> Iterator[StoredVariable]:
        for attribute, text in (variable.encoding | variable.attrs).items():
            if is_reference(attribute):
                yield from self.named(variable.group, attribute, text)
        # Some models write bounds without referring to them.
        for ending in ("bnds", "bounds"):
            if bounds := self._places.get((variable.group, f"{variable.name}_{ending}")):
                yield bounds

    def helpers(self) -> set[StoredVariable]:
        """Return the coordinates, their bounds, and whatever else an attribute refers to."""
        named = {other for v in self._dataset.variables for other in self._describing(v) if other is not v}
        axes = {variable for variable in self._dataset.variables if variable.dims == (variable.name,)}
        return named.union(axes, *self._coords.values(), *self._attached.values())

    def closure(self, variables: Iterable[StoredVariable]) -> set[StoredVariable]:
        """Return `variables` with all that they need, and all that this needs in turn."""
        found = set(variables)
        pending = list(found)
        while pending:
            variable = pending.pop()
            attached = (
                v for key in (variable.path, *self.dims(variable)) for v in self._attached.get(key, ())
            )
            new = {*self._describing(variable), *self.coordinates(variable), *attached} - found
            found |= new
            pending += new
        return found
