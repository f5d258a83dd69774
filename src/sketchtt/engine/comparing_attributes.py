"""The groups, dimensions and attributes of an original against those of a file."""

from collections.abc import Iterator, Mapping
from typing import Any

from sketchtt.io.datasets.model import Dataset
from sketchtt.labels.coding import are_equal

# The rest of an encoding says only how the cells lay in their file.
_MEANINGFUL = {
    "page_tags": "the tags of its pages",
    "photometric": "its kind of colours",
    "types": "its types",
}


def faults_of_groups(original: Dataset, stored: Dataset, own: Mapping[str, Any]) -> Iterator[str]:
    used = {(original.owner_of(each.group, dim), dim) for each in original.variables for dim in each.dims}
    for path, group in original.groups.items():
        subject = f"the group {path!r}" if path else "the file"
        if path not in stored.groups:
            yield f"{subject} is absent"
            continue
        kept = stored.groups[path]
        # Those in use show in the shapes of their variables.
        for dim, length in group.dims.items():
            if (path, dim) not in used and kept.dims.get(dim) != length:
                yield f"{subject} lacks the dimension {dim!r} of length {length}"
        yield from faults_of_attributes(group.attrs, kept.attrs | own.get(f"{path}/", {}), subject)
        if original.format == stored.format:
            yield from faults_of_form(group.encoding, kept.encoding, subject)


def faults_of_form(given: Mapping[str, Any], kept: Mapping[str, Any], subject: str) -> Iterator[str]:
    for name in differing({name: given[name] for name in _MEANINGFUL if name in given}, kept):
        yield f"{subject} differs in {_MEANINGFUL[name]}"


def faults_of_attributes(given: Mapping[str, Any], kept: Mapping[str, Any], subject: str) -> Iterator[str]:
    for name in differing(given, kept):
        yield f"{subject} {'has another value in' if name in kept else 'lacks'} the attribute {name!r}"


def differing(given: Mapping[Any, Any], kept: Mapping[str, Any]) -> dict[str, Any]:
    """Return the attributes that were not `kept`."""
    return {
        str(name): value
        for name, value in given.items()
        if str(name) not in kept or not are_equal(value, kept[str(name)])
    }
