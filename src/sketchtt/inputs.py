"""From what a user hands over, a path included, to an object that the library knows."""

import os
from typing import Any

from ._support.archive import archive_kind, read_archive
from ._support.memory import parse_bytes
from ._support.progress import Progress
from .sketching import storage as sketch_storage
from .sketching.sketch import Sketch, wrap_state
from .sources.opening import open_source, unwrap
from .sources.source import Source
from .train import TensorTrain
from .train.storage import train_from_archive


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
        return wrap_state(sketch_storage.state_from_archive(archive))
    return train_from_archive(archive)


def resolve(data: Any, **read_options: Any) -> Any:
    """Open `data` if it is a path, and take it out of any other library's container."""
    options = {name: value for name, value in read_options.items() if value is not None}
    if isinstance(data, str | os.PathLike) and not archive_kind(data):
        from .formats import read

        return unwrap(read(data, **options))
    if options:
        raise ValueError(f"{next(iter(options))} applies only to the path of a data file")
    return load(data) if isinstance(data, str | os.PathLike) else unwrap(data)


def source_for(
    data: Any, memory: int | str | None, axis: int | None, workers: int, progress: Progress, spare: int = 1
) -> Source:
    """Return the source for resolved `data`, ready to be read."""
    source = open_source(data, None if memory is None else parse_bytes(memory), axis, spare)
    source.workers, source.progress = workers, progress
    return source
