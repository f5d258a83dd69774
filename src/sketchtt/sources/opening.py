"""The source for each form that a variable's values can have. This is where they are told apart."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from sketchtt._support.axes import require_axes
from sketchtt._support.memory import available_memory
from sketchtt._support.notices import warn_caller
from sketchtt._support.progress import Progress
from sketchtt.arrays import is_a, is_mapped
from sketchtt.io.variable import Slices, Variable
from sketchtt.sketching.sketch import Sketch
from sketchtt.sources.dask.source import DaskSource
from sketchtt.sources.dense.array import ArraySource
from sketchtt.sources.dense.blockwise import BlockSource
from sketchtt.sources.dense.chunked import ChunkedSource
from sketchtt.sources.dense.mapped import MappedSource
from sketchtt.sources.dense.sliced import SlicedSource
from sketchtt.sources.dense.stream import StreamSource
from sketchtt.sources.gaps.dense import DenseGaps
from sketchtt.sources.gaps.sparse import open_sparse
from sketchtt.sources.sketch import SketchSource
from sketchtt.sources.source import Reading, Source
from sketchtt.sources.train import TrainSource
from sketchtt.sparse_tensor import SparseTensor
from sketchtt.train import TensorTrain

Result = TypeVar("Result")

_DEFAULT_MEMORY = 512 << 20


def default_budget() -> int:
    """Return the bytes that reading in blocks may use when the caller names no budget."""
    return min(_DEFAULT_MEMORY, available_memory() // 2)


def open_source(variable: Variable, memory: int | None, workers: int, progress: Progress) -> Source:
    """Return the source for an opened variable, without reading it."""
    source = _in_memory(variable, Reading(workers, progress))
    if source is None:
        source = _in_blocks(variable, Reading(workers, progress, memory or default_budget()))
    elif memory is not None:
        warn_caller("memory has no effect here: this input is not read in blocks")
    if not source.shape or 0 in source.shape:
        raise ValueError(
            f"the data must have at least one mode and one cell, but its shape is {source.shape}"
        )
    return source


def known_cells(source: Source, first_read: Callable[[Any], Result]) -> tuple[Source, Result | None]:
    """Return `source` if it has no gaps, and otherwise the source of its known cells.

    Dense data must be read to find out. A `first_read` that was due anyway serves for that, and its
    result is returned too unless there are gaps.
    """
    result = None
    if isinstance(source, BlockSource):
        if source.missing is None:
            return source, None
        result = first_read(source)
        if source.survey.gaps:
            source, result = DenseGaps(source), None
    if source.is_surveyed and source.survey.gaps and not source.survey.gaps.known:
        raise ValueError("the data has no known cell: every one is a gap")
    return source, result


def _in_memory(variable: Variable, reading: Reading) -> Source | None:
    data = variable.values
    if isinstance(data, np.ndarray) and not is_mapped(data):
        return ArraySource(data, reading, variable.missing)
    if isinstance(data, SparseTensor):
        return open_sparse(data, variable.missing, reading)
    if isinstance(data, TensorTrain):
        return TrainSource(data.cores, reading)
    return SketchSource(data, reading) if isinstance(data, Sketch) else None


def _in_blocks(variable: Variable, reading: Reading) -> Source:
    """Give half of the budget to the blocks, and less if a decoder keeps frames of its own beside them."""
    data, budget = variable.values, reading.memory or 0
    if isinstance(data, Slices):
        return StreamSource(data.items, data.axis, budget // 2, reading)
    require_axes(len(data.shape or ()), "a block of the data")
    if hasattr(data, "slice_axis"):
        return SlicedSource(data, budget * 3 // 8, reading, variable.missing)
    if isinstance(data, np.ndarray):
        return MappedSource(data, budget // 2, reading, variable.missing)
    lazy = DaskSource if is_a(data, "dask", "Array") else ChunkedSource
    return lazy(data, budget // 2, reading, variable.missing)
