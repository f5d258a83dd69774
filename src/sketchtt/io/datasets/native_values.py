"""The values that a variable had in xarray or in labels, from the cells that stand for them.

``encoding["native"]`` is a note of `labels.native`, or one of two kinds for numbers. The cells of a
``"packed"`` variable are converted by the keys of its encoding. In a ``"masked"`` one, the note's ``"fill"``
stands for pandas' NA.
"""

from functools import partial
from typing import Any

import numpy as np

from sketchtt.io.datasets.mapped import mapped, whole
from sketchtt.io.datasets.model import StoredVariable
from sketchtt.io.datasets.repacking import conversion_in, to_values
from sketchtt.labels.native import from_cells

# The kinds that give ndarrays, with their types.
ELEMENTWISE = {"cftime": "O", "date": "O", "string": "T"}


def kind_of(variable: StoredVariable) -> str | None:
    """Return the kind of the variable's note, if its cells are not the values themselves."""
    return variable.encoding.get("native", {}).get("kind")


def lazy_native_values(variable: StoredVariable) -> Any:
    """Like `native_values`, but only the arrays of pandas, which cannot be lazy, are read."""
    note, kind, values = variable.encoding.get("native"), kind_of(variable), variable.values
    if note is None:
        return values
    if kind == "packed":
        dtype = np.dtype(note["dtype"])
        return mapped(values, partial(to_values, conversion_in(variable.encoding), dtype), dtype)
    if kind in ELEMENTWISE:
        return mapped(values, partial(from_cells, note), ELEMENTWISE[kind])
    cells = whole(values)
    if kind != "masked":
        return from_cells(note, cells)
    records = np.empty(cells.shape, [("value", note["of"]), ("is_null", bool)])
    records["value"], records["is_null"] = cells, (cells != cells) | (cells == note["fill"])
    return from_cells({"kind": "nullable", "dtype": note["dtype"]}, records)


def native_values(variable: StoredVariable) -> Any:
    """Read all of a variable, as the ndarray or the array of pandas that it was."""
    values = lazy_native_values(variable)
    return whole(values) if isinstance(values.dtype, np.dtype) and not hasattr(values, "isna") else values
