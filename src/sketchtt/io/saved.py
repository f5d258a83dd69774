"""The files that sketchtt itself has written."""

import os

from sketchtt._support.archive import Archive, archive_kind, read_archive
from sketchtt.io.variable import Variable
from sketchtt.labels.record import labels_from_archive, labels_from_bytes
from sketchtt.sketching import storage as sketch_storage
from sketchtt.sketching.sketch import Sketch, from_contents
from sketchtt.stt.container import is_stt, open_file
from sketchtt.stt.reading import TileReader
from sketchtt.train import TensorTrain, TrainMatrix
from sketchtt.train.gaps.gap_map import gaps_from_archive
from sketchtt.train.storage import MATRIX_KIND, cores_from_archive


def is_saved(path: str | os.PathLike[str]) -> bool:
    """Say whether `path` holds an ``.stt`` file, a train, a matrix or a sketch."""
    return is_stt(path) or bool(archive_kind(path))


def read_saved(path: str | os.PathLike[str]) -> Variable:
    """Return what the file holds, with its labels and gaps. An ``.stt`` file gives a `TileReader`."""
    if is_stt(path):
        container = open_file(path)
        header = container.header
        labels = labels_from_bytes(header.labels, header.shape, container.name) if header.labels else None
        return Variable(TileReader(container), labels)
    archive = read_archive(path)
    return Variable(saved_in(archive), labels_from_archive(archive), gaps_from_archive(archive))


def saved_in(archive: Archive) -> TensorTrain | TrainMatrix | Sketch:
    """Return the train, the matrix or the sketch in an archive that has been read."""
    if archive.kind == sketch_storage.KIND:
        return from_contents(sketch_storage.contents_from_archive(archive))
    return (TrainMatrix if archive.kind == MATRIX_KIND else TensorTrain)(cores_from_archive(archive))
