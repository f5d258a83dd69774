"""The body of a text file as numbers, with an explanation for each field that is not one."""

import csv
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sketchtt._kernels.text import FieldError, Parser
from sketchtt.io.text.files import quote
from sketchtt.io.text.lines import Lines
from sketchtt.sparse_tensor import MAX_MODE_SIZE

_NUMBER = re.compile(r"[+-]?([0-9]+([.,][0-9]*)?|[.,][0-9]+)([ed][+-]?[0-9]+)?", re.IGNORECASE)
_NOT_FINITE = re.compile(r"[+-]?(nan|inf|infinity)", re.IGNORECASE)
_ENDS_IN_SPACED_THOUSANDS = re.compile(r"\t[+-]?\d{1,3}( \d{3})+([.,]\d*)?\s*$")
_CAUSES = {
    "number": "{field} is not a number",
    "empty": "the field is empty; only a table that is read with columns and value can have gaps",
    "not finite": "{field} is not finite; only a table that is read with columns and value can have gaps",
    "overflow": "{field} is too large for float64",
    "fraction": "the index {field} is not an integer; if this column holds the values, move it to the end, "
    "or set columns and value",
    "text": "{field} is not a number; if this column holds remarks or labels, remove it, "
    "or set columns and value",
    "range": f"the index {{field}} is not between 0 and {MAX_MODE_SIZE}; if this column holds labels or "
    "values, set columns and value",
    "mark": "{field} does not use this file's decimal mark {mark!r}; remove any thousands separators",
}


@dataclass
class Rows:
    """The indices (column, row) and values (row, column) of a file, and the line numbers of each block."""

    indices: NDArray[np.int32]
    values: NDArray[np.float64]
    line_numbers: list[Any]

    def line(self, row: int | np.integer[Any]) -> int:
        """Return the line on which `row` stands."""
        return int(np.concatenate(self.line_numbers)[row])


def is_number(field: str) -> bool:
    """Tell whether `field` is written as a number, finite or not."""
    return bool(_NUMBER.fullmatch(field) or _NOT_FINITE.fullmatch(field))


def is_text(field: str) -> bool:
    """Tell whether `field` begins with a letter and is no number."""
    return field[:1].isalpha() and not is_number(field)


def find_delimiter(line: str) -> str:
    """Return what separates the fields of a line of numbers; a space stands for any blanks."""
    line = re.sub('"[^"]*"', "0", line).partition("#")[0].strip()
    for delimiter in ";|":
        if delimiter in line:
            return delimiter
    # Where blanks alone separate two numbers, a comma is a decimal mark, but no number has two of them.
    if "," in line and (re.match(r"[\d.]+, ?[\d.]+,", line) or not re.search(r"[^\s,]\s+[^\s,]", line)):
        return ","
    return "\t" if _ENDS_IN_SPACED_THOUSANDS.search(line) else " "


def split_fields(line: str, delimiter: str) -> list[str]:
    """Return the fields of `line` without quotes, a closing comment or empty fields at the end."""
    line = re.sub(r"(?<=[\s,;|])#(?![A-Z/0]+[!?]|N/A).*", "", line)
    if delimiter == " ":
        fields = [field.strip('"') for field in line.split()]
    else:
        fields = [
            field.strip() for field in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        ]
    while fields and not fields[-1]:
        fields.pop()
    return fields


def read_rows(lines: Lines, index_columns: int, value_columns: int, decimal: str | None) -> Rows:
    """Read the rest of the file as rows of indices and then values."""
    indices, values = [np.empty((index_columns, 0), np.int32)], [np.empty((0, value_columns))]
    line_numbers: list[Any] = []
    delimiter = find_delimiter(lines.peek() or "")
    for block_indices, block_values, numbers in _parse(
        lines,
        lambda parser, block: parser.rows(block, index_columns, value_columns),
        delimiter,
        decimal,
        index_columns + value_columns,
    ):
        if len(numbers):
            indices.append(block_indices)
            values.append(block_values)
            unbroken = range(numbers[0], numbers[-1] + 1)
            line_numbers.append(unbroken if len(unbroken) == len(numbers) else numbers)
    return Rows(np.concatenate(indices, axis=1), np.concatenate(values), line_numbers)


def read_numbers(lines: Lines, count: int, decimal: str | None) -> NDArray[np.float64]:
    """Read the rest of the file as the `count` numbers that the header line just taken promises."""
    promise = f"line {lines.number - 1} promises {count} values"
    delimiter = _dense_delimiter(lines.peek() or "")
    numbers = np.concatenate([np.empty(0), *_parse(lines, Parser.numbers, delimiter, decimal)])
    if len(numbers) != count:
        raise ValueError(f"{promise}, but the file holds {len(numbers)}")
    return numbers


def count_numbers(line: str) -> int:
    """Return how many numbers `read_numbers` finds on its first line."""
    return len(split_fields(line, _dense_delimiter(line)))


def _dense_delimiter(line: str) -> str:
    # One number to a line is the rule here, so 1,5 is one and a half; the count would show otherwise.
    return " " if is_number(line.strip()) else find_delimiter(line)


def _parse(
    lines: Lines, step: Callable[[Any, bytes], Any], delimiter: str, decimal: str | None, columns: int = 0
) -> Iterator[Any]:
    parser = Parser(delimiter.encode(), lines.number, (decimal or "").encode())
    for block in lines.rest():
        try:
            yield step(parser, block)
        except FieldError as error:
            raise ValueError(_explain(error, block, delimiter, chr(parser.mark), columns)) from None
        lines.number = parser.line
    usual_mark = "," if delimiter == ";" else "."
    if parser.first_mark_line and not parser.mark_is_proven and (mark := chr(parser.mark)) != usual_mark:
        raise ValueError(
            f"line {parser.first_mark_line}: {mark!r} is always followed by three digits, so it may separate "
            f"thousands; if so remove it, and if not set decimal to {mark!r}"
        )


def _explain(error: FieldError, block: bytes, delimiter: str, mark: str, columns: int) -> str:
    cause, number, column, offset = error.args
    line = block[block.rfind(b"\n", 0, offset) + 1 : block.index(b"\n", offset)].decode()
    fields = split_fields(line[:100_000], delimiter)
    # A column of text is the likelier cause of a field too many, or of a value that is taken for an index.
    if columns and (text := [place for place, field in enumerate(fields) if is_text(field)]):
        cause, column = "text", text[0]
    if cause == "extra" or (cause == "missing" and column >= len(fields)):
        return f"line {number}: expected {columns} fields, found {len(fields)} in {quote(line)}"
    field = fields[column] if column < len(fields) else line
    if _NOT_FINITE.fullmatch(field):
        cause = "not finite"
    elif cause == "missing" or not field:
        cause = "number" if field else "empty"
    return f"line {number}, column {column + 1}: " + _CAUSES[cause].format(field=quote(field), mark=mark)
