"""The files that sketchtt itself has written."""

import os

from sketchtt._support.archive import Archive, archive_kind, read_archive
from sketchtt.io.datasets.labelling import labels_in
from sketchtt.io.datasets.roles import choose_variable
from sketchtt.io.small_files.reading import dataset_in, labels_of_array, reader_of
from sketchtt.io.variable import Variable
from sketchtt.labels.record import labels_from_archive
from sketchtt.sketching import storage as sketch_storage
from sketchtt.sketching.sketch import Sketch, from_contents
from sketchtt.stt.file import is_stt, open_file
from sketchtt.stt.reading import TileReader
from sketchtt.train import TensorTrain, TrainMatrix
from sketchtt.train.gaps.gap_map import gaps_from_archive
from sketchtt.train.storage import MATRIX_KIND, cores_from_archive


def is_saved(path: str | os.PathLike[str]) -> bool:
    """Say whether `path` holds an ``.stt`` file, a train, a matrix or a sketch."""
    return is_stt(path) or bool(archive_kind(path))


def read_saved(path: str | os.PathLike[str], key: str | None = None) -> Variable:
    """Return what the file holds, with its labels and gaps. An ``.stt`` file gives a `TileReader`."""
    file = open_file(path) if is_stt(path) else None
    if file and file.descriptions[0]:
        dataset = dataset_in(file)
        variable = choose_variable(dataset, key)
        return Variable(reader_of(variable), labels_in(dataset, variable))
    if key is not None:
        raise ValueError(f"key does not apply to {path}, which holds one array")
    if file:
        return Variable(TileReader(file.arrays[0], file.cache), labels_of_array(file))
    archive = read_archive(path)
    return Variable(saved_in(archive), labels_from_archive(archive), gaps_from_archive(archive))


def saved_in(archive: Archive) -> TensorTrain | TrainMatrix | Sketch:
    """Return the train, the matrix or the sketch in an archive that has been read."""
    if archive.kind == sketch_storage.KIND:
        return from_contents(sketch_storage.contents_from_archive(archive))
    return (TrainMatrix if archive.kind == MATRIX_KIND else TensorTrain)(cores_from_archive(archive))
