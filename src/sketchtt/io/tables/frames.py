"""Long tables in pandas, and through it in Parquet."""

from datetime import date
from numbers import Number
from pathlib import Path
from typing import Any

import numpy as np

from sketchtt._support.optional import import_optional
from sketchtt.io.tables import numbers
from sketchtt.io.tables.columns import Mode, as_names, as_tensor, choose_columns, text_labels
from sketchtt.io.tables.dates import agree_on_zones, as_dates
from sketchtt.sparse_tensor import SparseTensor


def read_parquet(path: Path, columns: Any = None, value: Any = None, **options: Any) -> SparseTensor:
    """Read only the columns that are asked for."""
    import_optional("pandas", "reading Parquet")
    with import_optional("pyarrow.parquet", "reading Parquet").ParquetFile(path) as file:
        wanted = [*(as_names(columns) or [None]), value]
        is_stored = set(wanted) <= set(file.schema_arrow.names)
        table = file.read(list(dict.fromkeys(wanted)) if is_stored else None)
    return read_frame(table.to_pandas(), columns, value, **options)


def read_frame(
    frame: Any,
    columns: Any = None,
    value: Any = None,
    decimal: str | None = None,
    date_format: str | None = None,
) -> SparseTensor:
    """Read a DataFrame. The named levels of its index count as columns."""
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = frame.reset_index(levels) if levels else frame
    *labels, values = (frame.iloc[:, place] for place in choose_columns(list(frame.columns), columns, value))
    modes = [_mode(column, date_format) for column in labels] if len(frame) else []
    return as_tensor([column.name for column in (*labels, values)], modes, _values(values, decimal))


def _place(column: Any, is_there: Any) -> str:
    return f"row {int(np.argmax(is_there))} (counted from 0), column {column.name!r}"


def _mode(column: Any, date_format: str | None) -> Mode:
    if (is_empty := column.isna()).any():
        raise ValueError(f"{_place(column, is_empty)}: the label is missing")
    is_ordered = getattr(column.dtype, "ordered", False)
    indices, found = column.factorize(sort=is_ordered)
    if (labels := _typed_labels(found)) is None:
        if column.dtype == object:
            # Objects may be equal although their texts differ, as the decimals 1.1 and 1.10 are.
            indices, found = column.map(str).factorize()
        texts = list(map(str, found))
        dates = as_dates(texts, column.name, date_format) if date_format else None
        labels = text_labels(texts) if dates is None else dates
    return Mode(labels, indices).merged(keeps_order=is_ordered)


def _typed_labels(found: Any) -> np.ndarray | None:
    """Return labels as dates or numbers, if they all are and one type holds them."""
    items = found.tolist()
    if all(isinstance(item, date) for item in items) and agree_on_zones(items):
        return import_optional("pandas", "tables").to_datetime(items, utc=True).tz_localize(None).to_numpy()
    if np.asarray(found).dtype.kind in "biufm":
        return np.asarray(found)
    is_exact = all(isinstance(item, int | float) for item in items) and np.array(items).tolist() == items
    return np.array(items) if is_exact else None


def _values(column: Any, decimal: str | None) -> np.ndarray:
    """Return the values as numbers, with NaN for gaps."""
    dtype = getattr(column.dtype, "numpy_dtype", column.dtype)
    if dtype.kind in "biufc":
        values = column.to_numpy(dtype if dtype.kind in "fc" else float, na_value=np.nan)
    else:
        indices, found = column.factorize()
        if all(isinstance(item, Number) for item in found):
            distinct = np.array(list(map(float, found)))
        else:
            texts = [str(item).strip() for item in found]

            def place(text: str) -> str:
                return _place(column, indices == texts.index(text))

            marks = numbers.value_marks(texts, numbers.checked_marks(decimal), place)
            distinct = numbers.as_values(texts, marks, place)
        # A missing value has the index -1.
        values = np.append(distinct, np.nan)[indices]
    if (is_infinite := np.isinf(values)).any():
        raise ValueError(f"{_place(column, is_infinite)}: the value is infinite")
    return values
