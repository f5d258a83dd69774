"""New steps for the variables of a file, coded with the goals that it records."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from sketchtt.arrays import Missing
from sketchtt.arrays.attributes import has_time_units
from sketchtt.engine.comparing_attributes import differing
from sketchtt.engine.datasets import about, encode_stored
from sketchtt.engine.encode import Means, encode
from sketchtt.engine.tiles import tiles_of_variable
from sketchtt.engine.verifying import compare_cells
from sketchtt.io.cf.conforming import conformed
from sketchtt.io.datasets.mapped import whole
from sketchtt.io.datasets.model import Dataset, StoredVariable
from sketchtt.io.small_files.coded_cells import coded_cells
from sketchtt.io.small_files.description import differences_to_bytes
from sketchtt.io.small_files.reading import as_described, dataset_in, labels_of_array
from sketchtt.io.variable import Variable
from sketchtt.stt.container import Container, Joined
from sketchtt.stt.file import File, parse
from sketchtt.stt.reading import TileReader
from sketchtt.stt.request import Request, request_in


class Addition(NamedTuple):
    """A new part and its axis by the number of each variable that grows, and the attributes that differ."""

    parts: dict[int, tuple[Container, int]]
    description: bytes = b""


def steps_of_array(file: File, new: Variable, dim: Any, means: Means) -> Addition:
    """Continue a file that has no description."""
    (array,), labels = file.arrays, labels_of_array(file)
    shape, dtype = array.header.shape, array.header.dtype
    axis = labels.dims.index(dim) if labels and dim in labels.dims else 0 if dim is None else dim
    if str(axis) not in map(str, range(-len(shape), len(shape))):
        raise ValueError(f"dim must be the number of one of its {len(shape)} axes, not {dim!r}")
    axis = int(axis) % len(shape)
    if labels and any(labels.dims[axis] in along for along in labels.coord_dims.values()):
        raise ValueError("its coordinates cannot grow; compress an xarray object or a NetCDF file")
    if new.labels is not None and new.labels != labels:
        raise ValueError("the new data has other labels")
    request = _request(array, axis, Missing())
    tiles = tiles_of_variable(
        new, request.chunks if len(getattr(new.values, "shape", shape)) == len(shape) else None, means.reading
    )
    _require_fitting(tiles.shape, shape, axis)
    if tiles.dtype != dtype:
        raise TypeError(f"the new data has the type {tiles.dtype}, not {dtype}")
    return Addition({0: (encode(tiles, request, means), axis)})


def steps_of_dataset(
    file: File, new: Dataset, dim: Any, missing: Mapping[StoredVariable, Missing], means: Means
) -> Addition:
    """Continue the variables that have `dim`. The others must equal those that are stored."""
    stored = dataset_in(file)
    dim, given = _growing_dim(stored, dim), {each.path: each for each in new.variables}
    if extra := sorted(given.keys() - {each.path for each in stored.variables}):
        raise ValueError(
            f"it has no variable {extra[0]!r}, which would be lost; set key, or drop the variable"
        )
    used = {name for each in new.variables for name in each.dims}
    if extra := sorted(new.groups.keys() - stored.groups.keys()):
        raise ValueError(f"it has no group {extra[0]!r}, which would be lost")
    if extra := [
        name
        for path, group in new.groups.items()
        for name in group.dims.keys() - used - stored.groups[path].dims.keys()
    ]:
        raise ValueError(f"it has no dimension {extra[0]!r}, which would be lost")
    differences = {
        f"{path}/": differing(group.attrs, stored.groups[path].attrs) for path, group in new.groups.items()
    }
    growing: dict[int, tuple[StoredVariable, Request, int]] = {}
    for number, old in enumerate(stored.variables):
        if (variable := given.get(old.path)) is None:
            if dim in old.dims:
                raise ValueError(f"the new data lacks the variable {old.path!r}")
            continue
        if old.dims.count(dim) > 1:
            raise ValueError(f"{old.path!r} cannot grow, since it has the dimension {dim!r} twice")
        if dim in old.dims and dim not in variable.dims:
            raise ValueError(
                f"the new {old.path!r} lacks {dim!r}; select one step with a list, as in isel({dim}=[0])"
            )
        differences[old.path] = differing(variable.attrs, old.attrs)
        rule, variable = missing.get(variable, Missing()), conformed(variable, new, as_described(old), stored)
        if dim in old.dims:
            axis = old.dims.index(dim)
            with about(old):
                _require_fitting(variable.shape, old.shape, axis)
                growing[number] = variable, _request(old.values.array, axis, rule), axis
        elif fault := compare_cells(variable, old.values.array, rule, means.reading)[1]:
            raise ValueError(
                f"the stored {old.path!r} has no dimension {dim!r}, and against the new one it {fault}"
            )
    _refuse_repeat(file, {n: each for n, (each, request, _) in growing.items() if request.is_exact}, dim)
    parts = {
        number: (encode_stored(variable, request, means), axis)
        for number, (variable, request, axis) in growing.items()
    }
    return Addition(
        parts, differences_to_bytes({path: attrs for path, attrs in differences.items() if attrs})
    )


def _growing_dim(stored: Dataset, dim: Any) -> Any:
    dims = list(dict.fromkeys(dim for each in stored.variables for dim in each.dims))
    grown = {
        each.dims[each.values.array.axis] for each in stored.variables if len(each.values.array.parts) > 1
    }
    usual = grown or {dim for group in stored.groups.values() for dim in group.unlimited if dim in dims}
    if dim is None and len(usual) == 1:
        return usual.pop()
    if dim not in dims:
        raise ValueError(f"dim must be one of its dimensions {dims}, not {dim!r}")
    if grown - {dim}:
        raise ValueError(f"it has grown along {grown.pop()!r}, and can grow along no other dimension")
    return dim


def _require_fitting(shape: tuple[Any, ...], old: tuple[int, ...], axis: int) -> None:
    if len(shape) != len(old) or any(
        k != axis and n != m for k, (n, m) in enumerate(zip(shape, old, strict=True))
    ):
        wanted = ", ".join("any" if k == axis else str(length) for k, length in enumerate(old))
        raise ValueError(f"the new data has the shape {shape}, not ({wanted})")


def _request(array: Joined, axis: int, missing: Missing) -> Request:
    if (request := request_in(array.parts[0])) is None:
        raise ValueError("it records no goal; compress its original again")
    if len(array.parts) > 1 and axis != array.axis:
        raise ValueError(f"it has grown along axis {array.axis}, and can grow along no other")
    if request.target.limits is not None and request.target.limits.shape[axis] > 1:
        raise ValueError("its max_error varies along that dimension, and so says nothing of new steps")
    return request._replace(missing=missing or request.missing)


def _refuse_repeat(file: File, exact: Mapping[int, StoredVariable], dim: Any) -> None:
    """After a kill the same commands are run again, though some have succeeded.

    A step is known by its coordinate, its times and its text. One that is later than both ends of the file is
    new, which spares reading the rest.
    """
    labels = {number: whole(coded_cells(each)) for number, each in exact.items() if _is_label(each, dim)}
    coordinate = next((number for number in labels if exact[number].name == dim), None)
    if coordinate is not None and labels[coordinate].dtype.kind in "iuf":
        ends = TileReader(file.arrays[coordinate], fill=0)[:]
        if not (ends.size and labels[coordinate].size) or labels[coordinate].min() > ends.max():
            return
    arrays = parse(file.arrays[0].parts[0].store, file.name).arrays if labels else ()
    held = _steps([TileReader(arrays[number], fill=0)[...] for number in labels])
    # Without a coordinate, the labels must first have shown that they differ from step to step.
    if (coordinate is not None or len(set(held)) == len(held) > 1) and set(held) & set(
        _steps(labels.values())
    ):
        raise ValueError(f"it already holds one of the new steps along {dim!r}")


def _is_label(variable: StoredVariable, dim: Any) -> bool:
    if variable.values.dtype.kind == "S":
        return variable.dims[0] == dim and len(variable.dims) <= 2
    is_time = has_time_units(variable.attrs)
    return variable.dims == (dim,) and (variable.name == dim or is_time or variable.conventions is None)


def _steps(labels: Iterable[np.ndarray]) -> list[tuple[str, ...]]:
    return list(zip(*([repr(step) for step in cells.tolist()] for cells in labels), strict=True))
