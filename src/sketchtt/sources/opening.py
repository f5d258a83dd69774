"""The source for each kind of object. This is the one place where inputs are told apart."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from sketchtt._support.axes import require_axes
from sketchtt._support.memory import available_memory
from sketchtt._support.progress import Progress
from sketchtt.arrays import Missing
from sketchtt.io.variable import Slices, Variable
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
from sketchtt.sparse_tensor import SparseTensor
from sketchtt.train import TensorTrain

Result = TypeVar("Result")

_DEFAULT_MEMORY = 512 << 20


def default_budget() -> int:
    """Return the bytes that reading in blocks may use when the caller names no budget."""
    return min(_DEFAULT_MEMORY, available_memory() // 2)


def open_source(variable: Variable, memory: int | None, workers: int, progress: Progress) -> Source:
    """Return the source for an opened variable."""
    source = _open(variable.values, memory, workers, variable.missing)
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


def _open(data: Any, memory: int | None, workers: int, missing: Missing | None) -> Source:
    if isinstance(data, Sketch):
        return SketchSource(data)
    if isinstance(data, SparseTensor):
        if missing is None or not (missing or data.gaps.size):
            return SparseSource(data)
        return open_sparse(data, missing, 0 if missing.is_unlisted else 1e300, workers)
    if isinstance(data, TensorTrain):
        return TrainSource(data.cores)
    source = _read_in_blocks(data, memory) or DenseSource(data)
    if not source.shape or 0 in source.shape:
        raise ValueError(
            f"the data must have at least one mode and one cell, but its shape is {source.shape}"
        )
    if missing is not None and isinstance(source, BlockSource):
        source.missing = missing
    return source


def _read_in_blocks(data: Any, memory: int | None) -> Source | None:
    kind: Any
    if isinstance(data, Slices):
        kind = StreamSource
    elif isinstance(data, np.ndarray):
        kind = MappedSource if is_mapped(data) else None
    else:
        kind = (
            DaskSource
            if is_dask_array(data)
            else SlicedSource
            if hasattr(data, "slice_axis")
            else ChunkedSource
        )
    if kind is None:
        return None
    require_axes(len(getattr(data, "shape", None) or ()), "a block of the data")
    budget = memory or default_budget()
    share = budget * 3 // 8 if kind is SlicedSource else budget // 2
    source = StreamSource(data.items, data.axis, share) if kind is StreamSource else kind(data, share)
    source.memory = budget
    return source
