"""Sketching any input in one pass."""

from collections.abc import Sequence
from typing import Any

from sketchtt._support.checks import Seed
from sketchtt._support.progress import Progress
from sketchtt._support.threads import resolve_workers
from sketchtt.api.inputs import checked_memory, open_input, showing_input_options
from sketchtt.io.raw import is_raw
from sketchtt.sketching.sketch import Sketch
from sketchtt.sources.opening import open_source
from sketchtt.sparse_tensor import SparseTensor
from sketchtt.train import TensorTrain


@showing_input_options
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
    progress: bool | None = None,
    **options: Any,
) -> Sketch:
    """Read any input once, in blocks, into a new `Sketch`. A Dask array is sketched where its chunks live.

    Parameters
    ----------
    data : array_like, sparse, path or iterator
        What `decompose` takes, except a train, a sketch, or data with gaps.
    sketch_size, rank : optional
        The size of the sketch, or the ranks to size it for; see `Sketch`.
    shape, offset : sequence of int, optional
        If `data` is one part of a larger tensor, that tensor's shape and the index of the part's first cell.
    rng, hashes : optional
        As for `Sketch`. Parts that are to be merged need the same seed.
    workers, memory, axis, progress, key, index_base, dtype, columns, value, decimal, date_format : optional
        As for `decompose`. A raw file needs `dtype` and `shape`, and must hold the whole tensor.

    Returns
    -------
    Sketch
        The sketch, to which more can be added.

    Examples
    --------
    >>> import numpy as np
    >>> half, options = np.ones((20, 30, 8)), {"shape": (20, 30, 16), "rng": 0}
    >>> whole = sketch(half, 256, **options) + sketch(half, 256, offset=(0, 0, 8), **options)
    >>> whole.shape
    (20, 30, 16)
    """
    threads = resolve_workers(workers)
    options["shape"] = shape if is_raw(data, options.get("dtype")) else None
    with Progress(progress) as bar:
        variable = open_input(data, None, options, takes_gaps=False)
        if isinstance(variable.values, Sketch | TensorTrain):
            name = "sketch" if isinstance(variable.values, Sketch) else "train"
            raise TypeError(f"a {name} is already a summary; give it to decompose")
        source: Any = open_source(variable, checked_memory(memory), threads, bar)
        result = Sketch(
            source.shape if shape is None else shape, sketch_size, rank=rank, rng=rng, hashes=hashes
        )
        if isinstance(variable.values, SparseTensor):
            return result.add(variable.values, offset, workers=threads)
        source.add_to(result, offset)
    return result
