"""Tensors written as text. The first line tells the formats apart."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from sketchtt.io.text import coordinates, matrix_market, tensor_toolbox
from sketchtt.io.text.entries import TextOptions
from sketchtt.io.text.files import open_text
from sketchtt.io.text.lines import Lines
from sketchtt.sparse_tensor import SparseTensor, checked_shape


def read_text(
    path: Path,
    shape: Iterable[int] | None = None,
    index_base: int | Sequence[int] | None = None,
    decimal: str | None = None,
) -> SparseTensor | NDArray[Any]:
    """Read MatrixMarket, Tensor Toolbox or plain coordinate text."""
    options = TextOptions(None if shape is None else checked_shape(shape), index_base, decimal)
    # Code pages differ from UTF-8 only outside the numbers.
    with open_text(path, "utf-8", "replace") as text:
        lines = Lines(path, text)
        first = lines.peek(keep=matrix_market.BANNER) or ""
        if matrix_market.BANNER.match(first):
            return matrix_market.read(lines, options)
        if tensor_toolbox.BANNER.match(first):
            return tensor_toolbox.read(lines, options)
        return coordinates.read(lines, options)
