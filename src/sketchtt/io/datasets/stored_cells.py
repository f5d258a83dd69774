"""What the readers of formats other than NetCDF share, to put their arrays into a `Dataset`."""

import zlib
from collections.abc import Callable, Container
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from sketchtt._support.printable import printable_errors
from sketchtt.arrays import Conventions
from sketchtt.io.datasets.model import Dataset, Group, StoredVariable
from sketchtt.io.notices import warn_about

# For the array of a format that gives it no name.
UNNAMED = "data"


@dataclass(frozen=True, eq=False)
class StoredCells:
    """An array that is `read` when it is indexed, and converted to `dtype`."""

    read: Callable[[Any], Any]
    shape: tuple[int, ...]
    dtype: np.dtype
    path: Path
    chunks: tuple[int, ...] | None = None
    order: str = "C"

    @printable_errors()
    def __getitem__(self, index: Any) -> np.ndarray:
        try:
            return np.asarray(self.read(index), self.dtype)
        except (OSError, EOFError, zlib.error) as error:
            raise ValueError(f"cannot read {self.path}, which may be damaged: {error}") from error

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[...], dtype)


def lone_array(
    format: str, main: StoredVariable, coords: list[StoredVariable], header: dict[str, Any]
) -> Dataset:
    """Return the data set of a file that holds one array."""
    root = Group(dict(zip(main.dims, main.shape, strict=True)), attrs=header)
    main = replace(main, encoding={"name": None})  # for its labels
    return Dataset((*coords, main), {"": root}, format, main.path)


def coordinate(name: str, dim: str, values: np.ndarray, attrs: dict[str, Any]) -> StoredVariable:
    """Return a variable that labels the slices along `dim`."""
    conventions = Conventions(values.dtype) if values.dtype.kind in "iuf" else None
    return StoredVariable(name, (dim,), values, attrs, conventions=conventions)


def shared_dim(dims: dict[str, int], name: str, length: int, taken: Container[str] = ()) -> str:
    """Add a dimension to `dims`, with its length after its `name` if that is `taken` or of another length."""
    while name in taken or dims.setdefault(name, length) != length:
        name += f"_{length}"
    return name


def cf_attributes(conventions: Conventions) -> dict[str, Any]:
    """Say in NetCDF's terms what `conventions` say about packing and the first fill value."""
    fills = [gap.value for gap in conventions.gaps if gap.test not in (np.less, np.greater)]
    return {**conventions.packing, **({"_FillValue": conventions.dtype.type(fills[0])} if fills else {})}


def warn_of_scaling(path: Path, names: list[str]) -> None:
    """Say that the factors and offsets with these `names`, if any, are not applied."""
    if names:
        without = " or ".join(names)
        warn_about(path, f"the numbers are read as stored, without {without}, and errors are in stored units")


def as_text(data: bytes) -> str | np.ndarray:
    """Return an attribute's bytes as text if they are UTF-8, and otherwise as numbers."""
    try:
        if b"\0" not in data.rstrip(b"\0"):
            return data.rstrip(b"\0").decode()
    except UnicodeDecodeError:
        pass
    return np.frombuffer(data, np.uint8)
