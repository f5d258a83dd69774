"""The values of pandas and cftime as cells of NumPy's own types, with a note that says how to get them back.

A note depends on the type of the values and hardly on the values, so more can be given the same form.
"""

import datetime
from typing import Any

import numpy as np

from sketchtt._support.optional import import_optional
from sketchtt.arrays import is_a
from sketchtt.labels import calendars

Note = dict[str, Any]
_PANDAS_SCALARS = ("Timestamp", "Timedelta", "Period", "Interval")


def is_null(item: Any) -> bool:
    """Say whether an object stands for a missing one."""
    is_nan = isinstance(item, float | np.floating) and item != item
    return item is None or is_nan or is_a(item, "pandas", "NaTType", "NAType")


def note_for(values: Any) -> Note | None:
    """Describe an ndarray or an array of pandas, or return ``None`` if its cells can stay as they are."""
    if not isinstance(values, np.ndarray):
        return _pandas_note(values.dtype)
    if values.dtype.kind == "T" and not hasattr(values.dtype, "na_object"):
        return {"kind": "string"}
    first: Any = (
        next((item for item in values.flat if not is_null(item)), None) if values.dtype == object else None
    )
    if is_a(first, "cftime", "datetime") and first.calendar:
        return {"kind": "cftime", "is_far": calendars.are_far(values), **calendars.calendar_of(first)}
    if is_a(first, "pandas", *_PANDAS_SCALARS):
        dtype = _pandas().array(values.ravel()).dtype
        return {"kind": "time"} if isinstance(dtype, np.dtype) and dtype.kind in "mM" else _pandas_note(dtype)
    return {"kind": "date"} if type(first) is datetime.date else None


def _pandas_note(dtype: Any) -> Note | None:
    pandas = _pandas()
    if isinstance(dtype, pandas.CategoricalDtype):
        cells, note = stored_form(dtype.categories.array)
        return {"kind": "category", "categories": cells, "of": note, "is_ordered": bool(dtype.ordered)}
    if isinstance(dtype, pandas.IntervalDtype):
        ends = _pandas_note(dtype.subtype)
        return {"kind": "interval", "closed": dtype.closed, "of": ends, "ends": str(dtype.subtype)}
    if isinstance(dtype, np.dtype) or is_a(dtype, "pandas", "NumpyEADtype"):
        return None
    kinds = {pandas.DatetimeTZDtype: "zoned", pandas.PeriodDtype: "period"}
    name = str(dtype)
    if isinstance(dtype, pandas.DatetimeTZDtype) and is_a(dtype.tz, "dateutil"):
        name = f"datetime64[{dtype.unit}, {pandas._libs.tslibs.timezones.get_timezone(dtype.tz)}]"
    try:
        pandas.api.types.pandas_dtype(name)
    except (TypeError, NotImplementedError):
        raise ValueError(f"its type {dtype} has no stored form") from None
    return {"kind": kinds.get(type(dtype), "nullable"), "dtype": name}


def stored_form(values: Any) -> tuple[np.ndarray, Note | None]:
    """Return the cells and the note for `values`."""
    if is_a(values, "pandas", "NumpyExtensionArray") and not is_a(values.dtype, "pandas", "StringDtype"):
        values = np.asarray(values)
    note = note_for(values)
    return to_cells(note, values), note


def to_cells(note: Note | None, values: Any) -> np.ndarray:
    """Give `values` the form that `note` describes, or raise ``ValueError``."""
    if note is None or note["kind"] == "string":
        return np.asarray(values)
    if note["kind"] == "cftime":
        return calendars.cells_of(note, values)
    if note["kind"] == "date":
        if odd := [item for item in values.flat if not (item is None or type(item) is datetime.date)]:
            raise ValueError(f"it holds {odd[0]!r} among dates")
        return values.astype("M8[D]")
    return _pandas_cells(note, _pandas().array(values.ravel())).reshape(values.shape)


def _pandas_cells(note: Note, array: Any) -> np.ndarray:
    if note["kind"] == "category":
        return array.codes.astype(np.int32)
    if note["kind"] == "interval":
        left, right = (to_cells(note["of"], ends.array) for ends in (array.left, array.right))
        cells = np.empty(len(array), [("left", left.dtype), ("right", right.dtype)])
        cells["left"], cells["right"] = left, right
        return cells
    if note["kind"] == "zoned":
        return np.asarray(array.tz_convert(None))
    if note["kind"] == "time":
        return np.asarray(array)
    if note["kind"] == "period":
        return array.asi8
    dtype = getattr(array.dtype, "numpy_dtype", np.dtype(object))
    if dtype.kind not in "biufmM":
        return array.to_numpy(object, na_value=None)
    cells = np.empty(len(array), [("value", dtype), ("is_null", bool)])
    cells["value"], cells["is_null"] = array.to_numpy(dtype, na_value=np.zeros((), dtype)[()]), array.isna()
    return cells


def from_cells(note: Note | None, cells: np.ndarray) -> Any:
    """Undo `to_cells`. An array of pandas has one axis, so with any other number its items are objects."""
    if note is None:
        return cells
    if note["kind"] == "cftime":
        return calendars.dates_of(note, cells)
    if note["kind"] == "date":
        return cells.astype(object)
    if note["kind"] == "string":
        return cells.astype("T")
    array = _pandas_array(note, cells.ravel())
    return array if cells.ndim == 1 else np.asarray(array, object).reshape(cells.shape)


def _pandas_array(note: Note, cells: np.ndarray) -> Any:
    pandas = _pandas()
    if note["kind"] == "category":
        categories = from_cells(note["of"], note["categories"])
        categories = pandas.Index(categories, categories.dtype, tupleize_cols=False)
        return pandas.Categorical.from_codes(cells, categories, note["is_ordered"])
    if note["kind"] == "interval":
        left, right = (from_cells(note["of"], cells[end].copy()) for end in ("left", "right"))
        return pandas.arrays.IntervalArray.from_arrays(left, right, note["closed"])
    if note["kind"] == "time":
        return pandas.array(cells)
    dtype = pandas.api.types.pandas_dtype(note["dtype"])
    if note["kind"] == "zoned":
        return pandas.array(cells).tz_localize("UTC").tz_convert(dtype.tz)
    if note["kind"] == "period":
        return pandas.arrays.PeriodArray(cells.copy(), dtype)
    if note["kind"] != "nullable":
        raise ValueError(f"values of the kind {note['kind']!r:.60} need a newer sketchtt")
    if not cells.dtype.names:
        return pandas.array(cells, dtype)
    array = pandas.array(cells["value"].copy(), dtype)
    array[cells["is_null"].copy()] = None
    return array


def _pandas() -> Any:
    return import_optional("pandas", "values of pandas' types")
