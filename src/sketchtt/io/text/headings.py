"""What the titles and column names above coordinate text say about its columns."""

import re

import numpy as np

from sketchtt.io.text.fields import find_delimiter, is_number, split_fields
from sketchtt.io.text.files import quote
from sketchtt.io.text.lines import Lines
from sketchtt.io.text.matrix_market import BANNER

# Each line, with its number.
Headings = list[tuple[int, str]]

MOST_LINES = 20
LAYOUT = "keep only the index columns and then the column of values, or name them with columns and value"

_PLAIN_VALUE_NAMES = {"value", "values", "val", "vals"}
_VALUE_NAMES = {*_PLAIN_VALUE_NAMES, "count", "weight", "rating"}
_INDEX_NAME = re.compile(
    r"[i-l]|row|col|column|(i|id|idx|ind|index|mode|dim|axis)[ _]?\d+|(.*[ _])?(id|idx)|index"
)
# These name values too, as in x,y,z for heights.
_AXIS_NAMES = {"x", "y", "z", "t", "time", "lat", "lon"}
_LETTERS = {"m", "n", "r", "c", "u", "v"}
# What graphs, ratings and counts call the things that they number.
_THING_NAME = re.compile(
    r"(user|item|movie|product|tag|src|dst|source|target|from|to|node|subject|predicate|object|head|relation"
    r"|tail|doc|document|word|term|gene|cell|row|col|column)[ _]?(id|\d+)?|rows|cols"
)
# In coordinates, at least this share of the entries differ from another only in their last index.
_LEAST_SHARING = 0.25


def take_headings(lines: Lines) -> Headings:
    """Take the lines before the first that is mostly numbers."""
    headings: Headings = []
    while len(headings) < MOST_LINES and (line := lines.peek(keep=BANNER)) is not None:
        if BANNER.match(line):
            raise ValueError(f"line {lines.number}: a MatrixMarket banner must come before any title")
        numeric = [is_number(field) for field in split_fields(line, find_delimiter(line)) if field]
        if numeric and 2 * sum(numeric) + numeric[0] > len(numeric):
            break
        headings.append((lines.number, line))
        lines.skip()
    return headings


def check_headings(headings: Headings, delimiter: str, columns: int, first_entry: int) -> None:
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
    # R's write.table quotes the names, and leaves out that of the rows' numbers.
    is_from_r = (
        delimiter == " " and re.fullmatch(rf'("[^"]*"\s+){{{columns - 1}}}', f"{line} ") and columns > 2
    )
    if is_from_r or (len(names) == columns and names[0] in ("", "unnamed: 0")):
        raise ValueError(f"line {number}: the first column has no name; if it numbers the rows, remove it")
    if (len(names) == columns or (delimiter != " " and len(names) > columns)) and _values_are_not_last(names):
        raise ValueError(
            f"line {number}: the values must be the last column, but that is {quote(names[-1])}; {LAYOUT}, "
            f"or if they are so already, begin line {number} with #"
        )
    if delimiter != " " and len(names) > 1 and len(names) != columns:
        raise ValueError(
            f"line {number} names {len(names)} columns, but line {first_entry} fills {columns}; "
            f"correct the entry, remove any column of remarks, "
            f"or if line {number} is a title, begin it with #"
        )


def require_coordinates(headings: Headings, delimiter: str, indices: np.ndarray) -> None:
    """Refuse named columns unless the names or the numbers show that all but the last are indices.

    A wide table of whole numbers, such as ``year,north,south``, has the very same form.
    """
    headers = [
        (number, names)
        for number, line in headings
        for names in _readings(line, delimiter)
        if len(names) == len(indices) + 1
    ]
    if not headers or any(_say_coordinates([name.lower() for name in names]) for _, names in headers):
        return
    number, names = headers[-1]
    if not _look_like_coordinates([name.lower() for name in names], indices):
        raise ValueError(
            f"line {number}: nothing shows whether the columns before {quote(names[-1])} hold indices; "
            f"if they do, set index_base to {min(int(indices.min()), 1)}, or set shape; if they hold labels, "
            "set columns and value; a wide table, with values in several columns, must be loaded as an array"
        )


def _readings(line: str, delimiter: str) -> list[list[str]]:
    """Return the ways to split a line into names, which between blanks may have spaces of their own."""
    if delimiter != " ":
        return [split_fields(line, delimiter)]
    words = [word.strip('"') for word in re.findall(r'"[^"]*"|\S+', line)]
    return [split_fields(line, " "), words, re.split(r"\s*\t\s*|\s{2,}", line.strip())]


def _names_an_index(name: str) -> bool:
    return bool(_INDEX_NAME.fullmatch(name) or _THING_NAME.fullmatch(name))


def _say_coordinates(names: list[str]) -> bool:
    if names[-1] in _PLAIN_VALUE_NAMES:
        return True
    # As in id,x,y, the last two may be the place of a point.
    if _AXIS_NAMES.issuperset(names[-2:]) and names != ["x", "y", "z"]:
        return False
    are_indices = [_names_an_index(name) or name in _AXIS_NAMES or name in _LETTERS for name in names[:-1]]
    return all(are_indices) and not _THING_NAME.fullmatch(names[-1])


def _look_like_coordinates(names: list[str], indices: np.ndarray) -> bool:
    """Tell whether the indices count from the start, and it takes just all of them to tell the rows apart."""
    lowest = indices.min(axis=1).tolist()
    starts_late = (low > 1 and not _names_an_index(name) for name, low in zip(names, lowest, strict=False))
    if any(starts_late) or _THING_NAME.fullmatch(names[-1]):
        return False
    differs = np.diff(indices[:, np.lexsort(indices[::-1])]) != 0
    sharing = np.count_nonzero(~differs[:-1].any(axis=0))
    return bool(differs.any(axis=0).all() and sharing >= _LEAST_SHARING * indices.shape[1])


def _values_are_not_last(names: list[str]) -> bool:
    """Tell whether the column names put the values elsewhere, or end with an index."""
    if _VALUE_NAMES & set(names):
        return names[-1] not in _VALUE_NAMES
    indices = [bool(_INDEX_NAME.fullmatch(name)) for name in names]
    axes = [index or name in _AXIS_NAMES for index, name in zip(indices, names, strict=True)]
    return all(indices[-2:]) or (all(axes[1:]) and not axes[0] and (len(names) > 2 or indices[-1]))
