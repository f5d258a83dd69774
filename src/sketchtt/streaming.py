"""Sketching any input in one pass."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from ._support.checks import Seed
from ._support.progress import Progress
from ._support.threads import resolve_workers
from .inputs import resolve, source_for
from .sketching.fibres import FibreSketches
from .sketching.sketch import Sketch, place_block, state_of
from .sources.blockwise import BlockSource
from .sources.sliced import StreamSource
from .sparse_tensor import SparseTensor
from .train import TensorTrain
from .train.cores import core_type


def sketch(
    data: Any,
    sketch_size: int | None = None,
    *,
    rank: int | Sequence[int] | None = None,
    shape: Sequence[int | None] | None = None,
    offset: Sequence[int] | None = None,
    rng: Seed = None,
    hashes: str = "contiguous",
    workers: int | None = None,
    memory: int | str | None = None,
    axis: int | None = None,
    progress: bool | None = None,
) -> Sketch:
    """Read any input once, in blocks, into a new `Sketch`. A Dask array is sketched where its chunks live.

    Parameters
    ----------
    data : array_like, sparse, path or iterator
        What `decompose` takes, except a train or a sketch.
    sketch_size, rank : optional
        The size of the sketch, or the ranks to size it for; see `Sketch`.
    shape, offset : sequence of int, optional
        If `data` is one part of a larger tensor, that tensor's shape and the index of the part's first cell.
    rng, hashes : optional
        As for `Sketch`. Parts that are to be merged need the same seed.
    workers, memory, axis, progress : optional
        As for `decompose`.

    Returns
    -------
    Sketch
        The sketch, to which more can be added.

    Examples
    --------
    >>> import numpy as np
    >>> part = partial(sketch, np.ones((20, 30, 8)), 256, shape=(20, 30, 16), rng=0)
    >>> whole = part(offset=(0, 0, 0)) + part(offset=(0, 0, 8))
    >>> whole.shape
    (20, 30, 16)
    """
    threads = resolve_workers(workers)
    data = resolve(data)
    if isinstance(data, TensorTrain | Sketch):
        raise TypeError(f"a {type(data).__name__} is already a summary; give it to decompose")
    make = partial(Sketch, sketch_size=sketch_size, rank=rank, rng=rng, hashes=hashes)
    if isinstance(data, SparseTensor):
        return make(data.shape if shape is None else shape).add(data, offset, workers=threads)
    with Progress(progress) as bar:
        source = source_for(data, memory, axis, threads, bar)
        assert isinstance(source, BlockSource)
        return sketch_source(source, make(source.shape if shape is None else shape), offset)


def sketch_source(source: BlockSource, empty: Sketch, offset: Sequence[int] | None = None) -> Sketch:
    """Read `source` into the sketch `empty`, with its first cell at `offset`."""
    corner, open_length = place_block(empty.shape, tuple(length or 1 for length in source.shape), offset)
    if isinstance(source, StreamSource):
        source.passes += 1
        source.progress.stage("sketching", None)
        for start, block in source.blocks():
            empty.add(block, [a + b for a, b in zip(start, corner, strict=True)], workers=source.workers)
            source.progress.advance(block.size)
        return empty
    state = state_of(empty)
    scheme = state.scheme
    make = partial(FibreSketches, scheme.grouping, scheme.targets, open_length=open_length, origin=corner)
    state.include(source.fibres(make), is_shared=False)
    state.record(core_type(source.dtype), open_length)
    return empty
