"""Opening what sketchtt has saved, and any input of a solver."""

import os
from typing import Any

from sketchtt._support.archive import read_archive
from sketchtt._support.memory import parse_bytes
from sketchtt._support.notices import warn_caller
from sketchtt._support.printable import printable_errors
from sketchtt.api.compressed import Compressed
from sketchtt.io.saved import saved_in
from sketchtt.sketching.sketch import Sketch
from sketchtt.sources.opening import open_source
from sketchtt.stt.container import is_stt, open_file
from sketchtt.train import TensorTrain, TrainMatrix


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
    return Compressed(open_file(path)) if is_stt(path) else saved_in(read_archive(path))


def open_input(variable: Any, memory: Any, workers: int, progress: Any) -> Any:
    source = open_source(variable, None if memory is None else parse_bytes(memory), workers, progress)
    if memory is not None and source.memory is None:
        warn_caller("memory has no effect here: this input is not read in blocks")
    return source
