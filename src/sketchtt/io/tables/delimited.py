"""Long tables in CSV and its relatives."""

import csv
import itertools
import re
from array import array
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from sketchtt._support.notices import warn_caller
from sketchtt._support.optional import import_optional
from sketchtt.io.notices import warn_about
from sketchtt.io.tables import numbers
from sketchtt.io.tables.columns import Texts, as_names, choose_columns, folded
from sketchtt.io.tables.dates import as_dates
from sketchtt.io.tables.frames import as_tensor
from sketchtt.io.text.files import open_text, quote
from sketchtt.sparse_tensor import SparseTensor

_DELIMITERS = ",;\t|"
_MOST_TITLE_ROWS = 50
# Western words seldom have four letters outside ASCII in a row, and never control codes or these signs
# among their letters. Text in another code page does, when it is taken for Western.
_NOT_WESTERN = re.compile(r"[\x80-\xff]{4}|[\ufffd]|[^\W\d_][£¥¹³¿¼½¾][a-z]|[£¥][^\W\d_]")


def read_delimited(
    path: Path,
    columns: Any = None,
    value: Any = None,
    decimal: str | None = None,
    date_format: str | None = None,
) -> SparseTensor:
    """Read a table whose row of column names may follow some titles."""
    try:
        with open_text(path, "utf-8-sig", "strict", newline="") as text:
            delimiter, table = _read_columns(text, columns, value)
    except UnicodeDecodeError as error:
        if error.encoding != "utf-8":
            raise ValueError(f"it is not valid {error.encoding.upper()}") from None
        with open_text(path, "cp1252", "replace", newline="") as text:
            delimiter, table = _read_columns(text, columns, value)
        _require_western(table.iloc[:, :-1])
    values = Texts(table.iloc[:, -1])
    marks = numbers.value_marks(values, decimal)
    if len(marks) > 1 and delimiter != ";":
        marks = _with_usual_mark(path, values, delimiter)
    for name in table.columns[:-1] if len(table) else ():
        table[name] = _typed(table[name], marks, date_format)
    table[table.columns[-1]] = numbers.as_values(values, marks)
    return as_tensor(table)


def _with_usual_mark(path: Path, values: Texts, delimiter: str) -> list[str]:
    """Outside files with semicolons, a point is a decimal point even before three digits."""
    text = numbers.first_marked(values.distinct)
    if text is None and delimiter == ",":
        return ["."]
    if text is None or "," in text:
        return list(numbers.MARKS)
    if delimiter != ",":
        warn_about(path, f"the point in {quote(text)} is taken as the decimal mark; set decimal to be sure")
    return ["."]


def _typed(column: Any, marks: Sequence[str], date_format: str | None) -> Any:
    """Return a column of labels as dates or numbers if all of it can be, and otherwise as text."""
    texts = Texts(column)
    if "" in texts.distinct:
        raise ValueError(
            f"{texts.place('')}: the label is empty; fill it in, or remove the row if it is a total"
        )
    labels = as_dates(texts.distinct, column.name, date_format)
    labels = numbers.as_labels(texts.distinct, marks) if labels is None else labels
    if labels is not None:
        return texts.replaced(labels)
    words = [text for text in texts.distinct if not numbers.fitting_marks([text], marks)]
    if 0 < 2 * len(words) <= len(texts.distinct):
        warn_caller(f"{texts.place(words[0])}: {quote(words[0])} is not a number, so all its labels are text")
    return column


def _require_western(table: Any) -> None:
    for column in (Texts(table[name]) for name in table):
        if text := next(filter(_NOT_WESTERN.search, column.distinct), None):
            raise ValueError(
                f"{column.place(text)}: {quote(text)} is in neither UTF-8 nor the Western code page of "
                "Windows; save the table with the encoding UTF-8"
            )


def _read_columns(text: TextIO, columns: Any, value: Any) -> tuple[str, Any]:
    """Return the delimiter, and a DataFrame of the chosen columns as text, with the values last."""
    pd = import_optional("pandas", "reading a table")
    columns = None if columns is None else list(map(str, as_names(columns) or ()))
    value = None if value is None else str(value)
    delimiter, last, names = _find_header(text, {folded(name) for name in (*(columns or ()), value) if name})
    while names and not names[-1]:
        names.pop()
    chosen = [(place, dict[str, int](), array("q")) for place in choose_columns(names, columns, value)]
    lines, width = array("q"), len(names)
    with _rows(text, delimiter, strict=True) as rows:
        for row in rows:
            if rows.line_num <= last or not "".join(row).strip(" \t\x1a"):
                continue
            if len(row) != width and (len(row) < width or any(row[width:])):
                raise ValueError(
                    f"line {rows.line_num} has {len(row)} fields, but line {last} names {width} columns: "
                    f"{quote(delimiter.join(row))}"
                )
            lines.append(rows.line_num)
            for place, seen, indices in chosen:
                indices.append(seen.setdefault(row[place].strip(), len(seen)))
    table = pd.DataFrame(index=pd.Index(np.asarray(lines), name="line {}"))
    for place, seen, indices in chosen:
        table[names[place]] = pd.Categorical.from_codes(np.asarray(indices), pd.Index(list(seen), object))
    return delimiter, table


def _find_header(text: TextIO, wanted: set[str]) -> tuple[str, int, list[str]]:
    """Return the delimiter, the last line of the row that has most of the `wanted` names, and that row."""
    candidates = []
    for delimiter in _DELIMITERS:
        with _rows(text, delimiter, strict=False) as rows:
            for row in itertools.islice(rows, _MOST_TITLE_ROWS):
                if "\0" in "".join(row):
                    raise ValueError("it is binary data, not a table")
                names = [name.strip() for name in row]
                # A title may be one of the names, but it stands alone.
                score = (
                    len(wanted.intersection(map(folded, names))),
                    sum(map(bool, names)) > 1,
                    -rows.line_num,
                )
                candidates.append((score, delimiter, rows.line_num, names))
    return max(candidates, key=lambda candidate: candidate[0], default=((), ",", 0, []))[1:]


@contextmanager
def _rows(text: TextIO, delimiter: str, strict: bool) -> Iterator[Any]:
    """Split `text` into rows from its start.

    `pandas.read_csv` would count no lines, pad a row that is cut short, and let a stray quote swallow rows.
    """
    text.seek(0)
    rows = csv.reader(text, delimiter=delimiter, skipinitialspace=True, strict=strict)
    try:
        yield rows
    except csv.Error as error:
        raise ValueError(f"line {rows.line_num}: {error}; check the quotation marks before it") from None
