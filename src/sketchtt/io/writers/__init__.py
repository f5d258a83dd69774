"""A train expanded into a file, block by block."""

import errno
import math
import os
import shutil
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sketchtt._support.files import atomic_path
from sketchtt._support.memory import format_bytes
from sketchtt._support.progress import Progress
from sketchtt.io.datasets.from_xarray import dataset_of_labels
from sketchtt.io.datasets.model import Dataset
from sketchtt.io.notices import warn_about
from sketchtt.io.writers.contiguous import tiff_bytes, write_npy, write_tiff
from sketchtt.io.writers.expansion import Expansion
from sketchtt.io.writers.netcdf import write_netcdf
from sketchtt.io.writers.pixels import check_picture, check_video, write_picture, write_video
from sketchtt.io.writers.tiff import write_tiff_dataset
from sketchtt.labels import Labels

_BLOCK_CELLS = 1 << 22
# A block of several chunks keeps the threads busy, and is written in longer runs.
_CHUNKED_BLOCK_BYTES = 128 << 20


def write_expanded(
    train: Any,
    path: str | os.PathLike[str],
    progress: Progress | None = None,
    labels: Labels | None = None,
    memory: int | None = None,
) -> None:
    """Write every cell of `train` to `path`, atomically, in the format that its suffix names.

    Parameters
    ----------
    train : TensorTrain
        Or anything else with ``shape``, ``dtype`` and indexing by a tuple of slices. If it has ``chunks``,
        it is read in whole chunks, and if it ``has_gaps``, they are NaN.
    path : str or path-like
        ``.npy``, NetCDF and TIFF keep the values. PNG, JPEG and video round them and clip them to 0..255,
        or a gray PNG of larger values to 0..65535. A warning counts the clipped cells.
    progress : Progress, optional
        Advanced by the number of cells written.
    labels : Labels, optional
        Only NetCDF keeps them.
    memory : int, optional
        The budget in bytes, which sets the size of a block.

    Raises
    ------
    ValueError
        If the suffix is unknown, or its format cannot hold this shape, this type or gaps.
    ImportError
        If the format needs a package that is missing.
    OSError
        If the folder is missing, or has too little room for an uncompressed format.
    """
    file, progress = Path(path), progress or Progress()
    writer = _writer_for(file)
    is_chunked = getattr(train, "chunks", None) is not None
    block_cells = max(_block_bytes(memory) // np.dtype(train.dtype).itemsize, 1)
    block_cells = block_cells if is_chunked else min(block_cells, _BLOCK_CELLS)
    cells = Expansion(train, block_cells, progress, labels)
    _require_writable(writer, cells, file)
    progress.stage("expanding", math.prod(cells.shape))
    with atomic_path(path) as temporary:
        # The suffix of the temporary file is that of `path`.
        loss = writer.write(cells, temporary)
    if loss:
        warn_about(file, f"{loss}; .npy and .tif keep the values")


def _block_bytes(memory: int | None) -> int:
    return min(memory // 4, _CHUNKED_BLOCK_BYTES) if memory else _CHUNKED_BLOCK_BYTES


def takes_whole(dataset: Dataset, path: Path) -> bool:
    """Say whether the format that `path` names holds all of `dataset`, and not just one array."""
    write = _writer_for(path).write
    return write is _write_netcdf or (write is write_tiff and dataset.format == "TIFF")


def write_dataset(dataset: Dataset, path: Path, progress: Progress, memory: int | None = None) -> None:
    """Write all of `dataset`, atomically, to a file that `takes_whole`."""
    write = write_tiff_dataset if _writer_for(path).write is write_tiff else write_netcdf
    progress.stage("expanding", sum(math.prod(variable.shape) for variable in dataset.variables))
    with atomic_path(path) as temporary:
        write(dataset, temporary, progress, _block_bytes(memory))


def _require_writable(writer: "_Writer", cells: Expansion, path: Path) -> None:
    """Refuse what would fail, before any cell is computed."""
    if not path.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: the folder {path.parent} does not exist")
    writer.check(cells.shape, path)
    if cells.dtype.kind == "c" and writer.write is not write_npy:
        raise ValueError(f"cannot write complex values to {path}; use .npy")
    if cells.has_gaps and not writer.nbytes:
        raise ValueError(
            f"cannot write {path}: the data has gaps, which it cannot hold; use .nc, .npy or .tif, "
            "or --fill-gaps for a train's predictions"
        )
    needed = writer.nbytes(cells.shape, cells.dtype) if writer.nbytes else 0
    if needed > (free := shutil.disk_usage(path.resolve().parent).free):
        cause = f"it needs {format_bytes(needed)} of disk space, but {format_bytes(free)} is free"
        raise OSError(errno.ENOSPC, cause, str(path))


def _check_axes(least: int, most: int, shape: tuple[int, ...], path: Path) -> None:
    if not least <= len(shape) <= most:
        raise ValueError(f"cannot write {path}: its format has {least} to {most} axes, not {len(shape)}")


def _cell_bytes(shape: tuple[int, ...], dtype: np.dtype) -> int:
    return math.prod(shape) * dtype.itemsize


def _write_netcdf(cells: Expansion, path: Path) -> None:
    dataset = dataset_of_labels(cells.train, cells.labels)
    write_netcdf(dataset, path, cells.progress, cells.block_cells * cells.dtype.itemsize)


class _Writer(NamedTuple):
    suffixes: str
    check: Callable[[tuple[int, ...], Path], None]
    # It returns what the format lost, if anything.
    write: Callable[[Expansion, Path], str | None]
    # Only the formats that keep the values, NaN among them, have a size that is known beforehand.
    nbytes: Callable[[tuple[int, ...], np.dtype], int] | None = None


_WRITERS = (
    _Writer(".npy", partial(_check_axes, 0, 64), write_npy, _cell_bytes),
    _Writer(".nc", partial(_check_axes, 0, 32), _write_netcdf, _cell_bytes),
    _Writer(".png .jpg .jpeg", check_picture, write_picture),
    _Writer(".tif .tiff", partial(_check_axes, 2, 64), write_tiff, tiff_bytes),
    _Writer(".mp4 .mov .webm .mkv .avi", check_video, write_video),
)


def _writer_for(path: Path) -> _Writer:
    for writer in _WRITERS:
        if path.suffix.lower() in writer.suffixes.split():
            return writer
    known = " ".join(writer.suffixes for writer in _WRITERS)
    raise ValueError(f"cannot tell a format from the name {path}; end it with one of {known}")
