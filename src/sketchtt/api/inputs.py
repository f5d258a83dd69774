"""From what a user hands over, a path included, to a source."""

import os
from typing import Any

from sketchtt._support.archive import archive_kind, read_archive
from sketchtt._support.memory import parse_bytes
from sketchtt._support.notices import warn_caller
from sketchtt._support.progress import Progress
from sketchtt.formats import read
from sketchtt.sketching import storage as sketch_storage
from sketchtt.sketching.sketch import Sketch, from_contents
from sketchtt.sources.opening import open_source
from sketchtt.sources.source import Source
from sketchtt.train import TensorTrain
from sketchtt.train.storage import cores_from_archive


def load(path: str | os.PathLike[str]) -> TensorTrain | Sketch:
    """Open what `TensorTrain.save` or `Sketch.save` wrote. Nothing is unpickled.

    Parameters
    ----------
    path : str or path-like
        The file.

    Returns
    -------
    TensorTrain or Sketch
        What the file holds.

    Raises
    ------
    ValueError
        If the file is truncated, damaged, of another kind, or written by a newer version.
    """
    archive = read_archive(path)
    if archive.kind == sketch_storage.KIND:
        return from_contents(sketch_storage.contents_from_archive(archive))
    return TensorTrain(cores_from_archive(archive))


def read_input(data: Any, **read_options: Any) -> Any:
    """Open `data` if it is the path of a data file, a train or a sketch."""
    options = {name: value for name, value in read_options.items() if value is not None}
    is_path = isinstance(data, str | os.PathLike)
    if is_path and not archive_kind(data):
        return read(data, **options)
    if options:
        raise ValueError(f"{next(iter(options))} applies only to the path of a data file")
    return load(data) if is_path else data


def open_input(
    data: Any,
    memory: int | str | None,
    axis: int | None,
    workers: int,
    progress: Progress,
    **read_options: Any,
) -> Source:
    """Return the source for any input, ready to be read."""
    budget = None if memory is None else parse_bytes(memory)
    source = open_source(read_input(data, **read_options), budget, axis)
    if memory is not None and source.memory is None:
        warn_caller("memory has no effect here: this input is not read in blocks")
    if axis is not None and source.kind != "stream":
        warn_caller("axis has no effect here: this input is not an iterator of slices")
    source.workers, source.progress = workers, progress
    return source
