"""The cores of a matrix, shaped (r, rows, columns, r'): from arrays, to arrays, and times arrays."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from sketchtt._support.memory import require_memory
from sketchtt.train import splitting
from sketchtt.train.cores import Cores, checked_shape, core_type, in_type, joined, numeric_array
from sketchtt.train.expansion import expand
from sketchtt.train.ranks import NO_CAP, checked_limits
from sketchtt.train.scaling import into_range, ldexp


def parted(cores: Cores, row_shape: Sequence[int]) -> Cores:
    """Undo `joined`, which makes each pair of a row and a column one index."""
    return [
        core.reshape(len(core), rows, -1, core.shape[-1]) for core, rows in zip(cores, row_shape, strict=True)
    ]


def of_factor(factor: Any, name: str) -> np.ndarray:
    """Return a Kronecker factor as a core."""
    array = numeric_array(factor.toarray() if _is_sparse(factor) else factor, name)
    if array.ndim != 2:
        raise ValueError(f"{name} has shape {array.shape}, but a Kronecker factor is a matrix")
    return array[None, :, :, None]


def on_diagonal(cores: Cores) -> Cores:
    """Return the cores of the matrix that has a train on its diagonal."""
    require_memory(2 * sum(core.nbytes * core.shape[1] for core in cores), "this diagonal matrix")
    return [core[:, :, None] * np.eye(core.shape[1], dtype=bool)[:, :, None] for core in cores]


def require_square(cores: Cores, purpose: str) -> None:
    """Raise ``ValueError`` unless the rows and the columns have the same modes."""
    rows, columns = (tuple(core.shape[axis] for core in cores) for axis in (1, 2))
    if rows != columns:
        raise ValueError(
            f"{purpose} needs a matrix with the same modes for its rows and columns, not {rows} and {columns}"
        )


def decomposed(matrix: Any, row_shape: Any, column_shape: Any, rank: Any, tol: float | None) -> Cores:
    """Return the cores of a dense or sparse matrix."""
    rows, columns = checked_shape(row_shape, "row_shape"), checked_shape(column_shape, "column_shape")
    if len(rows) != len(columns):
        raise ValueError(
            f"row_shape {rows} and column_shape {columns} need equally many modes; add sizes of 1"
        )
    matrix = matrix if _is_sparse(matrix) else numeric_array(matrix, "the matrix")
    if matrix.shape != (wanted := (math.prod(rows), math.prod(columns))):
        raise ValueError(f"the matrix has shape {matrix.shape}, but these modes make {wanted}")
    shape = [m * n for m, n in zip(rows, columns, strict=True)]
    caps, tol = checked_limits(shape, NO_CAP if rank is None else rank, tol)
    dtype = core_type(matrix.dtype)
    if _is_sparse(matrix):
        return parted(splitting.from_entries(*_entries(matrix, rows, columns, dtype), shape, tol, caps), rows)
    require_memory(4 * matrix.size * dtype.itemsize, "decomposing the matrix")
    flat = np.asarray(matrix, dtype).reshape(-1)[_places(rows, columns)]
    return parted(splitting.reshape([flat.reshape(1, -1, 1)], shape, tol, caps), rows)


def expanded(cores: Cores) -> np.ndarray:
    """Return the dense matrix."""
    rows, columns = ([core.shape[axis] for core in cores] for axis in (1, 2))
    shape = math.prod(rows), math.prod(columns)
    require_memory(math.prod(shape) * (2 * cores[0].itemsize + 8), "expanding the matrix")
    matrix = np.empty(shape, cores[0].dtype)
    matrix.reshape(-1)[_places(rows, columns)] = expand(joined(cores))
    return matrix


def times_array(cores: Cores, array: np.ndarray) -> np.ndarray:
    """Multiply a vector, the columns of a matrix, or a tensor that has the shape of the columns."""
    rows, columns = (tuple(core.shape[axis] for core in cores) for axis in (1, 2))
    if array.ndim in (1, 2) and len(array) == math.prod(columns):
        shape = (math.prod(rows), *array.shape[1:])
    elif array.shape == columns:
        shape = rows
    else:
        length = math.prod(columns)
        raise ValueError(
            f"the array has shape {array.shape}, but it needs ({length},), ({length}, k) or {columns}"
        )
    dtype = core_type(cores[0].dtype, array.dtype)
    safe, exponent = into_range(in_type(joined(cores), dtype))
    if not array.size:
        return np.zeros(shape, dtype)
    # Its axes are the rank, the columns that are left, those of the array, and the rows that are done.
    carried = np.asarray(array, dtype)
    for core in parted(safe, rows):
        left, height, width, right = core.shape
        rest = carried.size // (left * width)
        require_memory(2 * height * right * rest * dtype.itemsize, "this matrix product")
        matrices = core.transpose(3, 0, 2, 1).reshape(right, left * width, height)
        carried = carried.reshape(left * width, rest).T @ matrices
    result = carried.reshape(-1, math.prod(rows)).T.reshape(shape)
    return ldexp(result, exponent) if exponent else result


def _is_sparse(matrix: Any) -> bool:
    return hasattr(matrix, "tocoo")


def _places(rows: Sequence[int], columns: Sequence[int]) -> np.ndarray:
    """Return the flat place in the matrix of each cell of the joined train."""
    places, row_step, column_step = np.zeros(1, np.intp), math.prod(columns), 1
    for height, width in zip(reversed(rows), reversed(columns), strict=True):
        own = np.add.outer(row_step * np.arange(height), column_step * np.arange(width))
        places = np.add.outer(own, places).reshape(-1)
        row_step, column_step = row_step * height, column_step * width
    return places


def _entries(
    matrix: Any, rows: Sequence[int], columns: Sequence[int], dtype: np.dtype
) -> tuple[list[np.ndarray], np.ndarray]:
    """Return the indices in the joined train, and the values, of the entries. There is at least one."""
    listed = matrix.tocoo(copy=True)
    # Narrow integers would wrap round when repeated entries are added.
    listed.data = listed.data.astype(dtype)
    listed.sum_duplicates()
    if not (is_finite := np.isfinite(listed.data)).all():
        at = int(is_finite.argmin())
        position = int(listed.row[at]), int(listed.col[at])
        raise ValueError(f"the matrix holds {listed.data[at]} at position {position}; values must be finite")
    row, column, values = (
        part if listed.nnz else np.zeros(1, part.dtype) for part in (listed.row, listed.col, listed.data)
    )
    digits = zip(np.unravel_index(row, rows), np.unravel_index(column, columns), columns, strict=True)
    return [i * width + j for i, j, width in digits], values
