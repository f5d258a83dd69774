"""From indices as a file writes them to 0-based coordinates within a shape."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sketchtt.io.notices import warn_about
from sketchtt.io.text.fields import Rows, read_rows
from sketchtt.io.text.lines import Lines
from sketchtt.sparse_tensor import MAX_MODE_SIZE, checked_shape


class TextOptions(NamedTuple):
    """What the caller has said about a text file."""

    shape: tuple[int, ...] | None
    index_base: int | Sequence[int] | None
    decimal: str | None


def declared_shape(lines: Lines, sizes: list[int], options: TextOptions, sparse: bool) -> tuple[int, ...]:
    """Check the sizes on the header line just taken, and that the options suit such a file."""
    try:
        shape = checked_shape(sizes)
    except ValueError as error:
        raise ValueError(f"line {lines.number - 1}: {error}") from None
    if options.shape not in (None, shape):
        raise ValueError(f"line {lines.number - 1} gives the shape {shape}, not {options.shape}")
    if options.index_base is not None and not sparse:
        raise ValueError("index_base does not apply to a dense tensor, which has no indices")
    return shape


def read_declared_entries(
    lines: Lines, shape: tuple[int, ...], count: int, value_columns: int, options: TextOptions
) -> Rows:
    """Read the `count` entries that the header line just taken promises, and make their indices 0-based."""
    promise = f"line {lines.number - 1} promises {count} entries"
    bases = given_bases(options, len(shape))
    rows = read_rows(lines, len(shape), value_columns, options.decimal)
    if len(rows.values) != count:
        raise ValueError(f"{promise}, but the file holds {len(rows.values)}")
    if count:
        shift_to_zero(lines, rows, shape, bases)
    return rows


def given_bases(options: TextOptions, order: int) -> list[int] | None:
    """Return the first index of each column, if the caller has given it."""
    if options.index_base is None:
        return None
    bases = np.asarray(options.index_base)
    if bases.shape not in ((), (order,)) or bases.dtype.kind not in "iu" or not np.isin(bases, (0, 1)).all():
        raise ValueError(
            f"index_base must be 0, 1 or one of them for each of the {order} index columns, "
            f"not {options.index_base!r}"
        )
    return np.broadcast_to(bases, order).tolist()


def shift_to_zero(lines: Lines, rows: Rows, shape: tuple[int, ...] | None, bases: list[int] | None) -> None:
    """Check the indices of `rows` against `shape`, and make them 0-based in place."""
    lowest, highest = rows.indices.min(axis=1).tolist(), rows.indices.max(axis=1).tolist()
    sizes = shape or (MAX_MODE_SIZE,) * len(lowest)
    evidence = ""
    if bases is None and 0 in lowest:
        evidence = f"line {rows.line(rows.indices[lowest.index(0)].argmin())} has the index 0"
        bases = _bases_beside_a_zero(lowest, highest, sizes, evidence)
    bases = bases or [1] * len(sizes)
    for column, (indices, base, size) in enumerate(zip(rows.indices, bases, sizes, strict=True)):
        if lowest[column] < base or highest[column] >= size + base:
            row = indices.argmin() if lowest[column] < base else indices.argmax()
            raise ValueError(
                f"line {rows.line(row)}, column {column + 1}: the index {indices[row]} is outside "
                f"{base} to {size + base - 1}" + (f" ({evidence})" if evidence else "")
            )
        indices -= base
    if evidence:
        warn_about(lines.path, f"{evidence}, so {_describe(bases, lowest)}")


def _bases_beside_a_zero(
    lowest: list[int], highest: list[int], sizes: Sequence[int], evidence: str
) -> list[int]:
    """Count from 0 throughout, unless the shape shows that some column counts from 1."""
    from_one = [low > 0 and high == size for low, high, size in zip(lowest, highest, sizes, strict=True)]
    if any(from_one) and any(low > 0 and not known for low, known in zip(lowest, from_one, strict=True)):
        raise ValueError(
            f"{evidence}, but column {from_one.index(True) + 1} fits the shape only if it counts from 1; "
            "set index_base for each column"
        )
    return [int(known) for known in from_one]


def _describe(bases: list[int], lowest: list[int]) -> str:
    by_column = tuple(int(low > 0) for low in lowest)
    if any(bases):
        return f"with this shape the columns are read as counting from {by_column}; index_base confirms it"
    advice = f", or to {by_column} if the columns without a 0 count from 1" if any(by_column) else ""
    return f"the file is read as 0-based; set index_base to 0 to confirm it{advice}"
