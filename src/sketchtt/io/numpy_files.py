"""NumPy's ``.npy`` and ``.npz``, with the sparse arrays that SciPy and pydata/sparse keep in the latter."""

import math
import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from sketchtt.io.selection import choose_key, holds_numbers, require_room
from sketchtt.io.stored_matrix import from_stored_matrix
from sketchtt.sparse_tensor import SparseTensor


def read_npy(path: Path) -> NDArray[Any]:
    """Map a ``.npy`` file into memory, read-only."""
    with path.open("rb") as stream:
        shape, dtype = read_header(stream)
        needed = stream.tell() + math.prod(shape) * dtype.itemsize
    if not holds_numbers(dtype):
        raise ValueError(f"it holds values of type {dtype}, not numbers")
    if (size := path.stat().st_size) < needed:
        raise ValueError(f"it is truncated: shape {shape} needs {needed} bytes, but it has {size}")
    return np.load(path, mmap_mode="r", allow_pickle=False)


def read_npz(path: Path, key: str | int | None = None) -> NDArray[Any] | SparseTensor:
    """Load one array of a ``.npz`` file, or the sparse array that its members make up."""
    with zipfile.ZipFile(path) as archive:
        headers = {}
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as stream:
                    headers[member.removesuffix(".npy")] = read_header(stream)
        if "[Content_Types].xml" in archive.namelist():
            raise ValueError("it is a spreadsheet or another office document; save it as CSV")

        def load(name: str) -> NDArray[Any]:
            require_room(path, *headers[name])
            with archive.open(f"{name}.npy") as stream:
                return npy.read_array(stream, allow_pickle=False)

        if key is None and {"format", "shape", "data"} <= headers.keys():
            from scipy.sparse import load_npz

            require_room(path, *headers["data"])
            return from_stored_matrix(load_npz(path))
        if key is None and {"coords", "shape", "data", "fill_value"} == headers.keys():
            if (fill_value := load("fill_value")) != 0:
                raise ValueError(f"its sparse array has the fill value {fill_value}, not 0")
            return SparseTensor(load("coords"), load("data"), load("shape"))
        shapes = {name: shape for name, (shape, dtype) in headers.items() if holds_numbers(dtype)}
        return load(choose_key(shapes, key))


def read_header(stream: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[Any]]:
    read = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read(stream)
    return shape, dtype
