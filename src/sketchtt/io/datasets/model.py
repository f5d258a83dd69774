"""A data set as its file stored it: groups, dimensions, variables and attributes, with nothing decoded."""

import posixpath
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sketchtt.arrays import Conventions


@dataclass(frozen=True, eq=False)
class StoredVariable:
    """Cells of any NumPy type in this machine's byte order, with what describes them.

    `values` is an ndarray, a Dask array, or has ``shape``, ``dtype`` and perhaps ``chunks``, and gives a bare
    ndarray for a tuple of slices. Its cells may be objects, such as strings, that labels can hold.
    """

    name: Any
    # Each is a dimension of the variable's group, or of the nearest one above it.
    dims: tuple[Any, ...]
    values: Any
    attrs: dict[str, Any] = field(default_factory=dict)
    # How it lay in its file or its library, in values that labels can hold: chunks, filters and the like.
    encoding: dict[str, Any] = field(default_factory=dict)
    # What the cells stand for. It is ``None`` unless they are numbers.
    conventions: Conventions | None = None
    # The path of its group, without a slash at either end.
    group: str = ""

    @property
    def path(self) -> str:
        """The name by which users know it, such as ``"T"`` or ``"model/sst"``."""
        return posixpath.join(self.group, str(self.name)) if self.group else str(self.name)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(int, self.values.shape))

    @property
    def itemsize(self) -> int:
        """The bytes of a cell in its file. A reader may widen `values` to make room for a fill value."""
        return np.dtype(self.encoding.get("cell_type", self.values.dtype)).itemsize


@dataclass(frozen=True)
class Group:
    """The lengths of a group's own dimensions, the names of those that may grow, and its attributes."""

    dims: dict[Any, int] = field(default_factory=dict)
    unlimited: tuple[Any, ...] = ()
    attrs: dict[str, Any] = field(default_factory=dict)
    # As for a variable.
    encoding: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Dataset:
    """Variables in their file's order, and groups by their paths, parents first. The root's path is empty."""

    variables: tuple[StoredVariable, ...]
    groups: dict[str, Group]
    # NetCDF's data model, such as "NETCDF4_CLASSIC"; or "xarray", "Zarr", "HDF5", "TIFF", "NIfTI" or "ENVI".
    format: str
    # The path of the variable that the whole stands for, as a DataArray does for its coordinates.
    main: str | None = None

    def owner_of(self, group: str, dim: Any) -> str:
        """Return the group that defines the dimension which `group` knows as `dim`."""
        while group and dim not in self.groups[group].dims:
            group = posixpath.dirname(group)
        return group
