"""TIFF pictures and stacks, through tifffile."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sketchtt._support.optional import import_optional
from sketchtt.formats.selection import choose_key, require_room


def read_tiff(path: Path, key: str | int | None = None) -> NDArray[Any]:
    """Return one series with its axes as stored, pages first. Contiguous data is memory-mapped."""
    tifffile = import_optional("tifffile", "reading TIFF")
    with tifffile.TiffFile(path) as file:
        _refuse_lost_pages(file)
        series = file.series
        # A stack that was appended page by page counts as many series.
        alike = len({(part.shape, part.dtype) for part in series}) == 1
        if key is None and len(series) > 1 and alike and all(len(part.pages) == 1 for part in series):
            require_room(path, (len(series), *series[0].shape), series[0].dtype)
            return np.stack([_decode(part) for part in series])
        chosen = series[int(choose_key({str(place): part.shape for place, part in enumerate(series)}, key))]
        if chosen.dataoffset is not None:
            return np.memmap(
                path, chosen.dtype.newbyteorder(file.byteorder), "r", chosen.dataoffset, chosen.shape
            )
        require_room(path, chosen.shape, chosen.dtype)
        return _decode(chosen)


def _decode(series: Any) -> NDArray[Any]:
    try:
        return series.asarray()
    except (ValueError, ImportError, NotImplementedError) as error:
        if "imagecodecs" in str(error):
            import_optional("imagecodecs", "this TIFF file's compression")
        raise


def _refuse_lost_pages(file: Any) -> None:
    """Check that the chain of pages ends properly; tifffile only logs a break and returns fewer pages."""
    if len(file.pages):
        file.filehandle.seek(file.pages.next_page_offset)
        if file.filehandle.read(file.tiff.offsetsize) == bytes(file.tiff.offsetsize):
            return
    raise ValueError(f"it is truncated or damaged after {len(file.pages)} pages")
