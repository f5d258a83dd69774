"""Bare numbers without a header, as simulations write them."""

import math
import os
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from sketchtt._support.axes import require_axes
from sketchtt.io.selection import holds_numbers
from sketchtt.sparse_tensor import checked_shape

SUFFIX_TYPES = {".f32": "<f4", ".f64": "<f8"}
# Fortran's sequential files have the length of a record before it and after it.
_RECORD_MARKERS = 8


def is_raw(data: object, dtype: DTypeLike | None) -> bool:
    """Say whether `data` is meant as the path of a raw file, which needs a shape."""
    return dtype is not None or (
        isinstance(data, str | os.PathLike) and Path(data).suffix.lower() in SUFFIX_TYPES
    )


def read_raw(path: Path, shape: Iterable[int] | None = None, dtype: DTypeLike | None = None) -> np.memmap:
    """Map the file read-only, with its last index running fastest."""
    try:
        kind = np.dtype(SUFFIX_TYPES[path.suffix.lower()] if dtype is None else dtype)
    except TypeError:
        raise ValueError(f"dtype must name a type such as 'float32' or '>i2', not {dtype!r}") from None
    if not holds_numbers(kind):
        raise ValueError(f"dtype must be a type of numbers, not {kind}")
    size = path.stat().st_size
    if shape is None:
        raise ValueError(
            f"set shape; its {size} bytes make {size / kind.itemsize:.15g} values of type {kind}"
        )
    sizes = checked_shape(shape)
    require_axes(len(sizes), "the array")
    if (needed := math.prod(sizes) * kind.itemsize) != size:
        hint = "; it may have Fortran's record markers" * (size - needed == _RECORD_MARKERS)
        raise ValueError(f"shape {sizes} of type {kind} needs {needed} bytes, but the file has {size}{hint}")
    return np.memmap(path, kind, "r", shape=sizes)
