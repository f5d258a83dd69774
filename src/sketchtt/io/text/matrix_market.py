"""MatrixMarket matrices, and the tensors that TACO writes under the same banner."""

import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sketchtt.io.text.entries import TextOptions, declared_shape, read_declared_entries
from sketchtt.io.text.fields import Rows, read_numbers
from sketchtt.io.text.files import quote
from sketchtt.io.text.lines import Lines
from sketchtt.sparse_tensor import SparseTensor

# Generous, because without its banner the line of sizes would pass for an entry.
BANNER = re.compile(r"\s*%%MatrixMarket|.*MatrixMarket\W+\w+\W+(coordinate|array)", re.IGNORECASE)

_VALUE_COLUMNS = {"real": 1, "double": 1, "integer": 1, "unsigned-integer": 1, "complex": 2, "pattern": 0}
_MIRRORS: dict[str, Callable[[Any], Any]] = {
    "symmetric": np.positive,
    "skew-symmetric": np.negative,
    "hermitian": np.conjugate,
}


def read(lines: Lines, options: TextOptions) -> SparseTensor | NDArray[Any]:
    """Read the coordinate layout as a sparse tensor, and the array layout as a dense one."""
    sparse, value_columns, symmetry = _take_banner(lines)
    sizes = lines.take_integers("the mode sizes and the number of entries" if sparse else "the mode sizes")
    shape = declared_shape(lines, sizes[:-1] if sparse else sizes, options, sparse)
    if symmetry in _MIRRORS and shape != (shape[0], shape[0]):
        raise ValueError(f"line {lines.number - 1}: a {symmetry} matrix must be square, not {shape}")
    if not sparse:
        return _read_array(lines, shape, value_columns, symmetry, options.decimal)

    rows = read_declared_entries(lines, shape, sizes[-1], value_columns, options)
    coords, values = rows.indices, _join_columns(rows.values)
    if symmetry in _MIRRORS:
        _check_triangle(rows, values, symmetry)
        mirrored = coords[0] != coords[1]
        coords = np.concatenate([coords, coords[::-1, mirrored]], axis=1)
        values = np.concatenate([values, _MIRRORS[symmetry](values[mirrored])])
    return SparseTensor(coords, values, shape)


def _take_banner(lines: Lines) -> tuple[bool, int, str]:
    words = [word for word in lines.take_words(BANNER) if word.strip("%")]
    match words[1:]:
        case ["matrix" | "tensor" | "vector", "coordinate" | "array" as layout, field, symmetry] if (
            field in _VALUE_COLUMNS
            and symmetry in ("general", *_MIRRORS)
            and (layout, field) != ("array", "pattern")
        ):
            return layout == "coordinate", _VALUE_COLUMNS[field], symmetry
    raise ValueError(
        f"line {lines.number - 1}: expected a MatrixMarket banner such as 'matrix coordinate real general', "
        f"found {quote(' '.join(words[1:]))}"
    )


def _join_columns(columns: NDArray[np.float64]) -> NDArray[Any]:
    if columns.shape[1] == 0:
        return np.ones(len(columns))
    return (columns.view(np.complex128) if columns.shape[1] == 2 else columns)[:, 0]


def _check_triangle(rows: Rows, values: NDArray[Any], symmetry: str) -> None:
    """Refuse entries that mirroring would count twice or contradict."""
    row, column = rows.indices
    wrong = (row == column) & (values != _MIRRORS[symmetry](values))
    if wrong.any():
        raise ValueError(
            f"line {rows.line(wrong.argmax())}: a {symmetry} matrix cannot have this on its diagonal"
        )
    above, below = row < column, row > column
    if above.any() and below.any():
        raise ValueError(
            f"line {rows.line(above.argmax())} is above the diagonal and line {rows.line(below.argmax())} "
            f"below it, but a {symmetry} file stores one triangle"
        )


def _read_array(
    lines: Lines, shape: tuple[int, ...], value_columns: int, symmetry: str, decimal: str | None
) -> NDArray[Any]:
    skipped = int(symmetry == "skew-symmetric")
    count = math.comb(shape[0] + 1 - skipped, 2) if symmetry in _MIRRORS else math.prod(shape)
    values = _join_columns(read_numbers(lines, count * value_columns, decimal).reshape(count, value_columns))
    if symmetry not in _MIRRORS:
        return values.reshape(shape, order="F")
    # The lower triangle by columns is the transposed upper triangle by rows.
    column, row = np.triu_indices(shape[0], skipped)
    matrix = np.zeros(shape, values.dtype)
    matrix[column, row] = _MIRRORS[symmetry](values)
    matrix[row, column] = values
    return matrix
