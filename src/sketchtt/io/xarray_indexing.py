"""Arrays behind xarray's lazy indexing. Importing this module imports xarray."""

from typing import Any

import numpy as np

from sketchtt._support.keys import check_bounds
from sketchtt._support.optional import import_optional

xarray: Any = import_optional("xarray", "to_xarray")
indexing: Any = import_optional("xarray.core.indexing", "to_xarray")


class OuterArray(xarray.backends.BackendArray):
    """Computes only the cells that xarray asks for. A subclass supplies `_outer`."""

    def __getitem__(self, key: Any) -> np.ndarray:
        return indexing.explicit_indexing_adapter(
            key, self.shape, indexing.IndexingSupport.OUTER, self._outer
        )


class CompressedArray(OuterArray):
    """`data` is a `Compressed`, or anything that takes NumPy's keys."""

    def __init__(self, data: Any) -> None:
        self.data, self.shape, self.dtype = data, tuple(data.shape), data.dtype

    def __getitem__(self, key: Any) -> np.ndarray:
        if isinstance(key, indexing.VectorizedIndexer) and all(isinstance(k, np.ndarray) for k in key.tuple):
            # The outer product of scattered points is far larger than they are.
            return np.asarray(self.data[key.tuple], self.dtype)
        return super().__getitem__(key)

    def _outer(self, key: tuple[Any, ...]) -> np.ndarray:
        # An integer would take a cell that is an object out of its array, and move the axes of arrays.
        sides = [slice(k, k + 1 or None) if isinstance(k, int | np.integer) else k for k in key]
        if axes := [axis for axis, side in enumerate(sides) if isinstance(side, np.ndarray)]:
            span = slice(axes[0], axes[-1] + 1)
            pairs = zip(sides[span], self.shape[span], strict=True)
            sides[span] = np.ix_(*(np.arange(*k.indices(n)) if isinstance(k, slice) else k for k, n in pairs))
        for axis, k in enumerate(key):
            if isinstance(k, int | np.integer):
                check_bounds(int(k), axis, self.shape[axis])
        cells = np.asarray(self.data[tuple(sides) or ...], self.dtype)
        return cells.squeeze(tuple(axis for axis, k in enumerate(key) if isinstance(k, int | np.integer)))

    def __deepcopy__(self, memo: Any) -> "CompressedArray":
        return self


class LazyArray(indexing.LazilyIndexedArray):
    """Selects points without listing the indices of whole axes, as xarray's own class does."""

    __slots__ = ()

    def _vindex_get(self, indexer: Any) -> Any:
        points = indexing.LazilyVectorizedIndexedArray(self, indexer).key.tuple
        if not points or 0 in np.broadcast_shapes(*(index.shape for index in points)):
            return super()._vindex_get(indexer)
        key, along = [], enumerate(points)
        for side, length in zip(self.key.tuple, self.array.shape, strict=True):
            if not isinstance(side, slice | np.ndarray):
                key.append(np.full((1,) * points[0].ndim, side))
                continue
            axis, index = next(along)
            check_bounds(index, axis, self.shape[axis])
            if isinstance(side, slice):
                start, _, step = side.indices(length)
                key.append(start + step * (index % self.shape[axis]))
            else:
                key.append(side[index])
        return indexing.LazilyVectorizedIndexedArray(self.array, indexing.VectorizedIndexer(tuple(key)))
