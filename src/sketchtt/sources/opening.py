"""The source for each kind of object. This is the one place where inputs are told apart."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from sketchtt._support import arrays
from sketchtt._support.memory import available_memory
from sketchtt.sketching.sketch import Sketch
from sketchtt.sources.dask.source import DaskSource, is_dask_array
from sketchtt.sources.dense.array import DenseSource
from sketchtt.sources.dense.chunked import ChunkedSource
from sketchtt.sources.dense.mapped import MappedSource, is_mapped
from sketchtt.sources.dense.sliced import SlicedSource
from sketchtt.sources.dense.stream import StreamSource
from sketchtt.sources.sketch import SketchSource
from sketchtt.sources.source import Source
from sketchtt.sources.sparse.source import SparseSource
from sketchtt.sources.train import TrainSource
from sketchtt.sparse_tensor import as_sparse
from sketchtt.train import TensorTrain

_DEFAULT_MEMORY = 512 << 20


def default_budget() -> int:
    """Return the bytes that reading in blocks may use when the caller names no budget."""
    return min(_DEFAULT_MEMORY, available_memory() // 2)


def open_source(data: Any, memory: int | None, axis: int | None) -> Source:
    """Return the source for `data`, which is first taken out of any other library's container."""
    # The commonest input is told apart first, since on a small one the other tests would show in the time.
    is_plain = type(data) is np.ndarray and data.dtype.kind in "iuf" and data.dtype.isbuiltin == 1
    if is_plain and data.size and data.ndim and axis is None and not is_mapped(data):
        return DenseSource(data)
    if isinstance(data, Sketch):
        return SketchSource(data)
    data = TensorTrain(data) if arrays.is_a(data, "tensorly", "TTTensor") else arrays.unwrap(data)
    if (sparse := as_sparse(data)) is not None:
        return SparseSource(sparse)
    if axis is not None and (hasattr(data, "shape") or not isinstance(data, Iterable)):
        raise ValueError("axis applies only to an iterator of slices")
    if isinstance(data, TensorTrain):
        return TrainSource(data.cores)
    source = _read_in_blocks(data, memory, axis) or DenseSource(arrays.plain_array(data, "the data"))
    if not source.shape or 0 in source.shape:
        raise ValueError(
            f"the data must have at least one mode and one cell, but its shape is {source.shape}"
        )
    return source


def _read_in_blocks(data: Any, memory: int | None, axis: int | None) -> Source | None:
    """Return the source for data that is read in blocks under a budget, or ``None`` for other data."""
    kind: Any
    if axis is not None:
        kind = StreamSource
    elif isinstance(data, Iterator):
        raise TypeError("an iterator of slices needs axis=, the mode along which the slices lie")
    elif isinstance(data, np.ndarray | np.generic):
        kind = MappedSource if is_mapped(data) else None
    elif is_dask_array(data):
        kind = DaskSource
    elif hasattr(data, "slice_axis"):
        kind = SlicedSource
    else:
        has_cells = isinstance(getattr(data, "dtype", None), np.dtype) and hasattr(data, "shape")
        is_lazy = has_cells and hasattr(data, "__getitem__") and not arrays.is_a(data, "pandas")
        kind = ChunkedSource if is_lazy else None
    if kind is None:
        return None
    budget = memory or default_budget()
    # Half goes to the blocks, and less if a decoder keeps frames of its own beside them.
    share = budget * 3 // 8 if kind is SlicedSource else budget // 2
    source = kind(data, share) if axis is None else StreamSource(data, axis, share)
    source.memory = budget
    return source
