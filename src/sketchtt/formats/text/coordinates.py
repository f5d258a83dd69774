"""FROSTT, CSV and TSV: each line holds the indices of an entry and then its value."""

import re

from sketchtt.formats.notices import warn_about
from sketchtt.formats.text.entries import TextOptions, given_bases, shift_to_zero
from sketchtt.formats.text.fields import find_delimiter, is_number, read_rows, split_fields
from sketchtt.formats.text.lines import Lines, quote
from sketchtt.formats.text.matrix_market import BANNER
from sketchtt.sparse_tensor import MAX_ORDER, SparseTensor

_MOST_HEADING_LINES = 20
_VALUE_NAMES = {"value", "values", "val", "vals", "count", "weight", "rating"}
_INDEX_NAME = re.compile(
    r"[i-l]|row|col|column|(i|id|idx|ind|index|mode|dim|axis)[ _]?\d+|(.*[ _])?(id|idx)|index"
)
# These name values too, as in x,y,z for heights.
_AXIS_NAMES = {"x", "y", "z", "t", "time", "lat", "lon"}
_LAYOUT = "keep only the index columns and then the column of values, or name them with columns and value"


def read(lines: Lines, options: TextOptions) -> SparseTensor:
    """Read a file of coordinates, which may begin with titles and a row of column names."""
    headings = _take_headings(lines)
    first = lines.peek()
    if first is None or len(headings) == _MOST_HEADING_LINES:
        if headings:
            number, line = headings[0]
            raise ValueError(
                f"line {number}: expected integer indices and a value, found {quote(line)}; {_LAYOUT}"
            )
        if options.shape is None:
            raise ValueError("it holds no entries; set shape to read it as a tensor of zeros")
        return SparseTensor([], [], options.shape)

    delimiter = find_delimiter(first)
    fields = split_fields(first, delimiter)
    order = len(fields) - 1
    if not 1 <= order <= MAX_ORDER:
        raise ValueError(
            f"line {lines.number}: expected 1 to {MAX_ORDER} indices and a value, found {quote(first)}"
        )
    if options.shape is not None and len(options.shape) != order:
        raise ValueError(
            f"line {lines.number} has {order} indices, which does not suit the shape {options.shape}"
        )
    _check_headings(headings, delimiter, len(fields), lines.number)
    if not headings and delimiter == "," and order > 1 and fields == [str(name) for name in range(order + 1)]:
        message = f"line {lines.number} is read as an entry; remove it if it only numbers the columns"
        warn_about(lines.path, message)

    bases = given_bases(options, order)
    rows = read_rows(lines, order, 1, options.decimal)
    if not headings and first.endswith(("\t", delimiter.strip() or "\t")) and not (rows.values % 1).any():
        warn_about(lines.path, f"the last column is empty, so column {order + 1} is read as the values")
    if "." in fields[0] and all(map(str.isdigit, fields[1:])) and not (rows.values % 1).any():
        message = "only the first column has a decimal point, but it is read as an index"
        warn_about(lines.path, f"{message}; if it holds the values, move it to the end")
    shift_to_zero(lines, rows, options.shape, bases)
    return SparseTensor(rows.indices, rows.values[:, 0], options.shape)


def _take_headings(lines: Lines) -> list[tuple[int, str]]:
    """Take the lines before the first that is mostly numbers."""
    headings: list[tuple[int, str]] = []
    while len(headings) < _MOST_HEADING_LINES and (line := lines.peek(keep=BANNER)) is not None:
        if BANNER.match(line):
            raise ValueError(f"line {lines.number}: a MatrixMarket banner must come before any title")
        numeric = [is_number(field) for field in split_fields(line, find_delimiter(line)) if field]
        if numeric and 2 * sum(numeric) + numeric[0] > len(numeric):
            break
        headings.append((lines.number, line))
        lines.skip()
    return headings


def _check_headings(headings: list[tuple[int, str]], delimiter: str, columns: int, first_entry: int) -> None:
    """Refuse headings that may be damaged entries, or that show the columns to mean something else."""
    for number, line in headings:
        # A damaged entry may use a delimiter of its own.
        for names in (split_fields(line, delimiter), split_fields(line, find_delimiter(line))):
            if len(names) > columns and all(map(is_number, names[:columns])):
                raise ValueError(
                    f"line {number}: {quote(names[columns])} follows an entry; "
                    "remove the remark, or begin it with #"
                )
            if len(names) == columns and (is_number(names[0]) or is_number(names[-1])):
                word = next((name for name in names if not is_number(name)), line)
                raise ValueError(
                    f"line {number}: {quote(word)} is not a number; if this is a title, begin it with #"
                )
    if not headings:
        return
    number, line = headings[-1]
    names = [name.lower() for name in split_fields(line, "\t" if line.startswith("\t") else delimiter)]
    if len(names) == columns and names[0] in ("", "unnamed: 0"):
        raise ValueError(f"line {number}: the first column has no name; if it numbers the rows, remove it")
    if (len(names) == columns or (delimiter != " " and len(names) > columns)) and _values_are_not_last(names):
        raise ValueError(
            f"line {number}: the values must be the last column, but that is {quote(names[-1])}; {_LAYOUT}, "
            f"or if they are so already, begin line {number} with #"
        )
    if delimiter != " " and len(names) > 1 and len(names) != columns:
        raise ValueError(
            f"line {number} names {len(names)} columns, but line {first_entry} fills {columns}; "
            f"correct the entry, remove any column of remarks, "
            f"or if line {number} is a title, begin it with #"
        )


def _values_are_not_last(names: list[str]) -> bool:
    """Tell whether the column names put the values elsewhere, or end with an index."""
    if _VALUE_NAMES & set(names):
        return names[-1] not in _VALUE_NAMES
    indices = [bool(_INDEX_NAME.fullmatch(name)) for name in names]
    axes = [index or name in _AXIS_NAMES for index, name in zip(indices, names, strict=True)]
    return all(indices[-2:]) or (all(axes[1:]) and not axes[0] and (len(names) > 2 or indices[-1]))
