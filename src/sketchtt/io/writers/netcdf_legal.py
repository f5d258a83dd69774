"""A data set from elsewhere, in the names, types and attributes that NetCDF-4 allows."""

import itertools
import math
import re
import unicodedata
from collections.abc import Container, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sketchtt.io.cf.encoding import cf_encoded
from sketchtt.io.datasets.mapped import chunks_of
from sketchtt.io.datasets.model import Dataset, Group, StoredVariable
from sketchtt.io.datasets.references import REFERENCES, References, is_reference
from sketchtt.io.datasets.roles import references_of
from sketchtt.io.writers.netcdf_user_types import WIDENED, UserTypes

_CHUNK_CELLS = 1 << 20
# NetCDF allows 256 bytes. The rest is for telling equal names apart.
_LONGEST_NAME = 240
# The library keeps these for itself.
_RESERVED = re.compile(
    r"_(NCProperties|Netcdf4.*|IsNetcdf4|SuperblockVersion|Format|Codecs|ARRAY_DIMENSIONS|nc3_strict|nczarr.*)"
    r"|CLASS|NAME|DIMENSION_LIST|REFERENCE_LIST"
)
_FILTERS = ("zlib", "zstd", "bzip2", "szip", "blosc", "shuffle", "fletcher32", "complevel")


def as_netcdf(dataset: Dataset) -> Dataset:
    """Return what reading the NetCDF form of `dataset` would give."""
    # Names go first, because encoding lists them with spaces in between.
    encoded = cf_encoded(_renamed(dataset))
    groups = {
        path: replace(group, attrs=_attributes(group.attrs), encoding={})
        for path, group in encoded.groups.items()
    }
    names = [name for path, group in groups.items() for name in (path, *group.dims)]
    types = UserTypes([*names, *(variable.name for variable in encoded.variables)])
    variables = tuple(_variable(variable, types) for variable in encoded.variables)
    root = replace(groups[""], encoding={"types": list(types.types.values())})
    return Dataset(variables, groups | {"": root}, "NETCDF4")


def _renamed(dataset: Dataset) -> Dataset:
    groups, references = dataset.groups, references_of(dataset)
    listed = [name for group in groups.values() for name in (*group.dims, *group.encoding.get("coords", ()))]
    folders = [name for path in groups if path for name in path.split("/")]
    names = _legal_names([*listed, *(variable.name for variable in dataset.variables), *folders], set(listed))
    paths = {path: "/".join(names[name] for name in path.split("/")) if path else "" for path in groups}
    variables = [
        replace(
            variable,
            name=names[variable.name],
            dims=tuple(names[dim] for dim in variable.dims),
            attrs=_referring(variable, names, references if groups[""].encoding.get("is_array") else None),
            group=paths[variable.group],
        )
        for variable in dataset.variables
    ]
    renamed = {
        paths[path]: Group(
            {names[dim]: length for dim, length in group.dims.items()},
            tuple(names[dim] for dim in group.unlimited),
            group.attrs,
            group.encoding | {"coords": [names[name] for name in group.encoding.get("coords", ())]},
        )
        for path, group in groups.items()
    }
    return Dataset(tuple(variables), renamed, dataset.format)


def _referring(
    variable: StoredVariable, names: Mapping[Any, str], whole: References | None
) -> dict[str, Any]:
    """Rename what attributes refer to. Given the `whole` of a lone array, drop references that it lacks."""
    attrs = dict(variable.attrs)
    for name, text in variable.attrs.items():
        if is_reference(name) and isinstance(text, str):
            words = [word for word in text.split() if not word.endswith(":")]
            if whole and name in REFERENCES and not all(whole.find(variable.group, word) for word in words):
                del attrs[name]
            else:
                attrs[name] = re.sub(r"\S+", lambda word: names.get(word[0], word[0]), text)
    # Labels may have a fill value that marks no gaps.
    if variable.conventions and not variable.conventions.fills:
        attrs.pop("_FillValue", None)
    return attrs


def _variable(variable: StoredVariable, types: UserTypes) -> StoredVariable:
    dtype, given = np.dtype(variable.values.dtype), variable.encoding
    try:
        values, user_type = types.fitted(variable.values)
    except TypeError as error:
        raise ValueError(f"NetCDF has no type for {variable.path!r}, which holds {error}") from None
    # Unless filling is off, netCDF4 takes a byte of 255 or -127 for a gap.
    encoding = {"no_fill": True} | {key: given[key] for key in _FILTERS if given.get(key)}
    if given.get("compression") in ("gzip", "zlib", "zstd", "bzip2"):
        encoding[given["compression"].replace("gzip", "zlib")] = True
    if encoding.keys() & {"zlib", "zstd", "bzip2"}:
        encoding = {"complevel": 4, "shuffle": given.get("shuffle", "zlib" in encoding)} | encoding
    encoding = ({} if dtype.kind == "O" else encoding) | {"type": user_type}
    tiles, chunks = chunks_of(values), given.get("chunksizes")
    if len(chunks or ()) == len(variable.dims):
        encoding["chunksizes"] = chunks
    elif tiles and tiles != variable.shape and all(variable.shape):
        # HDF5 would read and rewrite the stretches between the rows of a block.
        encoding["chunksizes"] = _chunks_within(tiles)
    exact = {"stored_attrs": {"_FillValue": {"type": "string"}}} if dtype.kind == "O" else {}
    return replace(variable, values=values, attrs=_attributes(variable.attrs), encoding=encoding | exact)


def _chunks_within(tile: tuple[int, ...]) -> list[int]:
    """Return chunks of a few megabytes, of which a whole number make a tile."""
    sides = list(tile)
    for axis in range(len(sides) - 1):
        sides[axis] = 1 if math.prod(sides) > _CHUNK_CELLS else sides[axis]
    return sides


def _legal(name: Any) -> str:
    """NetCDF takes no slashes or control codes in a name, and no space at either end."""
    composed = unicodedata.normalize("NFC", str(name))
    short = composed.encode(errors="replace")[:_LONGEST_NAME].decode(errors="ignore")
    return re.sub(r"[/\x00-\x1f\x7f]|^[^\w]|\s$", "_", short) or "_"


def _legal_names(given: Iterable[Any], unspaced: Container[Any] = ()) -> dict[Any, str]:
    """Map names to distinct legal ones. Those that are legal already stay."""
    wanted = {name: re.sub(r"\s", "_", _legal(name)) if name in unspaced else _legal(name) for name in given}
    names = {name: legal for name, legal in wanted.items() if legal == name}
    taken = set(names)
    for name, legal in wanted.items():
        if name not in names:
            free = (legal + (f"_{number}" if number > 1 else "_" * number) for number in itertools.count())
            names[name] = next(other for other in free if other not in taken)
            taken.add(names[name])
    return names


def _attributes(attrs: Mapping[str, Any]) -> dict[str, Any]:
    kept = {
        name: value
        for name, value in attrs.items()
        if value is not None and not _RESERVED.fullmatch(str(name))
    }
    names = _legal_names(kept)
    return {names[name]: _attribute(value) for name, value in kept.items()}


def _attribute(value: Any) -> Any:
    if isinstance(value, str | bytes):
        return value
    try:
        array = np.asarray(value)
    except ValueError:
        return str(value)
    if array.dtype.kind in "biuf" and array.dtype.itemsize <= 8:
        return array.ravel().astype(WIDENED.get(array.dtype.str[1:], array.dtype))
    is_text = array.ndim <= 1 and all(isinstance(item, str) for item in array.flat)
    return array.tolist() if is_text else str(value)
