"""The text that Tensor Toolbox, pyttb and GenTen export."""

import math
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sketchtt.io.notices import warn_about
from sketchtt.io.text.entries import TextOptions, declared_shape, read_declared_entries
from sketchtt.io.text.fields import count_numbers, read_numbers
from sketchtt.io.text.lines import Lines
from sketchtt.sparse_tensor import SparseTensor

BANNER = re.compile(
    r'[\s"]*(sptensor|tensor|matrix|ktensor|ttensor)(\s+indices-start-at-(zero|one))?[\s",;]*(#|$)',
    re.IGNORECASE,
)

_FACTORED = {"ktensor": "CP", "ttensor": "Tucker"}
_STATED_BASES = {"indices-start-at-zero": 0, "indices-start-at-one": 1}


def read(lines: Lines, options: TextOptions) -> SparseTensor | NDArray[Any]:
    """Read a ``sptensor`` as a sparse tensor, and a ``tensor`` or ``matrix`` as a dense one."""
    kind, *remarks = lines.take_words()
    if kind in _FACTORED:
        raise ValueError(
            f"line {lines.number - 1}: a Tensor Toolbox {kind} holds {_FACTORED[kind]} factors, not entries; "
            "export the full tensor"
        )
    header = [lines.peek()]
    (order,) = lines.take_integers(f"the order of a Tensor Toolbox {kind}", 1)
    header.append(lines.peek())
    sizes = lines.take_integers("the mode sizes")
    if len(sizes) != order:
        raise ValueError(f"line {lines.number - 1}: the order is {order}, but there are {len(sizes)} sizes")
    shape = declared_shape(lines, sizes, options, sparse=kind == "sptensor")
    if kind == "tensor":
        return read_numbers(lines, math.prod(shape), options.decimal).reshape(shape, order="F")
    if kind == "matrix":
        return _read_matrix(lines, shape, header, options.decimal)

    if remarks and options.index_base is None:
        options = options._replace(index_base=_STATED_BASES[remarks[0]])
    (count,) = lines.take_integers("the number of entries", 1)
    rows = read_declared_entries(lines, shape, count, 1, options)
    return SparseTensor(rows.indices, rows.values[:, 0], shape)


def _read_matrix(
    lines: Lines, shape: tuple[int, ...], header: list[str | None], decimal: str | None
) -> NDArray[Any]:
    """Read values that MATLAB lists by columns and pyttb by rows. Only MATLAB ends its sizes with a space."""
    first = lines.peek() or ""
    on_a_line = count_numbers(first)
    values = read_numbers(lines, math.prod(shape), decimal)
    by_rows, by_columns = values.reshape(shape), values.reshape(shape, order="F")
    # Spaces after the values too were added later, and say nothing of the writer.
    if on_a_line == 1 and first[-1] != " " and all(re.fullmatch(r"(\d+ )+", line or "") for line in header):
        return by_columns
    from_pyttb = on_a_line == 1 and all(re.fullmatch(r"\d+( \d+)*", line or "") for line in header)
    if not (from_pyttb or on_a_line == shape[-1] > 1 or np.array_equal(by_rows, by_columns)):
        warn_about(
            lines.path,
            "the matrix is read by rows, as pyttb writes it, but may be from MATLAB, which writes columns; "
            "if so change its first line to 'tensor', and if not put each row on a line",
        )
    return by_rows
