"""A data set as a NetCDF file, whose values are written block by block."""

import math
import posixpath
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from sketchtt._support.files import require_room_to_grow
from sketchtt._support.notices import warn_caller
from sketchtt._support.progress import Progress
from sketchtt.io.datasets.model import Dataset, StoredVariable
from sketchtt.io.netcdf.attributes import name_fill_value, write_attributes
from sketchtt.io.netcdf.library import call, locked, netcdf4
from sketchtt.io.netcdf.user_types import define
from sketchtt.io.writers.netcdf_blocks import blocks_for
from sketchtt.io.writers.netcdf_legal import as_netcdf

_PROBE_BYTES = 8 << 20
_SURELY_FITTING_BYTES = 1 << 30


def write_netcdf(dataset: Dataset, path: Path, progress: Progress, block_bytes: int) -> None:
    """Write `dataset` as its NetCDF file had it, or else in the nearest form that NetCDF-4 has.

    `progress` is advanced by the number of cells written.
    """
    netcdf4()
    if not dataset.format.startswith("NETCDF"):
        dataset = as_netcdf(dataset)
    # Trials go into other files, since the library deletes or keeps open one that it failed to write.
    if not _fits_format(dataset, path.parent):
        warn_caller(f"the data is too large for {dataset.format}, and is written as NETCDF4")
        dataset = replace(dataset, format="NETCDF4")
    if any(variable.encoding.get("blosc") for variable in dataset.variables):
        # The library's Blosc fails on a chunk that it cannot shrink.
        with TemporaryDirectory(prefix=".partial-", dir=path.parent) as folder, suppress(_LibraryError):
            _write(dataset, trial := Path(folder, "trial.nc"), progress, block_bytes)
            shutil.copyfile(trial, path)
            return
        warn_caller("Blosc failed on the data, so zlib takes its place")
        dataset = replace(dataset, variables=tuple(map(_without_blosc, dataset.variables)))
    _write(dataset, path, progress, block_bytes)


def _fits_format(dataset: Dataset, folder: Path) -> bool:
    """Appending can outgrow the offsets of NetCDF-3, whose rules the library knows best."""
    nbytes = sum(math.prod(variable.shape) * variable.values.dtype.itemsize for variable in dataset.variables)
    if not dataset.format.startswith("NETCDF3") or nbytes < _SURELY_FITTING_BYTES:
        return True
    with TemporaryDirectory(prefix=".partial-", dir=folder) as inner, suppress(_LibraryError):
        with _created(Path(inner, "trial.nc"), dataset.format) as root, locked():
            _define(root, dataset)
        return True
    return False


class _LibraryError(OSError):
    """The library failed, and not for lack of room."""


def _without_blosc(variable: StoredVariable) -> StoredVariable:
    changes = {"blosc": None, "zlib": True, "shuffle": True} if "blosc" in variable.encoding else {}
    return replace(variable, encoding=variable.encoding | changes)


def _write(dataset: Dataset, path: Path, progress: Progress, block_bytes: int) -> None:
    with _created(path, dataset.format) as root:
        with locked():
            targets = _define(root, dataset)
        for variable, (target, chunks, is_renamed) in zip(dataset.variables, targets, strict=True):
            # The lock is free while a block is computed, which may read another NetCDF file.
            for box, block in blocks_for(variable.values, chunks, block_bytes, path.parent):
                with locked():
                    # Assignment would pack, round and check what is already as it was stored.
                    target._put(block, [side.start for side in box], list(block.shape), [1] * len(box))
                progress.advance(block.size)
            if is_renamed:
                with locked():
                    name_fill_value(target)


@cache
def _file_class() -> type:
    """netCDF4 ends define mode after each definition, and a classic file then moves all its data."""
    return type("File", (netcdf4().Dataset,), {"_redef": lambda self: None, "_enddef": lambda self: None})


@contextmanager
def _created(path: Path, model: str) -> Iterator[Any]:
    try:
        with locked():
            root = _file_class()(path, "w", format=model)
        try:
            yield root
        except BaseException:
            with suppress(RuntimeError), locked():
                root._close(False)
            raise
        with locked():
            root.close()
    except (RuntimeError, OSError) as error:
        # The library reports a lack of room as an "HDF error", or as a lack of permission.
        require_room_to_grow(path, _PROBE_BYTES)
        if isinstance(error, OSError):
            raise
        raise _LibraryError(str(error)) from error


def _define(root: Any, dataset: Dataset) -> list[tuple[Any, list[int] | None, bool]]:
    """Write all but the cells. Return each variable, its chunks, and whether its fill value has to wait."""
    if dataset.format.startswith("NETCDF3"):
        root.set_fill_off()
    groups, types, targets = {"": root}, {}, []
    for path, group in dataset.groups.items():
        if path:
            groups[path] = groups[posixpath.dirname(path)].createGroup(posixpath.basename(path))
        for kind in group.encoding.get("types", ()):
            types[posixpath.join("/", path, kind["name"])] = define(groups[path], kind)
        for dim, length in group.dims.items():
            groups[path].createDimension(dim, None if dim in group.unlimited else length)
    for path, group in dataset.groups.items():
        write_attributes(groups[path], group.attrs, group.encoding, types)
    for variable in dataset.variables:
        target = _define_variable(groups[variable.group], variable, dataset, types)
        is_renamed = write_attributes(target, variable.attrs, variable.encoding, types)
        targets.append(
            (target, chunks if isinstance(chunks := target.chunking(), list) else None, is_renamed)
        )
    call("enddef", root._grpid)
    return targets


def _define_variable(group: Any, variable: StoredVariable, dataset: Dataset, types: Mapping[str, Any]) -> Any:
    encoding, dtype = variable.encoding, np.dtype(variable.values.dtype)
    options = _filters(encoding)
    if encoding.get("endian") == "big":
        options["endian"], dtype = "big", dtype.newbyteorder(">")
    if chunks := encoding.get("chunksizes"):
        owners = [dataset.groups[dataset.owner_of(variable.group, dim)] for dim in variable.dims]
        most = [
            math.inf if d in g.unlimited else g.dims[d] or 1
            for d, g in zip(variable.dims, owners, strict=True)
        ]
        options["chunksizes"] = list(map(min, chunks, most))
    kind = types.get(encoding.get("type", ""), str if dtype.kind == "O" else dtype)
    # Chunks are written whole, and a cache for each variable would add up. Its size cannot be 0.
    target = group.createVariable(variable.name, kind, variable.dims, chunk_cache=1, **options)
    if encoding.get("shuffle") and not encoding.get("zlib"):
        call("def_var_deflate", target._grpid, target._varid, 1, 0, 0)
    if encoding.get("no_fill") and dtype.kind != "O":
        call("def_var_fill", target._grpid, target._varid, 1, None)
    return target


def _filters(encoding: Mapping[str, Any]) -> dict[str, Any]:
    """Turn what netCDF4 says of a variable's filters into the arguments that ask for them."""
    options = {key: encoding.get(key, False) for key in ("shuffle", "fletcher32", "complevel")}
    if szip := encoding.get("szip"):
        coding = {"szip_coding": szip["coding"], "szip_pixels_per_block": szip["pixels_per_block"]}
        return options | coding | {"compression": "szip", "complevel": 1}
    if blosc := encoding.get("blosc"):
        return options | {"compression": blosc["compressor"], "blosc_shuffle": blosc["shuffle"]}
    return options | {"compression": next(filter(encoding.get, ("zlib", "zstd", "bzip2")), None)}
