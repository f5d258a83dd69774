"""Sketching any input in one pass."""

from collections.abc import Sequence
from typing import Any

from numpy.typing import DTypeLike

from sketchtt._support.checks import Seed
from sketchtt._support.progress import Progress
from sketchtt._support.threads import resolve_workers
from sketchtt.api.inputs import open_input
from sketchtt.io.opening import open_variable
from sketchtt.io.raw import is_raw
from sketchtt.sketching.sketch import Sketch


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
    key: str | None = None,
    index_base: int | None = None,
    dtype: DTypeLike | None = None,
    columns: Sequence[Any] | None = None,
    value: Any = None,
    decimal: str | None = None,
    date_format: str | None = None,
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
    with Progress(progress) as bar:
        raw_shape = shape if is_raw(data, dtype) else None
        opened = open_variable(
            data,
            None,
            axis,
            False,
            key=key,
            shape=raw_shape,
            index_base=index_base,
            dtype=dtype,
            columns=columns,
            value=value,
            decimal=decimal,
            date_format=date_format,
        )
        source = open_input(opened, memory, resolve_workers(workers), bar)
        result = Sketch(
            source.shape if shape is None else shape, sketch_size, rank=rank, rng=rng, hashes=hashes
        )
        source.add_to(result, offset)
    return result
