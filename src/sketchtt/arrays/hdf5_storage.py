"""The parts of HDF5 datasets that lie in other files. HDF5 reads one that is gone as fill values."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import psutil

from sketchtt._support.optional import import_optional
from sketchtt._support.printable import printable_errors
from sketchtt.arrays.kinds import is_a

# A file need not hold the name of its filter.
_FILTERS = {307: "bzip2", 32001: "Blosc", 32004: "LZ4", 32013: "ZFP", 32015: "Zstandard", 32026: "Blosc2"}


@printable_errors()
def require_readable(array: Any) -> None:
    """Raise if `array` reads an HDF5 dataset that lacks a source, an external file or a filter."""
    # xarray nests lazy wrappers around the array of its backend.
    while is_a(array, "xarray"):
        if hasattr(type(array), "get_array"):
            array = array.get_array()
        elif is_a(array, "xarray", "DataArray", "Variable"):
            array = getattr(array, "variable", array)._data
        else:
            array = getattr(array, "array", None)
    if is_a(array, "h5netcdf", "BaseVariable"):
        array = array._h5ds
    if is_a(array, "h5py", "Dataset"):
        h5py = import_optional("h5py", "reading HDF5")
        _require_filters(h5py, array)
        _require_parts(h5py, array, set())
    elif is_a(array, "netCDF4", "Variable") and _may_lie_elsewhere(array):
        path = array.group().filepath()
        h5py = import_optional("h5py", f"checking that no part of {array.name} in {path} is missing")
        # A file that is locked for writing does not open.
        with suppress(OSError, KeyError), h5py.File(path, "r") as file:
            _require_parts(h5py, file[array.group().path][array.name], set())


def linked_files(file: Any) -> Iterator[str]:
    """Yield the files that the links, virtual datasets and external storage of an open HDF5 `file` name."""
    h5py = import_optional("h5py", "reading HDF5")
    links: dict[str, Any] = {}
    file.visititems_links(links.__setitem__)
    for name, link in links.items():
        if isinstance(link, h5py.ExternalLink):
            prefixes = os.environ.get("HDF5_EXT_PREFIX", "").split(os.pathsep)
            yield from _first_file(_places(link.filename, file.filename, prefixes))
        elif isinstance(link, h5py.HardLink) and isinstance(dataset := file[name], h5py.Dataset):
            yield from (path for path, _, _ in _external_files(dataset))
            for source, _ in _sources(h5py, dataset) if dataset.is_virtual else ():
                yield from _first_file(_places(source, file.filename, _virtual_prefixes(dataset)))


def _first_file(paths: list[str]) -> list[str]:
    return list(filter(os.path.isfile, paths))[:1]


def _may_lie_elsewhere(variable: Any) -> bool:
    """netCDF4 calls a virtual dataset and one in external storage contiguous, and tells no more."""
    group = variable.group()
    is_hdf5 = group.data_model.startswith("NETCDF4") and os.path.isfile(group.filepath())
    return is_hdf5 and variable.chunking() == "contiguous"


def _require_filters(h5py: Any, dataset: Any) -> None:
    properties = dataset.id.get_create_plist()
    for place in range(properties.get_nfilters()):
        number, _, _, name = properties.get_filter(place)
        if h5py.h5z.filter_avail(number) or not dataset.id.get_num_chunks():
            continue
        if dataset.id.get_chunk_info(0).filter_mask >> place & 1:  # the writer skipped it too
            continue
        title = _FILTERS.get(number) or name.decode(errors="replace").partition(";")[0] or "unnamed"
        purpose = f"the HDF5 filter {number} ({title}) of {dataset.name} in {dataset.file.filename}"
        import_optional("hdf5plugin", purpose)
        if not h5py.h5z.filter_avail(number):
            raise ValueError(f"{purpose} is not in hdf5plugin; put its plugin on HDF5_PLUGIN_PATH")


def _require_parts(h5py: Any, dataset: Any, seen: set[tuple[str, str]]) -> None:
    _require_external_files(dataset)
    if not dataset.is_virtual:
        return
    subject = f"the virtual dataset {dataset.name} in {dataset.file.filename}"
    for (file_name, name), ends in _sources(h5py, dataset).items():
        file = dataset.file if file_name == "." else _open_source(h5py, dataset, file_name)
        if file is None:
            raise ValueError(f"{subject} needs the file {file_name}, which is missing or cannot be opened")
        if not isinstance(source := file.get(name), h5py.Dataset):
            link = file.get(name, getlink=True)
            target = f", a link to {link.filename}" if isinstance(link, h5py.ExternalLink) else ""
            raise ValueError(
                f"{subject} needs the dataset {name} in {file.filename}{target}, which is missing"
            )
        if any(end >= length for last in ends for end, length in zip(last, source.shape, strict=False)):
            raise ValueError(
                f"{subject} needs more of {name} in {file.filename} than its shape {source.shape}"
            )
        if (key := (os.path.realpath(source.file.filename), source.name)) not in seen:
            seen.add(key)
            _require_filters(h5py, source)
            _require_parts(h5py, source, seen)


def _external_files(dataset: Any) -> list[tuple[str, int, int]]:
    """Return the path, the offset and the size of each stretch of external storage."""
    prefix = os.fsdecode(dataset.id.get_access_plist().get_efile_prefix())
    return [(os.path.join(prefix, name), offset, size) for name, offset, size in dataset.external or ()]


def _require_external_files(dataset: Any) -> None:
    remaining = dataset.nbytes
    for path, offset, size in _external_files(dataset):
        used = min(size, remaining)
        remaining -= used
        if used and not (os.path.isfile(path) and os.path.getsize(path) >= offset + used):
            raise ValueError(
                f"the dataset {dataset.name} in {dataset.file.filename} is stored in the file {path}, "
                f"which is missing or shorter than {offset + used} bytes"
            )


def _sources(h5py: Any, dataset: Any) -> dict[tuple[str, ...], list[tuple[int, ...]]]:
    """Map the file and the name of each source to the last cells of the parts that are taken from it."""
    properties = dataset.id.get_create_plist()
    sources: dict[tuple[str, ...], list[tuple[int, ...]]] = {}
    for mapping in range(properties.get_virtual_count()):
        target = properties.get_virtual_vspace(mapping)
        if target.get_select_type() == h5py.h5s.SEL_NONE:
            continue
        names = properties.get_virtual_filename(mapping), properties.get_virtual_dsetname(mapping)
        # In a name, %b is the number of a block that repeats without limit, and %% is a percent sign.
        pieces = [name.split("%%") for name in names]
        blocks = 1
        if any("%b" in piece for parts in pieces for piece in parts):
            start, stride, count, _ = target.get_regular_hyperslab()
            axis = count.index(h5py.h5s.UNLIMITED)
            blocks = math.ceil((dataset.shape[axis] - start[axis]) / stride[axis])
        part = properties.get_virtual_srcspace(mapping)
        is_bounded = part.get_select_type() == h5py.h5s.SEL_HYPERSLABS and not (
            part.is_regular_hyperslab() and h5py.h5s.UNLIMITED in sum(part.get_regular_hyperslab(), ())
        )
        for block in range(blocks):
            key = tuple("%".join(piece.replace("%b", str(block)) for piece in parts) for parts in pieces)
            sources.setdefault(key, []).append(part.get_select_bounds()[1] if is_bounded else ())
    return sources


def _open_source(h5py: Any, dataset: Any, name: str) -> Any:
    """Open the first file that HDF5 would find for the source `name`, or return ``None``."""
    home = dataset.file
    origin = home.filename
    if home.driver == "fileobj":  # HDF5 would take the same file object for every source
        return None
    if home.driver == "sec2" and not os.path.exists(origin):
        # The working folder has changed since the file was opened by a relative name.
        paths = {file.fd: file.path for file in psutil.Process().open_files()}
        origin = paths.get(home.id.get_vfd_handle(), origin)
    flags = h5py.h5f.ACC_RDONLY | home.id.get_intent() & h5py.h5f.ACC_SWMR_READ
    for path in _places(name, origin, _virtual_prefixes(dataset)):
        with suppress(OSError):
            return h5py.File(h5py.h5f.open(os.fsencode(path), flags, home.id.get_access_plist()))
    return None


def _virtual_prefixes(dataset: Any) -> list[str]:
    own = os.fsdecode(dataset.id.get_access_plist().get_virtual_prefix())
    return [*os.environ.get("HDF5_VDS_PREFIX", "").split(os.pathsep), own]


def _places(name: str, origin: str, prefixes: list[str]) -> list[str]:
    """Return where HDF5 seeks the file that the file `origin` calls `name`, in its order."""
    folders = [*prefixes, os.path.dirname(origin), os.curdir, os.path.dirname(os.path.realpath(origin))]
    first, relative = ([name], os.path.basename(name)) if os.path.isabs(name) else ([], name)
    return [*first, *(os.path.join(folder, relative) for folder in folders if folder)]
