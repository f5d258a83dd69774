"""TIFF pictures and stacks, through tifffile."""

import bisect
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sketchtt._support.files import in_temporary_folder
from sketchtt._support.optional import import_optional
from sketchtt._support.tiling import tile
from sketchtt.arrays.conventions import fits_integer_type
from sketchtt.io.datasets.stored_cells import UNNAMED, warn_of_scaling
from sketchtt.io.selection import choose_key, require_room
from sketchtt.io.tiff.checks import (
    linked_names,
    refuse_lost_pages,
    refuse_lost_planes,
    warn_of_unwritten_tiles,
)
from sketchtt.io.tiff.tags import gdal_scaling

# With its number, the name of a series among several.
SERIES = "series_"
_GDAL_NODATA = 42113
_BLOCK_CELLS = 1 << 22


def read_tiff(path: Path, key: str | int | None = None) -> NDArray[Any]:
    """Return one series with its axes as stored, pages first. Contiguous data is memory-mapped.

    The result is a masked array if some cell equals the file's no-data value, or lies under its mask.
    """
    with import_optional("tifffile", "reading TIFF").TiffFile(path) as file:
        images = find_images(path, file, key)
        parts = images[choose_key({name: shape_of(parts) for name, parts in images.items()}, None)]
        warn_of_scaling(path, list(gdal_scaling(parts[0].keyframe)))
        return mask_gaps(read_cells(path, parts), parts, masks_of(file, parts))


def files_of_set(path: Path) -> list[Path]:
    """Return the files of the OME-TIFF set that `path` belongs to."""
    with import_optional("tifffile", "reading TIFF").TiffFile(path) as file:
        return [path.parent / name for name in linked_names(file)]


def find_images(path: Path, file: Any, key: str | int | None) -> dict[str, list[Any]]:
    """Return the series that make each image, by its key. Masks and previews count only if `key` says so."""
    refuse_lost_pages(file)
    series = {str(place): part for place, part in enumerate(file.series)}
    key = None if key == UNNAMED else key
    if key is not None:
        name = choose_key({name: part.shape for name, part in series.items()}, str(key).removeprefix(SERIES))
        series = {name: series[name]}
    series = {name: part for name, part in series.items() if not is_aid(part.keyframe)} or series
    parts = list(series.values())
    if parts:
        refuse_lost_planes(path, file, parts, whole_file=key is None)
    # A stack that was appended page by page counts as many series.
    if len({(part.shape, part.dtype) for part in parts}) == 1 and all(len(part.pages) == 1 for part in parts):
        return {next(iter(series)): parts}
    return {name: [part] for name, part in series.items()}


def shape_of(parts: list[Any]) -> tuple[int, ...]:
    """Return the shape of the image that these series make."""
    return tuple(parts[0].shape) if len(parts) == 1 else (len(parts), *parts[0].shape)


def read_cells(path: Path, parts: list[Any]) -> NDArray[Any]:
    """Return the numbers of an image as they are stored."""
    if len(parts) == 1 and (series := parts[0]).dataoffset is not None:
        # A series of an OME-TIFF set may lie in another file than `path`.
        owner = series.keyframe.parent
        dtype = series.dtype.newbyteorder(owner.byteorder)
        return np.memmap(owner.filehandle.path, dtype, "r", series.dataoffset, series.shape)
    require_room(path, shape_of(parts), parts[0].dtype)
    for series in parts:
        if (no_data := no_data_value(series)) is not None:
            series.keyframe.nodata = no_data  # fills unwritten tiles; tifffile takes some large values for 0
        # GDAL leaves out the tiles of a mask that hide everything.
        elif series.dataoffset is None and not series.keyframe.is_mask:
            warn_of_unwritten_tiles(path, series)
    return _decode(parts[0]) if len(parts) == 1 else np.stack(list(map(_decode, parts)))


def masks_of(file: Any, parts: list[Any]) -> dict[int, Any]:
    """Map the places of an image's pages to their masks, each of which follows its page or hangs from it."""
    masks = [
        page
        for series in file.series
        if series.keyframe.is_mask and not series.keyframe.is_reduced and not parts[0].keyframe.is_mask
        for page in series.pages
    ]
    if not masks:
        return {}
    places = {page.treeindex: at for at, page in enumerate(page for part in parts for page in part.pages)}
    owners = [page.index for page in file.pages if not is_aid(page.keyframe)]
    found = {}
    for mask in masks:
        owner = owners[max(bisect.bisect(owners, mask.treeindex[0]) - 1, 0)]
        if (owner,) in places:
            if mask.keyframe.shaped[1:4] != parts[0].keyframe.shaped[1:4]:
                raise ValueError(f"the mask of page {owner} has another size than the page")
            found[places[owner,]] = mask
    return found


def mask_gaps(cells: NDArray[Any], parts: list[Any], masks: dict[int, Any]) -> NDArray[Any]:
    """Return `cells`, as a masked array if any are gaps."""
    no_data = list(map(no_data_value, parts))
    if not masks and no_data == [None] * len(parts):
        return cells
    pages = cells.reshape(-1, *parts[0].keyframe.shaped)
    if isinstance(cells, np.memmap) and cells.size > _BLOCK_CELLS:
        # The mask of a file that is larger than memory may be too large as well. The map outlives the handle.
        with in_temporary_folder("the mask of a TIFF file"), tempfile.TemporaryFile() as stream:
            for box in tile(pages.shape, _BLOCK_CELLS):
                stream.write(_equal(pages[box], no_data[0]).data)
            stream.flush()
            gaps: Any = np.memmap(stream, np.bool_, "r+", shape=pages.shape)
    else:
        gaps = np.empty(pages.shape, bool)
        for flags, part, value in zip(
            *(a.reshape(len(parts), -1) for a in (gaps, pages)), no_data, strict=True
        ):
            flags[...] = _equal(part, value)
    for place, mask in masks.items():
        gaps[place] |= _decode(mask).reshape(mask.keyframe.shaped) == 0
    return np.ma.MaskedArray(cells, gaps.reshape(cells.shape)) if gaps.any() else cells


def is_aid(page: Any) -> bool:
    """Say whether a page only serves another, as its mask or its overview."""
    return bool(page.is_mask or page.is_reduced)


def _equal(cells: NDArray[Any], no_data: Any) -> NDArray[np.bool_]:
    if no_data is None:
        return np.zeros(cells.shape, bool)
    return np.isnan(cells) if np.isnan(no_data) else cells == no_data


def _decode(series: Any) -> NDArray[Any]:
    try:
        return series.asarray()
    except (ValueError, ImportError, NotImplementedError) as error:
        if "imagecodecs" in str(error):
            import_optional("imagecodecs", "this TIFF file's compression")
        raise


def no_data_value(series: Any) -> Any:
    """Return the value that marks gaps, in the type of the cells, or ``None`` if no cell can be one."""
    text = str(series.keyframe.tags.valueof(_GDAL_NODATA, "")).strip().replace(",", ".")
    if not text:
        return None
    try:
        value = int(text) if text.lstrip("-").isdigit() else float(text)
    except ValueError:
        raise ValueError(f"its no-data tag {text!r} is not a number") from None
    if series.dtype.kind in "fc":
        # The largest number of the type is a usual choice, and is often written with too few digits.
        largest = float(np.finfo(series.dtype).max)
        return series.dtype.type(
            np.copysign(largest, value) if abs(abs(value) / largest - 1) < 1e-5 else value
        )
    stored = np.dtype(np.uint8) if series.dtype.kind == "b" else series.dtype
    return int(value) if fits_integer_type(value, stored) else None
