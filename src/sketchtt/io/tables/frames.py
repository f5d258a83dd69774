"""Long tables in pandas, which is where those in Parquet and CSV end too."""

from datetime import date
from numbers import Number
from pathlib import Path
from typing import Any

import numpy as np

from sketchtt._support.notices import warn_caller
from sketchtt._support.optional import import_optional
from sketchtt.io.tables import numbers
from sketchtt.io.tables.columns import Texts, as_names, choose_columns, composed, first_place
from sketchtt.io.tables.dates import as_dates
from sketchtt.labels import Labels
from sketchtt.sparse_tensor import SparseTensor, with_gaps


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
    table = frame.iloc[:, choose_columns(list(frame.columns), columns, value)]
    return as_tensor(
        table.reset_index(drop=True).rename_axis("row {} (counted from 0)"), decimal, date_format
    )


def as_tensor(table: Any, decimal: str | None = None, date_format: str | None = None) -> SparseTensor:
    """Return the tensor of a DataFrame whose last column holds the values."""
    if table.empty:
        raise ValueError("the table has no rows")
    *dims, name = (composed(str(name)) for name in table.columns)
    indices, coords = zip(*(_mode(table[name], date_format) for name in table.columns[:-1]), strict=True)
    values = _values(table.iloc[:, -1], decimal)
    labels = Labels(tuple(dims), dict(zip(dims, coords, strict=True)), name=name)
    tensor = with_gaps(indices, values, list(map(len, coords)), labels)
    if repeats := len(values) - tensor.nnz - tensor.gaps.shape[1]:
        warn_caller(
            f"{repeats:,} of {len(values):,} rows repeat the {', '.join(dims)} of another row, and the "
            "values of such rows are summed, or averaged with missing='unlisted'; if another column tells "
            "them apart, add it to columns"
        )
    return tensor


def _mode(column: Any, date_format: str | None) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's index, and the labels that occur: sorted, unless they have an order of their own."""
    if (is_empty := column.isna()).any():
        raise ValueError(f"{first_place(column, is_empty)}: the label is missing")
    is_ordered = getattr(column.dtype, "ordered", False)
    indices, found = column.factorize(sort=is_ordered)
    if (labels := _typed_labels(found)) is None:
        if column.dtype == object:
            # Objects may be equal although their texts differ, as the decimals 1.1 and 1.10 are.
            indices, found = column.map(str).factorize()
        texts = [composed(str(item)) for item in found.tolist()]
        labels = as_dates(texts, column.name, date_format) if date_format else None
        if labels is None:
            # NumPy's own strings lose a null character at their end.
            labels = np.array(texts, object if any("\0" in text for text in texts) else str)
    # Two spellings of one name or instant are one label.
    distinct, firsts, places = np.unique(labels, return_index=True, return_inverse=True)
    order = np.argsort(firsts) if is_ordered else np.arange(len(distinct))
    return np.argsort(order)[places][indices], distinct[order]


def _typed_labels(found: Any) -> np.ndarray | None:
    """Return labels as dates or numbers, if they all are and one type holds them."""
    if np.asarray(found).dtype.kind in "biufmM":
        return np.asarray(found)
    items = found.tolist()
    # If only some have a time zone, there is no telling which are the same.
    agree_on_zones = len({getattr(item, "tzinfo", None) is None for item in items}) < 2
    if agree_on_zones and all(isinstance(item, date) for item in items):
        return import_optional("pandas", "tables").to_datetime(items, utc=True).tz_localize(None).to_numpy()
    is_exact = all(isinstance(item, int | float) for item in items) and np.array(items).tolist() == items
    return np.array(items) if is_exact else None


def _values(column: Any, decimal: str | None) -> np.ndarray:
    """Return the values as numbers, with NaN for gaps."""
    dtype = getattr(column.dtype, "numpy_dtype", column.dtype)
    if dtype.kind in "biufc":
        values = column.to_numpy(dtype if dtype.kind in "fc" else float, na_value=np.nan)
    elif all(isinstance(item, Number) for item in column.dropna()):
        values = column.astype(object).to_numpy(float, na_value=np.nan)
    else:
        texts = Texts(column)
        values = numbers.as_values(texts, numbers.value_marks(texts, decimal))
    if (is_infinite := np.isinf(values)).any():
        raise ValueError(f"{first_place(column, is_infinite)}: the value is infinite")
    return values
