"""From what a user hands over, a path included, to a source."""

import os
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from sketchtt._support.archive import Archive, archive_kind, read_archive
from sketchtt._support.arrays import is_a
from sketchtt._support.memory import parse_bytes
from sketchtt._support.notices import warn_caller
from sketchtt._support.printable import printable_errors
from sketchtt._support.progress import Progress
from sketchtt.api.compressed import Compressed
from sketchtt.api.missing import checked_missing
from sketchtt.coding.container import is_stt, open_file
from sketchtt.formats import read
from sketchtt.formats.labelled import LabelledArray
from sketchtt.formats.variables import choose_variable
from sketchtt.labels import Labels
from sketchtt.labels.record import labels_from_archive
from sketchtt.labels.with_xarray import labels_of_array
from sketchtt.sketching import storage as sketch_storage
from sketchtt.sketching.sketch import Sketch, from_contents
from sketchtt.sources.opening import open_source
from sketchtt.sources.source import Source
from sketchtt.sparse_tensor import SparseTensor
from sketchtt.train import TensorTrain, TrainMatrix
from sketchtt.train.gaps.gap_map import Blanked, GapMap, gaps_from_archive
from sketchtt.train.storage import MATRIX_KIND, cores_from_archive


@printable_errors()
def load(path: str | os.PathLike[str]) -> TensorTrain | TrainMatrix | Sketch | Compressed:
    """Open a saved train, matrix, sketch or ``.stt`` file. Nothing is unpickled.

    Parameters
    ----------
    path : str or path-like
        The file.

    Returns
    -------
    TensorTrain, TrainMatrix, Sketch or Compressed
        What the file holds. An ``.stt`` file of more than 64 MiB stays on the disk, and its tiles are read
        and checked when they are needed.

    Raises
    ------
    ValueError
        If the file is truncated, damaged, of another kind, or written by a newer version.
    """
    return Compressed(open_file(path)) if is_stt(path) else _saved_in(read_archive(path))


def _saved_in(archive: Archive) -> TensorTrain | TrainMatrix | Sketch:
    """Return the train, the matrix or the sketch in an archive that has been read."""
    if archive.kind == sketch_storage.KIND:
        return from_contents(sketch_storage.contents_from_archive(archive))
    return (TrainMatrix if archive.kind == MATRIX_KIND else TensorTrain)(cores_from_archive(archive))


class Input(NamedTuple):
    """Data that is no longer a path or a Dataset, its labels, and the gaps that were saved beside a train."""

    data: Any
    labels: Labels | None
    gaps: GapMap | None = None


def read_saved(path: str | os.PathLike[str]) -> Input:
    """Return what `load` opens, and what was saved beside it."""
    if is_stt(path):
        compressed = Compressed(open_file(path))
        return Input(compressed, compressed.labels)
    archive = read_archive(path)
    return Input(_saved_in(archive), labels_from_archive(archive), gaps_from_archive(archive))


@printable_errors()
def read_input(data: Any, **read_options: Any) -> Input:
    """Open `data` if it is the path of a data file, a train or a sketch, or a table or a Dataset."""
    options = {name: value for name, value in read_options.items() if value is not None}
    if not options and type(data) is np.ndarray:
        return Input(data, None)
    is_path = isinstance(data, str | os.PathLike)
    is_data_file = is_path and not (is_stt(data) or archive_kind(data))
    if is_data_file or (options and is_a(data, "pandas", "DataFrame")):
        data, is_path, options = read(data, **options), False, {}
    elif is_a(data, "xarray", "Dataset") and options.keys() <= {"key"}:
        array = data[_variable_of(data, options.get("key"))]
        return Input(array, labels_of_array(array, data.attrs))
    if options:
        raise ValueError(f"{next(iter(options))} applies only to the path of a data file")
    if is_path:
        return read_saved(data)
    if isinstance(data, Input):
        return data
    if is_a(data, "xarray", "DataArray", "Variable"):
        return Input(data, labels_of_array(data))
    return Input(data, data.labels if isinstance(data, LabelledArray | SparseTensor | Compressed) else None)


def _variable_of(dataset: Any, key: str | None) -> Any:
    try:
        return choose_variable({"": dataset}, key)[1]
    except ValueError as error:
        raise (ValueError if key else TypeError)(f"cannot take the xarray Dataset: {error}") from None


def open_input(
    given: Input,
    memory: int | str | None,
    axis: int | None,
    workers: int,
    progress: Progress,
    missing: Any = None,
    takes_gaps: bool = True,
) -> Source:
    """Return the source for any input, ready to be read."""
    budget = None if memory is None else parse_bytes(memory)
    source = open_data(given, budget, axis, workers, progress, missing, takes_gaps)
    if memory is not None and source.memory is None:
        warn_caller("memory has no effect here: this input is not read in blocks")
    return source


def open_data(
    given: Input,
    budget: int | None,
    axis: int | None,
    workers: int,
    progress: Progress,
    missing: Any = None,
    takes_gaps: bool = True,
) -> Source:
    """Like `open_input`, with a `budget` in bytes that only an input read in blocks will use."""
    if missing is not None:
        if isinstance(given.data, Sketch | TensorTrain):
            raise ValueError("missing applies to data, not to a train or a sketch")
        if isinstance(given.data, Iterator) or (axis is not None and not hasattr(given.data, "shape")):
            raise ValueError(
                "an iterator of slices can be read only once, which is too few for gaps; "
                "pass an array, a Dask array or a file"
            )
    gaps = checked_missing(missing, given.labels) if takes_gaps else None
    # A train has no cells to mask until it is expanded; see `KnownCells`.
    is_expanded = not isinstance(given.data, TensorTrain)
    data = Blanked(given.data, given.gaps) if given.gaps and is_expanded else given.data
    source = open_source(data, budget, axis, workers, progress, gaps)
    if axis is not None and source.kind != "stream":
        warn_caller("axis has no effect here: this input is not an iterator of slices")
    return source
