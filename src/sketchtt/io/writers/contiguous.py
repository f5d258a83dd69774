"""NumPy's ``.npy`` and TIFF, in which a header is followed by all cells in C order."""

import math
from pathlib import Path
from typing import BinaryIO

import numpy as np

from sketchtt._support.optional import import_optional
from sketchtt.io.writers.expansion import Expansion

# Offsets in a classic TIFF have 32 bits, and each page adds a directory of its own.
_CLASSIC_TIFF_BYTES = 2**31
_TIFF_PAGE_BYTES = 512


def write_npy(cells: Expansion, path: Path) -> None:
    """Write the cells as they are."""
    header = {
        "descr": np.lib.format.dtype_to_descr(cells.dtype),
        "fortran_order": False,
        "shape": cells.shape,
    }
    with path.open("wb") as stream:
        np.lib.format.write_array_header_1_0(stream, header)
        _write_cells(cells, stream)


def write_tiff(cells: Expansion, path: Path) -> None:
    """Write the cells as a stack of pages."""
    # Without data, tifffile lays out the pages and leaves one run of bytes for all of them.
    offset, _ = import_optional("tifffile", "writing TIFF").imwrite(
        path,
        shape=cells.shape,
        # Booleans would be packed into bits.
        dtype=np.uint8 if cells.dtype.kind == "b" else cells.dtype,
        photometric="rgb" if len(_tiff_page(cells.shape)) == 3 else "minisblack",
        bigtiff=tiff_bytes(cells.shape, cells.dtype) > _CLASSIC_TIFF_BYTES,
        returnoffset=True,
    )
    with path.open("rb+") as stream:
        stream.seek(offset)
        _write_cells(cells, stream)


def tiff_bytes(shape: tuple[int, ...], dtype: np.dtype) -> int:
    """Return about how large the file will be."""
    pages = math.prod(shape) // math.prod(_tiff_page(shape))
    return math.prod(shape) * dtype.itemsize + pages * _TIFF_PAGE_BYTES


def _tiff_page(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Return the trailing axes that make one page: three or four samples count as colour."""
    return shape[-3:] if len(shape) > 2 and shape[-1] in (3, 4) else shape[-2:]


def _write_cells(cells: Expansion, stream: BinaryIO) -> None:
    """Write the cells in C order from the present position, each block as the runs that it consists of."""
    origin, shape = stream.tell(), cells.shape
    steps = [math.prod(shape[axis + 1 :]) * cells.dtype.itemsize for axis in range(len(shape))]
    for box, block in cells.blocks():
        cut = max((axis for axis, length in enumerate(shape) if block.shape[axis] < length), default=0)
        places = [origin + sum(side.start * step for side, step in zip(box, steps, strict=True))]
        for length, step in zip(block.shape[:cut], steps, strict=False):
            places = [place + i * step for place in places for i in range(length)]
        for place, run in zip(places, np.ascontiguousarray(block).reshape(len(places), -1), strict=True):
            stream.seek(place)
            stream.write(run.data)
