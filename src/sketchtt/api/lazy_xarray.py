"""A train behind xarray's lazy indexing. Importing this module imports xarray."""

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


class TrainArray(xarray.backends.BackendArray):
    """Computes only the cells that xarray asks for."""

    def __init__(self, train: TensorTrain) -> None:
        self.train, self.shape, self.dtype = train, train.shape, train.dtype

    def __getitem__(self, key: Any) -> np.ndarray:
        return indexing.explicit_indexing_adapter(
            key, self.shape, indexing.IndexingSupport.OUTER, self._outer
        )

    def _outer(self, key: tuple[Any, ...]) -> np.ndarray:
        pairs = zip(self.train.cores, key, strict=True)
        cores = [core[:, side] if isinstance(side, np.ndarray) else core for core, side in pairs]
        rest = tuple(slice(None) if isinstance(side, np.ndarray) else side for side in key)
        return np.asarray(select(cores, rest))


def as_data_array(train: TensorTrain, labels: Labels | None) -> Any:
    """Return a DataArray that expands `train` only as far as it is read."""
    labels = labels_or_default(labels, train.ndim)
    lazy = indexing.CopyOnWriteArray(indexing.LazilyIndexedArray(TrainArray(train)))
    variable = xarray.Variable(labels.dims, lazy, copy.deepcopy(labels.attrs))
    return xarray.DataArray(variable, xarray_coords(labels), name=labels.name)
