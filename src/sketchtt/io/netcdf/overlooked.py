"""What other programs have put into a NetCDF-4 file through HDF5, and the NetCDF library passes over."""

import posixpath
from collections.abc import Container, Iterator
from pathlib import Path
from typing import Any

from sketchtt._support.optional import import_optional
from sketchtt.io.datasets.model import Dataset

# With those that begin with an underscore, these are the library's own.
_OF_SCALES = ("CLASS", "NAME", "DIMENSION_LIST", "REFERENCE_LIST")
# For a variable that has the name of a dimension, and is not its coordinate.
_PREFIX = "_nc4_non_coord_"


def overlooked_in(path: Path, dataset: Dataset) -> Iterator[tuple[str, str, str | None]]:
    """Yield the group and the name of each such variable, or of the owner of an attribute, with its name."""
    h5py = import_optional("h5py", "reading all of a NetCDF-4 file")
    variables = {variable.path: variable for variable in dataset.variables}
    with h5py.File(path) as file:
        for place, group in dataset.groups.items():
            stored = file[place or "/"]
            yield from ((place, "", attribute) for attribute in _attributes(stored, group.attrs))
            for member, item in stored.items():
                if not isinstance(item, h5py.Dataset):
                    continue
                name = member.removeprefix(_PREFIX)
                if (variable := variables.get(posixpath.join(place, name))) is None:
                    if name not in group.dims:
                        yield place, name, None
                # The library takes floats of 2 or 16 bytes for strings, and crashes on reading them.
                elif variable.values.dtype.hasobject and item.id.get_type().get_class() == h5py.h5t.FLOAT:
                    yield place, name, None
                elif "unreadable" not in variable.encoding:
                    yield from ((place, name, attribute) for attribute in _attributes(item, variable.attrs))


def _attributes(item: Any, known: Container[str]) -> list[str]:
    return [name for name in item.attrs if not (name in known or name in _OF_SCALES or name.startswith("_"))]
