"""The argument ``weights=``."""

import os
from typing import Any

import numpy as np

from sketchtt._support.axes import with_axes_of
from sketchtt.arrays import Missing, array_with_gaps, is_a
from sketchtt.io.missing import aligned
from sketchtt.io.variable import Variable
from sketchtt.sparse_tensor import SparseTensor, as_sparse, listing_of, samples_of


def checked_weights(weights: Any, data: Any, variable: Variable) -> np.ndarray | SparseTensor:
    """Return the weights of `data`, opened as `variable`: sparse, or an array with an axis for each mode."""
    values, labels, shape = variable.values, variable.labels, tuple(variable.values.shape)
    is_sparse = isinstance(values, SparseTensor)
    if is_sparse and not (variable.missing and variable.missing.is_unlisted):
        raise ValueError("weights for sparse data need missing='unlisted', as an unlisted zero has no weight")
    if isinstance(weights, str | os.PathLike):
        raise TypeError("weights must be numbers; for a file or a table's column, pass what st.read gives")
    if (sparse := as_sparse(weights, Missing())) is not None:
        if not is_sparse:
            raise TypeError("weights for dense data must be an array that broadcasts to it, not sparse")
        return _of_same_cells(_without(sparse, values.gaps), values)
    if labels and is_a(weights, "xarray", "DataArray") and set(weights.dims) <= set(labels.dims):
        weights = aligned(weights, labels, "weights")
    # A weight that is masked or NaN does no harm in a gap.
    array = array_with_gaps(weights, "weights")
    array = np.where(array.mask, np.nan, array.data) if isinstance(array, np.ma.MaskedArray) else array
    if array.dtype.kind == "c":
        raise TypeError("weights must be real")
    if is_sparse and array.ndim == 1:
        return _for_entries(array, data, values)
    return with_axes_of(shape, array, "weights")


def _for_entries(weights: np.ndarray, data: Any, tensor: SparseTensor) -> SparseTensor:
    """Put a list of weights at the coordinates of the entries, in the order in which the user has them."""
    if (listing := listing_of(data)) is not None:
        coords = listing[0]
    elif (samples := samples_of(tensor)).is_reordered or tensor.gaps.size:
        raise ValueError(
            "the entries were sorted when they were read, so a list of weights could be in either order; "
            "give weights=SparseTensor(coords, weights, shape), or for a table its column of weights by read"
        )
    else:
        coords = samples.coords
    if len(weights) != (count := len(coords[0])):
        raise ValueError(f"weights has {len(weights):,} numbers, but the data has {count:,} entries")
    if not np.isfinite(weights).all():
        raise ValueError("weights must be finite and not negative")
    return _of_same_cells(SparseTensor(coords, weights, tensor.shape), tensor)


def _without(weights: SparseTensor, gaps: np.ndarray) -> SparseTensor:
    """Drop the weights of a table's rows that have no value."""
    if not gaps.size or len(gaps) != weights.ndim:
        return weights
    samples = samples_of(weights)
    _, cells = np.unique(np.hstack([samples.coords, gaps]), axis=1, return_inverse=True)
    is_kept = ~np.isin(cells[: len(samples.values)], cells[len(samples.values) :])
    return SparseTensor(samples.coords[:, is_kept], samples.values[is_kept], weights.shape)


def _of_same_cells(weights: SparseTensor, tensor: SparseTensor) -> SparseTensor:
    if weights.dtype.kind == "c":
        raise TypeError("weights must be real")
    if weights.shape != tensor.shape or not np.array_equal(
        samples_of(weights).coords, samples_of(tensor).coords
    ):
        raise ValueError(
            "sparse weights must have the shape of the data, and an entry for each of its entries"
        )
    return weights
