"""An ``.stt`` file as a lazy data set of the numbers that its original stored."""

import os
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from sketchtt._support.printable import printable_errors
from sketchtt.arrays.conventions import FILL_NAMES
from sketchtt.io.datasets.from_xarray import dataset_of_labels
from sketchtt.io.datasets.model import Dataset, StoredVariable
from sketchtt.io.small_files.description import described, description_of
from sketchtt.labels import Labels
from sketchtt.labels.record import labels_from_bytes
from sketchtt.stt.container import Joined, naming
from sketchtt.stt.fields import require
from sketchtt.stt.file import File, file_of, from_bytes, parse, reopened
from sketchtt.stt.reading import TileReader
from sketchtt.stt.store import BorrowedStore


class StoredValues:
    """The variable with this `number`, in the type `dtype`. Marked gaps hold `fill`, or else NaN."""

    def __init__(self, file: File, number: int, dtype: np.dtype | None = None, fill: Any = None) -> None:
        self.file, self.number, self._fill = file, number, fill
        self._reader = reader = TileReader(self.array, file.cache, fill=fill)
        self.shape, self.chunks, self.has_gaps = reader.shape, reader.chunks, reader.has_gaps
        self.stored_dtype = reader.known_dtype if dtype is None else dtype
        self.dtype = self.stored_dtype if reader.dtype == reader.known_dtype else reader.dtype

    @property
    def array(self) -> Joined:
        return self.file.arrays[self.number]

    def __getitem__(self, key: Any) -> Any:
        cells = self._reader[key]
        return cells if self.dtype.hasobject else np.asarray(cells, self._reader.dtype).view(self.dtype)

    def __reduce__(self) -> tuple[Any, ...]:
        return StoredValues, (self.file, self.number, self.stored_dtype, self._fill)


@printable_errors()
def read_stt(source: Any, fingerprint: int | None = None) -> Dataset:
    """Open a path, bytes or a binary file. A path must still hold what had the `fingerprint`."""
    if isinstance(source, str | os.PathLike):
        return dataset_in(reopened(os.path.abspath(os.path.expanduser(source)), fingerprint))
    if hasattr(source, "read") and getattr(source, "seekable", bool)():
        return dataset_in(parse(BorrowedStore(source)))
    return dataset_in(from_bytes(bytes(source.read() if hasattr(source, "read") else source)))


def dataset_in(file: File) -> Dataset:
    """Return what `file` holds. Its variables are in the order of its arrays, and have `StoredValues`."""
    if not (description := file.descriptions[0]):
        return dataset_of_labels(StoredValues(file, 0), labels_of_array(file))
    with naming(file.name):
        dataset = described(description, partial(_with_values, file))
        require(len(dataset.variables) == len(file.arrays), "its description lacks a variable")
        return dataset


def labels_of_array(file: File) -> Labels | None:
    """Return the labels of a file that has no description."""
    header = file.arrays[0].header
    return labels_from_bytes(header.labels, header.shape, file.name) if header.labels else None


def _with_values(file: File, number: int, variable: StoredVariable, dtype: np.dtype) -> StoredVariable:
    """Cells that the user declared missing get a fill value that every reader will know."""
    header, conventions, attrs, fill = file.arrays[number].header, variable.conventions, variable.attrs, None
    require(
        (dtype.itemsize, dtype.hasobject) == (header.dtype.itemsize, header.dtype.hasobject),
        "a variable has two types",
    )
    if header.has_gaps and conventions:
        is_declared = any(name in attrs for name in FILL_NAMES)
        equal = [gap.value for gap in conventions.gaps if gap.test is np.equal] or conventions.fills
        if equal and (is_declared or header.dtype.kind in "iu"):
            fill = np.array(equal[0]).astype(header.dtype)[()]
            is_tested = conventions.gaps and not is_declared
            attrs = attrs | {"_FillValue": fill.view(dtype)} if is_tested else attrs
    values = StoredValues(file, number, dtype, fill)
    if conventions and values.has_gaps:
        conventions = conventions._replace(dtype=values.dtype, has_nan=True)
    return replace(variable, values=values, attrs=attrs, conventions=conventions)


def as_described(variable: StoredVariable) -> StoredVariable:
    """Return a variable of a file in the type that it came in, even if gaps make floats of it."""
    values: StoredValues = variable.values
    if values.dtype == values.stored_dtype:
        return variable
    conventions = variable.conventions and variable.conventions._replace(dtype=values.array.header.dtype)
    return replace(
        variable,
        values=StoredValues(values.file, values.number, values.stored_dtype, 0),
        conventions=conventions,
    )


def has_one_array(file: File) -> bool:
    """Say whether `file` stands for one variable, whatever else it holds."""
    return not file.descriptions[0] or dataset_in(file).main is not None


def reader_of(variable: StoredVariable, is_corrected: bool = True) -> TileReader:
    """Return what reads the values that a variable of an ``.stt`` file stands for."""
    values: StoredValues = variable.values
    conventions = variable.conventions if values.array.header.dtype.kind in "biufc" else None
    return TileReader(values.array, values.file.cache, conventions, is_corrected)


def file_with(dataset: Dataset, source: File) -> File:
    """Lay out a file of some of the variables of `source`, without coding them again."""
    arrays = [variable.values.array for variable in dataset.variables]
    depth = max((len(array.parts) for array in arrays), default=1)
    description = description_of(replace(dataset, variables=tuple(map(as_described, dataset.variables))))
    return file_of(arrays, [description, *source.descriptions[1:depth]])
