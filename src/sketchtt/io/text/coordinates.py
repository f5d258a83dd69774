"""FROSTT, CSV and TSV: each line holds the indices of an entry and then its value."""

from sketchtt.io.notices import warn_about
from sketchtt.io.text.entries import TextOptions, given_bases, shift_to_zero
from sketchtt.io.text.fields import find_delimiter, read_rows, split_fields
from sketchtt.io.text.files import quote
from sketchtt.io.text.headings import (
    LAYOUT,
    MOST_LINES,
    check_headings,
    require_coordinates,
    take_headings,
)
from sketchtt.io.text.lines import Lines
from sketchtt.sparse_tensor import MAX_ORDER, SparseTensor


def read(lines: Lines, options: TextOptions) -> SparseTensor:
    """Read a file of coordinates, which may begin with titles and a row of column names."""
    headings = take_headings(lines)
    first = lines.peek()
    if first is None or len(headings) == MOST_LINES:
        if headings:
            number, line = headings[0]
            raise ValueError(
                f"line {number}: expected integer indices and a value, found {quote(line)}; {LAYOUT}"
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
    check_headings(headings, delimiter, len(fields), lines.number)
    if not headings and delimiter == "," and order > 1 and fields == [str(name) for name in range(order + 1)]:
        message = f"line {lines.number} is read as an entry; remove it if it only numbers the columns"
        warn_about(lines.path, message)

    bases = given_bases(options, order)
    rows = read_rows(lines, order, 1, options.decimal)
    if options.shape is None and bases is None:
        require_coordinates(headings, delimiter, rows.indices)
    if not headings and first.endswith(("\t", delimiter.strip() or "\t")) and not (rows.values % 1).any():
        warn_about(lines.path, f"the last column is empty, so column {order + 1} is read as the values")
    if "." in fields[0] and all(map(str.isdigit, fields[1:])) and not (rows.values % 1).any():
        message = "only the first column has a decimal point, but it is read as an index"
        warn_about(lines.path, f"{message}; if it holds the values, move it to the end")
    shift_to_zero(lines, rows, options.shape, bases)
    return SparseTensor(rows.indices, rows.values[:, 0], options.shape)
