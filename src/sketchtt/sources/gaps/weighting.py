"""Data with a weight for each known cell."""

import numpy as np

from sketchtt._support.axes import broadcast_at
from sketchtt.io.variable import Variable
from sketchtt.sources.dense.blockwise import BlockSource
from sketchtt.sources.gaps.dense import known_tensor
from sketchtt.sources.gaps.entries import KnownEntries
from sketchtt.sources.source import Reading, Source
from sketchtt.sparse_tensor import SparseTensor, samples_of


def weighted(variable: Variable, source: Source) -> KnownEntries:
    """Return the cells of `source` that have a positive weight, each as the weighted mean of its samples."""
    tensor = known_tensor(source) if isinstance(source, BlockSource) else variable.values
    samples, given = samples_of(tensor), variable.weights
    if isinstance(given, SparseTensor):
        weights = samples_of(given).values.astype(float)
    else:
        weights = broadcast_at(given, samples.coords).astype(float)
    if not ((weights >= 0) & (weights < np.inf)).all():
        raise ValueError("weights must be finite and not negative")
    weights /= weights.max(initial=0) or 1.0
    totals = samples.sums(weights)
    is_kept, counts = totals > 0, samples.counts
    shares = weights / np.repeat(np.where(is_kept, totals, 1), counts)
    means = samples.sums(shares * samples.values).astype(tensor.dtype)
    kept = SparseTensor(tensor.coords[:, is_kept], means[is_kept], tensor.shape)
    reading = source.reading if tensor is variable.values else Reading(source.workers)
    return KnownEntries(kept, reading, weights=(totals / counts)[is_kept])
