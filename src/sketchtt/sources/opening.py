"""The source for each kind of object."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from .._support import arrays
from .._support.arrays import plain_array
from .._support.memory import available_memory
from ..sparse_tensor import as_sparse
from ..train import TensorTrain
from .blockwise import BlockSource
from .chunked import ChunkedSource
from .dask import DaskSource, is_dask_array
from .dense import DenseSource
from .mapped import MappedSource, is_mapped
from .sliced import SlicedSource, StreamSource
from .source import Source
from .sparse import SparseSource
from .train import TrainSource

_DEFAULT_MEMORY = 512 << 20
# Data this small is read once into memory, and a summary this small is allowed under any budget.
_SMALL_BYTES = 32 << 20
# Every worker sends a summary over the network, so Dask's are kept small whatever the budget.
_LARGEST_TRAVELLING_SUMMARY = 64 << 20


def default_budget() -> int:
    """Return the bytes that reading in blocks may use when the caller names no budget."""
    return min(_DEFAULT_MEMORY, available_memory() // 2)


def unwrap(data: Any) -> Any:
    """Return what another library's container holds, in a form that `open_source` takes."""
    if type(data).__module__.startswith("tensorly") and type(data).__name__ == "TTTensor":
        return TensorTrain(data)
    data = arrays.unwrap(data)
    return data if (sparse := as_sparse(data)) is None else sparse


def open_source(data: Any, memory: int | None, axis: int | None, spare: int = 1) -> Source:
    """Return the source for unwrapped `data`. `spare` is the largest rank that it must be able to carry."""
    if axis is not None and (hasattr(data, "shape") or not isinstance(data, Iterable)):
        raise ValueError("axis applies only to an iterator of slices")
    if isinstance(data, TensorTrain):
        return TrainSource(data.cores)
    if (sparse := as_sparse(data)) is not None:
        return SparseSource(sparse, spare)
    source = _stored_source(data, memory, axis) or DenseSource(plain_array(data, "the data"))
    if not source.shape or 0 in source.shape:
        raise ValueError(
            f"the data must have at least one mode and one cell, but its shape is {source.shape}"
        )
    return source


def _stored_source(data: Any, memory: int | None, axis: int | None) -> BlockSource | None:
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
        is_lazy = (
            isinstance(getattr(data, "dtype", None), np.dtype)
            and hasattr(data, "shape")
            and hasattr(data, "__getitem__")
        )
        kind = ChunkedSource if is_lazy and type(data).__module__.partition(".")[0] != "pandas" else None
    if kind is None:
        return None
    # Half goes to the blocks. A summary gets a quarter, since working on it takes as much again.
    budget = memory or default_budget()
    # A decoder keeps frames of its own beside the blocks.
    share = budget * 3 // 8 if kind is SlicedSource else budget // 2
    source = kind(data, share) if axis is None else StreamSource(data, axis, share)
    source.load_limit = 0 if kind is DaskSource else min(budget // 2, _SMALL_BYTES)
    source.summary_budget = max(_SMALL_BYTES, budget // 4)
    if kind is DaskSource:
        source.summary_budget = min(source.summary_budget, _LARGEST_TRAVELLING_SUMMARY)
    return source
