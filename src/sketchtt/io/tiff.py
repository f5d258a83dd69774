"""TIFF pictures and stacks, through tifffile."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sketchtt._support.files import in_temporary_folder
from sketchtt._support.optional import import_optional
from sketchtt._support.tiling import tile
from sketchtt.arrays.conventions import fits_integer_type
from sketchtt.io.selection import choose_key, require_room
from sketchtt.io.tiff_checks import (
    linked_names,
    refuse_lost_pages,
    refuse_lost_planes,
    warn_of_unwritten_tiles,
)

_GDAL_NODATA = 42113
_BLOCK_CELLS = 1 << 22


def read_tiff(path: Path, key: str | int | None = None) -> NDArray[Any]:
    """Return one series with its axes as stored, pages first. Contiguous data is memory-mapped.

    The result is a masked array if some cell equals the file's no-data value.
    """
    tifffile = import_optional("tifffile", "reading TIFF")
    with tifffile.TiffFile(path) as file:
        refuse_lost_pages(file)
        series = file.series
        # A stack that was appended page by page counts as many series.
        alike = len({(part.shape, part.dtype) for part in series}) == 1
        if key is None and len(series) > 1 and alike and all(len(part.pages) == 1 for part in series):
            refuse_lost_planes(path, file, series, whole_file=True)
            require_room(path, (len(series), *series[0].shape), series[0].dtype)
            parts = [_read_series(path, part, mapped=False) for part in series]
            return (np.ma.stack if any(map(np.ma.is_masked, parts)) else np.stack)(parts)
        chosen = series[int(choose_key({str(place): part.shape for place, part in enumerate(series)}, key))]
        refuse_lost_planes(path, file, [chosen], whole_file=key is None)
        return _read_series(path, chosen, mapped=chosen.dataoffset is not None)


def files_of_set(path: Path) -> list[Path]:
    """Return the files of the OME-TIFF set that `path` belongs to."""
    with import_optional("tifffile", "reading TIFF").TiffFile(path) as file:
        return [path.parent / name for name in linked_names(file)]


def _read_series(path: Path, series: Any, mapped: bool) -> NDArray[Any]:
    no_data = _no_data_value(series)
    if mapped:
        # A series of an OME-TIFF set may lie in another file than `path`.
        owner = series.keyframe.parent
        dtype = series.dtype.newbyteorder(owner.byteorder)
        array: NDArray[Any] = np.memmap(owner.filehandle.path, dtype, "r", series.dataoffset, series.shape)
    else:
        require_room(path, series.shape, series.dtype)
        if no_data is not None:
            series.keyframe.nodata = no_data  # fills unwritten tiles; tifffile takes some large values for 0
        elif series.dataoffset is None:
            warn_of_unwritten_tiles(path, series)
        array = _decode(series)
    return array if no_data is None else _mask_gaps(array, no_data)


def _decode(series: Any) -> NDArray[Any]:
    try:
        return series.asarray()
    except (ValueError, ImportError, NotImplementedError) as error:
        if "imagecodecs" in str(error):
            import_optional("imagecodecs", "this TIFF file's compression")
        raise


def _no_data_value(series: Any) -> Any:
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


def _mask_gaps(array: NDArray[Any], no_data: Any) -> NDArray[Any]:
    def gaps(block: NDArray[Any]) -> NDArray[np.bool_]:
        return np.isnan(block) if np.isnan(no_data) else block == no_data

    boxes = list(tile(array.shape, _BLOCK_CELLS))
    if not any(gaps(array[box]).any() for box in boxes):
        return array
    if len(boxes) == 1 or not isinstance(array, np.memmap):
        return np.ma.MaskedArray(array, gaps(array))
    # The mask of a file that is larger than memory may be too large as well. The map outlives the handle.
    with in_temporary_folder("the mask of a TIFF file"), tempfile.TemporaryFile() as stream:
        for box in boxes:
            stream.write(gaps(array[box]).data)
        stream.flush()
        return np.ma.MaskedArray(array, np.memmap(stream, np.bool_, "r+", shape=array.shape))
