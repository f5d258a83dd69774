"""An input, once it has been opened."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from sketchtt.arrays import Conventions, Missing
from sketchtt.labels import Labels
from sketchtt.train.gaps.gap_map import GapMap


class Slices(NamedTuple):
    """Arrays that come one after another along `axis`, and can be gone through only once."""

    items: Iterable[Any]
    axis: int


class Variable(NamedTuple):
    """Values with their labels, gaps and conventions.

    From `open_variable`, `values` is an ndarray, a lazy array, a Dask array, a sequence with ``slices``,
    `Slices`, a `SparseTensor`, a `TensorTrain` or a `Sketch`. Cells that it declares missing are masked.
    """

    values: Any
    labels: Labels | None = None
    # For a saved train, the cells that were gaps in its data.
    gaps: GapMap | None = None
    # What else counts as a gap. With ``None``, any gap is refused.
    missing: Missing | None = None
    # How the values were stored, if their container says so. They have been decoded by these already.
    conventions: Conventions | None = None
    # How much each known cell counts: an array with an axis for each mode, or a `SparseTensor` like `values`.
    weights: Any = None
