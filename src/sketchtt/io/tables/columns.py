"""Choosing a table's columns, and saying where in them something stands."""

import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np

_MOST_LISTED = 30


class Texts:
    """The texts that occur in a pandas column, so that each is converted only once."""

    def __init__(self, column: Any) -> None:
        self._column = column
        self._indices, found = column.factorize(use_na_sentinel=False)
        self.distinct = [str(item).strip() for item in found.tolist()]

    def place(self, text: str) -> str:
        """Say where `text` first stands."""
        return first_place(self._column, self._indices == self.distinct.index(text))

    def replaced(self, items: np.ndarray) -> np.ndarray:
        """Return the whole column, with `items` for the `distinct` texts."""
        return items[self._indices]


def first_place(column: Any, is_there: Any) -> str:
    """Name the first row that `is_there` marks. The index's name words its number, as in ``"line {}"``."""
    return f"{column.index.name.format(column.index[np.argmax(is_there)])}, column {column.name!r}"


def composed(name: Any) -> Any:
    """Return text with each accent joined to its letter, and anything else as it is."""
    return unicodedata.normalize("NFC", name) if isinstance(name, str) else name


def folded(name: Any) -> str:
    """Return what is the same for every case and spelling of a name."""
    return composed(str(name)).casefold()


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
