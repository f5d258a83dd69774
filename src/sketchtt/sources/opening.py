"""The source for each kind of object. This is the one place where inputs are told apart."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from sketchtt._support import arrays
from sketchtt._support.arrays import Missing
from sketchtt._support.axes import require_axes
from sketchtt._support.memory import available_memory
from sketchtt._support.progress import Progress
from sketchtt.sketching.sketch import Sketch
from sketchtt.sources.dask.source import DaskSource, is_dask_array
from sketchtt.sources.dense.array import DenseSource
from sketchtt.sources.dense.blockwise import BlockSource
from sketchtt.sources.dense.census import GapsFoundError
from sketchtt.sources.dense.chunked import ChunkedSource
from sketchtt.sources.dense.mapped import MappedSource, is_mapped
from sketchtt.sources.dense.sliced import SlicedSource
from sketchtt.sources.dense.stream import StreamSource
from sketchtt.sources.gaps.dense import DenseGaps
from sketchtt.sources.gaps.sparse import open_sparse
from sketchtt.sources.sketch import SketchSource
from sketchtt.sources.source import Source
from sketchtt.sources.sparse.source import SparseSource
from sketchtt.sources.train import TrainSource
from sketchtt.sparse_tensor import as_sparse
from sketchtt.train import TensorTrain

Result = TypeVar("Result")

_DEFAULT_MEMORY = 512 << 20


def default_budget() -> int:
    """Return the bytes that reading in blocks may use when the caller names no budget."""
    return min(_DEFAULT_MEMORY, available_memory() // 2)


def open_source(
    data: Any, memory: int | None, axis: int | None, workers: int, progress: Progress, missing: Missing | None
) -> Source:
    """Return the source for `data`. Without `missing`, gaps are refused.

    Dense data is taken to have none until its first read shows otherwise; see `heeding_gaps`.
    """
    # The commonest input is told apart first, since on a small one the other tests would show in the time.
    is_plain = type(data) is np.ndarray and data.dtype.kind in "iuf" and data.dtype.isbuiltin == 1
    if is_plain and data.size and data.ndim and axis is None and not is_mapped(data) and not missing:
        source: Source = DenseSource(data)
    else:
        if missing is not None and arrays.declares_nan(data):
            missing = replace(missing, has_nan=True)
        source = _open(data, memory, axis, workers, missing)
    source.workers, source.progress = workers, progress
    return source


def heeding_gaps(source: Source, work: Callable[[Source], Result]) -> Result:
    """Return ``work(source)``, and begin again on the known cells if its first read meets a gap."""
    try:
        if source.gaps or not isinstance(source, BlockSource) or not source.shows_gaps():
            return work(_with_known_cells(source))
        census = None
    except GapsFoundError as found:
        census = found.census
    assert isinstance(source, BlockSource) and source.missing is not None
    return work(_with_known_cells(DenseGaps(source, source.missing, census)))


def _with_known_cells(source: Source) -> Source:
    if source.gaps and not source.gaps.known:
        raise ValueError("the data has no known cell: every one is a gap")
    return source


def _open(data: Any, memory: int | None, axis: int | None, workers: int, missing: Missing | None) -> Source:
    """Take `data` out of any other library's container, and choose its source."""
    if isinstance(data, Sketch):
        return SketchSource(data)
    data = TensorTrain(data) if arrays.is_a(data, "tensorly", "TTTensor") else arrays.unwrap(data)
    if (sparse := as_sparse(data, missing)) is not None:
        if missing is None or not (missing or sparse.gaps.size):
            return SparseSource(sparse)
        return open_sparse(sparse, missing.fitted_to(sparse.shape), getattr(data, "fill_value", 0), workers)
    if axis is not None and (hasattr(data, "shape") or not isinstance(data, Iterable)):
        raise ValueError("axis applies only to an iterator of slices")
    if isinstance(data, TensorTrain):
        return TrainSource(data.cores)
    if missing and missing.is_unlisted:
        raise ValueError(
            "missing='unlisted' applies only to sparse data and tables; this input lists every cell"
        )
    in_memory = arrays.plain_array if missing is None else arrays.array_with_gaps
    source = _read_in_blocks(data, memory, axis) or DenseSource(in_memory(data, "the data"))
    if not source.shape or 0 in source.shape:
        raise ValueError(
            f"the data must have at least one mode and one cell, but its shape is {source.shape}"
        )
    if missing is not None and isinstance(source, BlockSource):
        source.missing = missing.fitted_to(source.shape)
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
    require_axes(len(getattr(data, "shape", None) or ()), "a block of the data")
    budget = memory or default_budget()
    # Half goes to the blocks, and less if a decoder keeps frames of its own beside them.
    share = budget * 3 // 8 if kind is SlicedSource else budget // 2
    source = kind(data, share) if axis is None else StreamSource(data, axis, share)
    source.memory = budget
    return source
