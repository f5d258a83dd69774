"""Choosing a table's columns, and making a tensor of them."""

import unicodedata
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sketchtt._support.notices import warn_caller
from sketchtt.labels import Labels
from sketchtt.sparse_tensor import SparseTensor, with_gaps

_MOST_LISTED = 30


class Mode(NamedTuple):
    """A column of labels: those that occur, and for each row the place of its own among them."""

    labels: np.ndarray
    indices: np.ndarray

    def merged(self, keeps_order: bool = False) -> "Mode":
        """Merge equal labels, and sort them unless the mode `keeps_order`."""
        _, firsts, places = np.unique(self.labels, return_index=True, return_inverse=True)
        kept = np.sort(firsts) if keeps_order else firsts
        places = np.searchsorted(kept, firsts)[places] if keeps_order else places
        return Mode(self.labels[kept], places[self.indices])


def composed(name: Any) -> Any:
    """Return text with each accent joined to its letter, and anything else as it is."""
    return unicodedata.normalize("NFC", name) if isinstance(name, str) else name


def folded(name: Any) -> str:
    """Return what is the same for every case and spelling of a name."""
    return composed(str(name)).casefold()


def text_labels(texts: Sequence[str]) -> np.ndarray:
    """Return labels that stay text."""
    # NumPy's own strings lose a null character at their end.
    return np.array(list(map(composed, texts)), object if any("\0" in text for text in texts) else str)


def as_names(columns: Any) -> list[Any] | None:
    """Return the argument `columns` as a list, though it may be one name."""
    return None if columns is None else [columns] if isinstance(columns, str | int) else list(columns)


def choose_columns(names: Sequence[Any], columns: Any, value: Any) -> list[int]:
    """Return the places among `names` of the columns of labels, and last that of the values."""
    names = list(map(composed, names))
    columns, listing = as_names(columns), ", ".join(map(repr, names[:_MOST_LISTED]))
    columns, value = columns and [_spelled(name, names) for name in columns], _spelled(value, names)
    if columns is None and value is None:
        raise ValueError(
            f"set columns to those that hold labels, and value to another; the table has {listing}"
        )
    others = [name for name in names if name != "" and name != value and name not in (columns or ())]
    wanted = [*(others if columns is None else columns), *([] if value is None else [value])]
    for name in wanted:
        if name not in names:
            raise ValueError(f"there is no column {name!r}; the table has {listing}")
        if names.count(name) > 1:
            raise ValueError(f"the table has {names.count(name)} columns named {name!r}")
        if wanted.count(name) > 1:
            raise ValueError(f"the column {name!r} is named twice in columns and value")
    if value is None and len(others) != 1:
        raise ValueError(f"set value to the column that holds the values; the table has {listing}")
    wanted += others if value is None else []
    if len(wanted) < 2:
        raise ValueError("columns must name at least one column of labels")
    return [names.index(name) for name in wanted]


def _spelled(name: Any, names: Sequence[Any]) -> Any:
    """Return `name` as the table has it, which may be in another case."""
    alike = [own for own in names if folded(own) == folded(name)]
    return alike[0] if name is not None and len(alike) == 1 else composed(name)


def as_tensor(names: Sequence[Any], modes: Sequence[Mode], values: np.ndarray) -> SparseTensor:
    """Return the tensor of these rows, in which NaN is a gap. The last of `names` is that of the values."""
    if not len(values):
        raise ValueError("the table has no rows")
    *dims, name = (composed(str(name)) for name in names)
    labels = Labels(tuple(dims), {dim: mode.labels for dim, mode in zip(dims, modes, strict=True)}, name=name)
    tensor = with_gaps([mode.indices for mode in modes], values, [len(mode.labels) for mode in modes], labels)
    if repeats := len(values) - tensor.nnz - tensor.gaps.shape[1]:
        warn_caller(
            f"{repeats:,} of {len(values):,} rows repeat the {', '.join(dims)} of another row, and the "
            "values of such rows are summed; if another column tells them apart, add it to columns"
        )
    return tensor
