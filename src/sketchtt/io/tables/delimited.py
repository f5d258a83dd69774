"""Long tables in CSV and its relatives."""

import csv
import io
import itertools
import re
from array import array
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sketchtt._support.notices import warn_caller
from sketchtt.io.notices import warn_about
from sketchtt.io.tables import numbers
from sketchtt.io.tables.columns import Mode, as_names, as_tensor, choose_columns, folded, text_labels
from sketchtt.io.tables.dates import as_dates
from sketchtt.io.text.lines import open_bytes, quote, wide_encoding
from sketchtt.sparse_tensor import SparseTensor

_DELIMITERS = ",;\t|"
_MOST_TITLE_ROWS = 50
_CODE_PAGE = "cp1252"
# Western words seldom have four letters outside ASCII in a row, and never control codes or these signs
# among their letters. Text in another code page does, when it is taken for Western.
_NOT_WESTERN = re.compile(r"[\x80-\xff]{4}|[\ufffd]|[^\W\d_][£¥¹³¿¼½¾][a-z]|[£¥][^\W\d_]")


class _Column(NamedTuple):
    """The different texts in a column, and for each row the place of its own among them."""

    name: str
    texts: list[str]
    indices: np.ndarray
    lines: Sequence[int]

    def place(self, text: str) -> str:
        """Say where `text` first stands."""
        return (
            f"line {self.lines[int(np.argmax(self.indices == self.texts.index(text)))]}, column {self.name!r}"
        )


def read_delimited(
    path: Path,
    columns: Any = None,
    value: Any = None,
    decimal: str | None = None,
    date_format: str | None = None,
) -> SparseTensor:
    """Read a table whose row of column names may follow some titles."""
    with open_bytes(path) as stream:
        encoding = wide_encoding(stream.read(8)) or "utf-8-sig"
    try:
        delimiter, found = _read_columns(path, encoding, columns, value)
    except UnicodeDecodeError:
        if encoding != "utf-8-sig":
            raise ValueError(f"it is not valid {encoding.upper()}") from None
        delimiter, found = _read_columns(path, _CODE_PAGE, columns, value)
        _require_western(found[:-1])
    *labels, values = found
    marks = numbers.value_marks(values.texts, numbers.checked_marks(decimal), values.place)
    if len(marks) > 1 and delimiter != ";":
        marks = _with_usual_mark(path, values, delimiter)
    modes = [_mode(column, marks, date_format) for column in labels] if len(values.indices) else []
    cells = numbers.as_values(values.texts, marks, values.place)[values.indices]
    return as_tensor([column.name for column in found], modes, cells)


def _with_usual_mark(path: Path, values: _Column, delimiter: str) -> list[str]:
    """Outside files with semicolons, a point is a decimal point even before three digits."""
    text = numbers.first_marked(values.texts)
    if text is None and delimiter == ",":
        return ["."]
    if text is None or "," in text:
        return list(numbers.MARKS)
    if delimiter != ",":
        warn_about(path, f"the point in {quote(text)} is taken as the decimal mark; set decimal to be sure")
    return ["."]


def _mode(column: _Column, marks: Sequence[str], date_format: str | None) -> Mode:
    if "" in column.texts:
        raise ValueError(
            f"{column.place('')}: the label is empty; fill it in, or remove the row if it is a total"
        )
    labels = as_dates(column.texts, column.name, date_format)
    labels = numbers.as_labels(column.texts, marks) if labels is None else labels
    if labels is None:
        labels = text_labels(column.texts)
        words = [text for text in column.texts if not numbers.fitting_marks([text], marks)]
        if 0 < 2 * len(words) <= len(labels):
            warn_caller(
                f"{column.place(words[0])}: {quote(words[0])} is not a number, so all its labels are text"
            )
    return Mode(labels, column.indices).merged()


def _require_western(columns: Sequence[_Column]) -> None:
    for column in columns:
        if text := next(filter(_NOT_WESTERN.search, column.texts), None):
            raise ValueError(
                f"{column.place(text)}: {quote(text)} is in neither UTF-8 nor the Western code page of "
                "Windows; save the table with the encoding UTF-8"
            )


@contextmanager
def _open_rows(path: Path, encoding: str, delimiter: str, strict: bool) -> Iterator[Any]:
    errors = "replace" if encoding == _CODE_PAGE else "strict"
    with open_bytes(path) as stream, io.TextIOWrapper(stream, encoding, errors, newline="") as text:
        rows = csv.reader(text, delimiter=delimiter, skipinitialspace=True, strict=strict)
        try:
            yield rows
        except csv.Error as error:
            raise ValueError(f"line {rows.line_num}: {error}; check the quotation marks before it") from None


def _find_header(path: Path, encoding: str, wanted: set[str]) -> tuple[str, int, list[str]]:
    """Return the delimiter, the last line of the row that has most of the `wanted` names, and that row."""
    candidates = []
    for delimiter in _DELIMITERS:
        with _open_rows(path, encoding, delimiter, strict=False) as rows:
            for row in itertools.islice(rows, _MOST_TITLE_ROWS):
                if any("\0" in name for name in row):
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


def _read_columns(path: Path, encoding: str, columns: Any, value: Any) -> tuple[str, list[_Column]]:
    """Return the delimiter, and the chosen columns with that of the values last."""
    columns = None if columns is None else list(map(str, as_names(columns) or ()))
    value = None if value is None else str(value)
    wanted = {folded(name) for name in (*(columns or ()), value) if name}
    delimiter, last, names = _find_header(path, encoding, wanted)
    while names and not names[-1]:
        names.pop()
    chosen = [(place, dict[str, int](), array("q")) for place in choose_columns(names, columns, value)]
    lines, width = array("q"), len(names)
    with _open_rows(path, encoding, delimiter, strict=True) as rows:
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
    found = [_Column(names[place], list(seen), np.asarray(indices), lines) for place, seen, indices in chosen]
    return delimiter, found
