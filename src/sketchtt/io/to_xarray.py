"""A train or compressed data behind xarray's lazy indexing. Importing this module imports xarray."""

import copy
from typing import Any

import numpy as np

from sketchtt._support.optional import import_optional
from sketchtt.labels import Labels
from sketchtt.labels.with_xarray import labels_or_default, xarray_coords
from sketchtt.train import TensorTrain
from sketchtt.train.indexing import select

xarray: Any = import_optional("xarray", "to_xarray")
indexing: Any = import_optional("xarray.core.indexing", "to_xarray")


class _OuterArray(xarray.backends.BackendArray):
    """Computes only the cells that xarray asks for. A subclass supplies `_outer`."""

    def __getitem__(self, key: Any) -> np.ndarray:
        return indexing.explicit_indexing_adapter(
            key, self.shape, indexing.IndexingSupport.OUTER, self._outer
        )


class CompressedArray(_OuterArray):
    """`data` is a `Compressed`, or anything that is indexed as one is."""

    def __init__(self, data: Any) -> None:
        self.data, self.shape, self.dtype = data, data.shape, data.dtype

    def _outer(self, key: tuple[Any, ...]) -> np.ndarray:
        if not any(isinstance(side, np.ndarray) for side in key):
            return np.asarray(self.data[key])
        chosen = [np.arange(n)[side] for n, side in zip(self.shape, key, strict=True)]
        cells = self.data[np.ix_(*map(np.atleast_1d, chosen))]
        return cells.reshape([len(indices) for indices in chosen if indices.ndim])


class TrainArray(_OuterArray):
    def __init__(self, train: TensorTrain) -> None:
        self.train, self.shape, self.dtype = train, train.shape, train.dtype

    def _outer(self, key: tuple[Any, ...]) -> np.ndarray:
        pairs = zip(self.train.cores, key, strict=True)
        cores = [core[:, side] if isinstance(side, np.ndarray) else core for core, side in pairs]
        rest = tuple(slice(None) if isinstance(side, np.ndarray) else side for side in key)
        return np.asarray(select(cores, rest))


def as_data_array(array: _OuterArray, labels: Labels | None) -> Any:
    """Return a DataArray that expands `array` only as far as it is read."""
    labels = labels_or_default(labels, len(array.shape))
    lazy = indexing.CopyOnWriteArray(indexing.LazilyIndexedArray(array))
    variable = xarray.Variable(labels.dims, lazy, copy.deepcopy(labels.attrs))
    return xarray.DataArray(variable, xarray_coords(labels), name=labels.name)
