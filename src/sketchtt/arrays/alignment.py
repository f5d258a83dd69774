"""Slices from xarray and pandas, put in one order of dimensions and labels."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from sketchtt._support.notices import warn_caller
from sketchtt.arrays.kinds import holds_containers, is_a


def aligned_slices(slices: Iterable[Any]) -> Iterator[Any]:
    """Yield `slices`, each labelled one with its dimensions and labels in the order of the first such."""
    layout = _Layout()
    for number, item in enumerate(slices):
        yield layout.align(item, f"slice {number}")


class _Layout:
    """The dimensions of the first labelled slice, and the first labels seen along each axis."""

    def __init__(self) -> None:
        self._dims: tuple[Any, ...] | None = None
        self._labels: dict[int, Any] = {}
        self._has_warned = False

    def align(self, item: Any, subject: str) -> Any:
        """Return `item` in this layout. Anything without labels passes through."""
        if holds_containers(item):
            return [self.align(part, f"{subject}, {number}") for number, part in enumerate(item)]
        if is_a(item, "xarray", "DataArray", "Variable"):
            item = item.transpose(*self._match_dims(item.dims, subject))
            indexes = getattr(item, "indexes", {})
            for axis, dim in enumerate(item.dims):
                order = self._match_labels(axis, indexes[dim], subject, dim) if dim in indexes else None
                item = item if order is None else item.isel({dim: order})
        elif is_a(item, "pandas", "DataFrame", "Series"):
            item = item.T if self._is_transposed(item, subject) else item
            for axis, labels in enumerate(item.axes):
                order = self._match_labels(axis, labels, subject, ("index", "columns")[axis])
                item = item if order is None else item.take(order, axis=axis)
        return item

    def _match_dims(self, dims: tuple[Any, ...], subject: str) -> tuple[Any, ...]:
        first = self._dims = self._dims or dims
        if set(dims) == set(first):
            return first
        if any(dim in first and first.index(dim) != axis for axis, dim in enumerate(dims)):
            raise ValueError(f"{subject} has the dimensions {dims}, but an earlier slice has {first}")
        return dims

    def _is_transposed(self, table: Any, subject: str) -> bool:
        names = tuple(labels.name for labels in table.axes)
        if len(set(names) - {None}) == 2:
            return self._match_dims(names, subject) != names
        if table.ndim != 2 or self._labels.keys() != {0, 1} or table.index.equals(self._labels[0]):
            return False
        first = [set(self._labels[0]), set(self._labels[1])]
        return first[0] != first[1] and [set(table.columns), set(table.index)] == first

    def _match_labels(self, axis: int, labels: Any, subject: str, dim: Any) -> np.ndarray | None:
        """Return the positions that put `labels` in order, or ``None`` to leave them."""
        first = self._labels.setdefault(axis, labels)
        if labels.equals(first):
            return None
        # Labels may repeat, so the order is judged by where each first occurs.
        found = labels.unique().get_indexer(first.unique())
        shared = found[found >= 0]
        if len(shared) == len(first) == len(labels):
            return found
        if (np.diff(shared) < 0).any() or len(shared) == len(found) == len(labels.unique()):
            raise ValueError(
                f"{subject} has labels along {dim!r} that cannot be matched to an earlier slice's"
            )
        # Successive windows of one series are a tensor too.
        if not self._has_warned:
            warn_caller(
                f"{subject} has other labels along {dim!r} than an earlier slice; it is taken by position"
            )
        self._has_warned = True
        return None
