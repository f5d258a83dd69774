"""An ``.stt`` file as an xarray Dataset. Importing this module imports xarray."""

import copy
import os
from typing import Any

from sketchtt._support.printable import printable_errors
from sketchtt.api.compressed import Compressed
from sketchtt.io.to_xarray import CompressedArray, indexing, xarray
from sketchtt.labels.with_xarray import labels_or_default, xarray_coords
from sketchtt.stt.container import open_file


class FileArray(CompressedArray):
    """Pickles as the name of its file, so that Dask sends its workers no data."""

    @printable_errors()
    def __init__(self, path: str, fingerprint: int | None = None) -> None:
        container = open_file(path)
        if fingerprint not in (None, container.fingerprint):
            raise ValueError(f"{path} has been replaced since it was opened")
        super().__init__(Compressed(container))
        self._arguments = path, container.fingerprint

    def __reduce__(self) -> tuple[Any, ...]:
        return FileArray, self._arguments


def open_dataset(source: Any) -> Any:
    """Return a Dataset that decodes only the tiles that are read. `source` is a path, bytes or a file."""
    if isinstance(source, str | os.PathLike):
        array: CompressedArray = FileArray(os.path.abspath(os.path.expanduser(source)))
    else:
        array = CompressedArray(Compressed(source.read() if hasattr(source, "read") else source))
    labels = labels_or_default(array.data.labels, len(array.shape))
    encoding = {"preferred_chunks": dict(zip(labels.dims, array.data.chunks, strict=True))}
    variable = xarray.Variable(
        labels.dims, indexing.LazilyIndexedArray(array), copy.deepcopy(labels.attrs), encoding
    )
    name = "data" if labels.name is None else labels.name
    while name in labels.coords or name in labels.dims:
        name = f"{name}_"
    return xarray.Dataset({name: variable}, xarray_coords(labels), copy.deepcopy(labels.file_attrs))
