"""MATLAB files: up to version 7 through SciPy, and 7.3, which is HDF5 with the axes reversed."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sketchtt.formats.hdf5 import open_hdf5
from sketchtt.formats.lazy import LazyArray
from sketchtt.formats.selection import choose_key, require_room
from sketchtt.formats.stored_matrix import from_stored_matrix
from sketchtt.sparse_tensor import SparseTensor

_NUMERIC_CLASSES = {"double": "float64", "single": "float32", "logical": "bool"} | {
    f"{sign}int{bits}": f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


class MatlabArray(LazyArray):
    """A dense variable of a MATLAB 7.3 file, with its axes in MATLAB's order."""

    order = "F"

    def __init__(self, path: Path, dataset: Any) -> None:
        self.path, self._dataset = path, dataset
        self.shape = dataset.shape[::-1]
        self.chunks = dataset.chunks and dataset.chunks[::-1]
        self.dtype = _join_parts(np.empty(0, dataset.dtype)).dtype

    def _read_box(self, box: tuple[slice, ...]) -> NDArray[Any]:
        return _join_parts(self._dataset[box[::-1]]).T


def read_matlab(path: Path, key: str | int | None = None) -> NDArray[Any] | MatlabArray | SparseTensor:
    """Return one numeric or sparse variable."""
    from scipy.io import matlab

    with path.open("rb") as stream:
        if matlab.matfile_version(stream)[0] == 2:
            return _read_version_73(path, key)
        variables = {name: (shape, kind) for name, shape, kind in matlab.whosmat(stream)}
        name = _choose_variable(variables, key)
        shape, kind = variables[name]
        # Sparse logical matrices have the class "logical" too, so its size says nothing of memory.
        if kind not in ("sparse", "logical"):
            require_room(path, shape, _NUMERIC_CLASSES[kind])
        array = matlab.loadmat(stream, variable_names=[name])[name]
    if not isinstance(array, np.ndarray):
        return from_stored_matrix(array)
    # MATLAB stores whole numbers in the narrowest type that holds them.
    return array if array.dtype.kind == "c" else array.astype(_NUMERIC_CLASSES[kind], copy=False)


def _choose_variable(variables: dict[str, tuple[tuple[int, ...], str]], key: str | int | None) -> str:
    kinds = {*_NUMERIC_CLASSES, "sparse"}
    shapes = {name: shape for name, (shape, kind) in variables.items() if kind in kinds}
    others = [name for name in variables if name not in shapes and (name == key or not shapes)]
    if others:
        name = others[0]
        raise ValueError(f"{name!r} has the class {variables[name][1]}; save its numbers as a plain array")
    return choose_key(shapes, key)


def _read_version_73(path: Path, key: str | int | None) -> MatlabArray | SparseTensor:
    with open_hdf5(path) as file:
        variables = {name: _describe(item) for name, item in file.items() if not name.startswith("#")}
        name = _choose_variable(variables, key)
        shape, kind = variables[name]
        return _read_sparse(file[name], shape) if kind == "sparse" else MatlabArray(path, file[name])


def _describe(item: Any) -> tuple[tuple[int, ...], str]:
    if "MATLAB_sparse" in item.attrs:
        return (int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1), "sparse"
    kind = item.attrs.get("MATLAB_class", "unknown")
    kind = kind.decode() if isinstance(kind, bytes) else str(kind)
    # An empty array stores its shape in place of its values.
    return getattr(item, "shape", ())[::-1], f"empty {kind}" if item.attrs.get("MATLAB_empty") else kind


def _read_sparse(group: Any, shape: tuple[int, ...]) -> SparseTensor:
    from scipy.sparse import csc_array

    if "data" not in group:
        return SparseTensor([], [], shape)
    parts = _join_parts(group["data"][...]), group["ir"][...], group["jc"][...]
    return from_stored_matrix(csc_array(parts, shape=shape))


def _join_parts(stored: NDArray[Any]) -> NDArray[Any]:
    """Turn MATLAB's records of a real and an imaginary part into complex numbers."""
    if stored.dtype.names is None:
        return stored
    joined = np.empty(stored.shape, np.result_type(stored.dtype["real"], np.complex64))
    joined.real, joined.imag = stored["real"], stored["imag"]
    return joined
