"""MATLAB files: up to version 7 through SciPy, and 7.3, which is HDF5 with the axes reversed."""

import math
from inspect import signature
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sketchtt.arrays.hdf5_storage import require_readable
from sketchtt.arrays.kinds import as_values, value_dtype
from sketchtt.io.hdf5 import open_hdf5
from sketchtt.io.lazy import LazyArray
from sketchtt.io.matlab_headers import Header, list_variables
from sketchtt.io.selection import choose_key, holds_numbers, require_room
from sketchtt.io.stored_matrix import from_stored_matrix
from sketchtt.sparse_tensor import SparseTensor

_NUMERIC_CLASSES = {"double": "float64", "single": "float32", "logical": "bool"} | {
    f"{sign}int{bits}": f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
# Known by their fields, since they are saved both as objects and as plain structs.
_TOOLBOX_CLASSES = {frozenset({"data", "size"}): "tensor", frozenset({"subs", "vals", "size"}): "sptensor"}


class MatlabArray(LazyArray):
    """A dense variable of a MATLAB 7.3 file, with its axes in MATLAB's order."""

    order = "F"

    def __init__(self, path: Path, dataset: Any) -> None:
        require_readable(dataset)
        self.path, self._dataset = path, dataset
        self.shape = dataset.shape[::-1]
        self.chunks = dataset.chunks and dataset.chunks[::-1]
        self.dtype = value_dtype(dataset.dtype)

    def _read_box(self, box: tuple[slice, ...]) -> NDArray[Any]:
        return as_values(self._dataset[box[::-1]]).T


def read_matlab(path: Path, key: str | int | None = None) -> NDArray[Any] | MatlabArray | SparseTensor:
    """Return one numeric or sparse variable, or a Tensor Toolbox ``tensor`` or ``sptensor``."""
    from scipy.io import matlab

    variables = variables_in(path)
    shape, kind, fields = variables[name := choose_variable(variables, key)]
    with path.open("rb") as stream:
        if matlab.matfile_version(stream)[0] == 2:
            return _read_version_73(path, name, fields)
        if kind in _NUMERIC_CLASSES:
            require_room(path, shape, _NUMERIC_CLASSES[kind])
        # SciPy 1.18 warns unless a kind of sparse result is chosen, and 1.13 offers no choice.
        choice = {"spmatrix": False} if "spmatrix" in signature(matlab.loadmat).parameters else {}
        array = matlab.loadmat(stream, variable_names=[name], **choice)[name]
    if fields:
        return _from_toolbox({field: array[field].item() for field in fields})
    if kind == "sparse":
        return from_stored_matrix(array)
    # MATLAB stores whole numbers in the narrowest type that holds them.
    return array if array.dtype.kind == "c" else array.astype(_NUMERIC_CLASSES[kind], copy=False)


def variables_in(path: Path) -> dict[str, Header]:
    from scipy.io import matlab

    with path.open("rb") as stream:
        if (version := matlab.matfile_version(stream)[0]) == 0:
            return {name: Header(shape, kind) for name, shape, kind in matlab.whosmat(stream)}
        if version == 1:
            return list_variables(stream)
    with open_hdf5(path) as file, file:
        return {name: _describe(item) for name, item in file.items() if not name.startswith(("#", "__"))}


def choose_variable(variables: dict[str, Header], key: str | int | None) -> str:
    shapes: dict[str, Any] = {}
    for name, (shape, kind, fields) in variables.items():
        if kind in _NUMERIC_CLASSES or kind == "sparse":
            shapes[name] = shape
        elif toolbox_class := _TOOLBOX_CLASSES.get(fields - {"type"}):
            shapes[name] = f"({toolbox_class})"
    others = [name for name in variables if name not in shapes and (name == key or not shapes)]
    if others:
        name = others[0]
        raise ValueError(f"{name!r} has the class {variables[name].kind}; save its numbers as a plain array")
    plain = [name for name in shapes if not variables[name].fields]
    return choose_key(shapes, key, plain)


def _from_toolbox(fields: dict[str, Any]) -> NDArray[Any] | MatlabArray | SparseTensor:
    """Build a Tensor Toolbox ``tensor`` or ``sptensor`` from its fields."""
    shape = tuple(int(size) for size in np.ravel(fields["size"]))
    if "incomplete" in np.ravel(fields.get("type", "")).tolist():
        raise ValueError("it holds an incomplete sptensor, whose absent entries are unknown and not zero")
    if "subs" in fields:
        subscripts = np.asarray(fields["subs"], np.float64).reshape(-1, len(shape))
        return SparseTensor(subscripts.T - 1, np.ravel(fields["vals"]), shape)
    data = fields["data"]
    if not holds_numbers(data.dtype) or math.prod(data.shape) != math.prod(shape):
        raise ValueError(f"the data of its tensor is not an array of numbers that fills the size {shape}")
    # MATLAB gives an array at least two axes, and drops further ones of length 1 at the end.
    return data if data.shape == shape else np.asarray(data).reshape(shape, order="F")


def _read_version_73(path: Path, name: str, fields: frozenset[str]) -> Any:
    with open_hdf5(path) as file:
        if fields:
            return _from_toolbox({field: _read_item(path, file[name][field]) for field in fields})
        return _read_item(path, file[name])


def _describe(item: Any) -> Header:
    if "MATLAB_sparse" in item.attrs:
        return Header((int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1), "sparse")
    kind = item.attrs.get("MATLAB_class", "unknown")
    kind = kind.decode() if isinstance(kind, bytes) else str(kind)
    if not hasattr(item, "shape"):
        # The fields of an array of structs are references, which have no class.
        return Header((), kind, frozenset(name for name in item if "MATLAB_class" in item[name].attrs))
    # An empty array stores its shape in place of its values.
    return Header(item.shape[::-1], f"empty {kind}" if item.attrs.get("MATLAB_empty") else kind)


def _read_item(path: Path, item: Any) -> Any:
    shape, kind, _ = _describe(item)
    if kind == "sparse":
        return _read_sparse(item, shape)
    if kind == "char":
        return np.array("".join(map(chr, item[...].ravel())))
    return MatlabArray(path, item) if kind in _NUMERIC_CLASSES else np.empty(0)


def _read_sparse(group: Any, shape: tuple[int, ...]) -> SparseTensor:
    from scipy.sparse import csc_array

    if "data" not in group:
        return SparseTensor([], [], shape)
    parts = as_values(group["data"][...]), group["ir"][...], group["jc"][...]
    return from_stored_matrix(csc_array(parts, shape=shape))
