"""Functions of single cells, applied to a variable's values only as they are read."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from sketchtt._support.tiling import tile
from sketchtt.arrays import is_a

Function = Callable[[np.ndarray], np.ndarray]
_BLOCK_CELLS = 1 << 20


class MappedArray:
    """``function(values[key])`` for any key that `values` takes."""

    def __init__(self, values: Any, function: Function, dtype: Any, chunks: Any = None) -> None:
        self.values, self.function, self.dtype = values, function, np.dtype(dtype)
        self.shape, self.ndim = tuple(values.shape), len(values.shape)
        self.chunks = chunks or chunks_of(values)

    def __getitem__(self, key: Any) -> np.ndarray:
        return _applied(self.function, self.dtype, _read(self.values, key))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(whole(self), dtype)


def mapped(values: Any, function: Function, dtype: Any) -> Any:
    """Return `values` with `function` applied to each block as it is read. A Dask array stays one."""
    if not is_a(values, "dask", "Array"):
        return MappedArray(values, function, dtype)
    meta = np.empty((0,) * values.ndim, dtype)
    return values.map_blocks(partial(_applied, function, meta.dtype), dtype=meta.dtype, meta=meta)


def _applied(function: Function, dtype: np.dtype, block: Any) -> np.ndarray:
    # Arithmetic on an array without axes would give scalars.
    return np.asarray(function(np.atleast_1d(block)), dtype).reshape(np.shape(block))


def _read(values: Any, key: Any) -> np.ndarray:
    # With an empty key, an array without axes would give up its one object, which may be a tuple.
    block = values[... if not values.shape and values.dtype == object else key]
    block = block.values if is_a(block, "xarray") else block
    block = block.compute() if is_a(block, "dask") else block
    return np.asarray(block.todense() if hasattr(block, "todense") else block, values.dtype)


def chunks_of(values: Any) -> tuple[int, ...] | None:
    """Return the shape in which `values` are best read, if there is one."""
    chunks = getattr(values, "chunksize", None) or getattr(values, "chunks", None)
    return tuple(max(1, int(side)) for side in chunks) if chunks else None


def whole(values: Any) -> np.ndarray:
    """Read every cell."""
    if 0 in values.shape:
        return np.empty(values.shape, values.dtype)
    return _read(values, tuple(slice(0, length) for length in values.shape))


def blocks(values: Any) -> Iterator[np.ndarray]:
    """Read every cell once, in little memory."""
    for box in tile(values.shape, _BLOCK_CELLS, chunks=chunks_of(values)):
        yield np.atleast_1d(_read(values, box))


def holds_throughout(values: Any, test: Callable[[np.ndarray], Any]) -> bool:
    """Say whether `test` is true of every cell. Dask's workers see their own chunks."""
    if is_a(values, "dask", "Array"):
        return bool(mapped(values, test, bool).all().compute())
    return all(np.all(test(block)) for block in blocks(values))
