"""The text that Tensor Toolbox, pyttb and GenTen export."""

import math
import re
from typing import Any

from numpy.typing import NDArray

from sketchtt.formats.text.entries import TextOptions, declared_shape, read_declared_entries
from sketchtt.formats.text.fields import read_numbers
from sketchtt.formats.text.lines import Lines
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
    (order,) = lines.take_integers(f"the order of a Tensor Toolbox {kind}", 1)
    sizes = lines.take_integers("the mode sizes")
    if len(sizes) != order:
        raise ValueError(f"line {lines.number - 1}: the order is {order}, but there are {len(sizes)} sizes")
    shape = declared_shape(lines, sizes, options, sparse=kind == "sptensor")
    if kind != "sptensor":
        values = read_numbers(lines, math.prod(shape), options.decimal)
        # A matrix is written row by row, a tensor with its first index fastest.
        return values.reshape(shape, order="C" if kind == "matrix" else "F")

    if remarks and options.index_base is None:
        options = options._replace(index_base=_STATED_BASES[remarks[0]])
    (count,) = lines.take_integers("the number of entries", 1)
    rows = read_declared_entries(lines, shape, count, 1, options)
    return SparseTensor(rows.indices, rows.values[:, 0], shape)
