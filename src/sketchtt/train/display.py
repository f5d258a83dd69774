"""A train in words, for terminals and notebooks."""

import math
from collections.abc import Sequence
from decimal import Decimal

from sketchtt._support.memory import format_bytes
from sketchtt.labels.record import html_table
from sketchtt.train.cores import Cores, ranks_of, shape_of
from sketchtt.train.ranks import count_parameters

_LONGEST_LIST = 12
_KEPT_AT_EACH_END = 4


def as_text(cores: Cores) -> str:
    """Return a summary on one line."""
    count = count_parameters(shape_of(cores), ranks_of(cores))
    return (
        f"<TensorTrain shape={_abridged(shape_of(cores))}, ranks={_abridged(ranks_of(cores))}, "
        f"dtype={cores[0].dtype}, {count:,} parameters, compression {_compression(cores, count)}>"
    )


def matrix_as_text(cores: Cores) -> str:
    """Return a summary of a matrix on one line."""
    rows, columns, ranks = ([core.shape[axis] for core in cores] for axis in (1, 2, 3))
    return (
        f"<TrainMatrix row_shape={_abridged(rows)}, column_shape={_abridged(columns)}, "
        f"ranks={_abridged([1, *ranks])}, dtype={cores[0].dtype}, "
        f"{sum(core.size for core in cores):,} parameters>"
    )


def as_html(cores: Cores) -> str:
    """Return a summary as a table."""
    count = count_parameters(shape_of(cores), ranks_of(cores))
    facts = {
        "shape": _abridged(shape_of(cores)),
        "ranks": _abridged(ranks_of(cores)),
        "dtype": cores[0].dtype.name,
        "parameters": f"{count:,} ({format_bytes(count * cores[0].itemsize)})",
        "expanded": format_bytes(math.prod(shape_of(cores)) * cores[0].itemsize),
        "compression": _compression(cores, count),
    }
    return html_table(f"TensorTrain of order {len(cores)}", list(facts.items()))


def _abridged(values: Sequence[int]) -> str:
    if len(values) <= _LONGEST_LIST:
        return str(tuple(values))
    head, tail = values[:_KEPT_AT_EACH_END], values[-_KEPT_AT_EACH_END:]
    hidden = values[_KEPT_AT_EACH_END:-_KEPT_AT_EACH_END]
    return f"({', '.join(map(str, [*head, f'... {len(hidden)} more up to {max(hidden)} ...', *tail]))})"


def _compression(cores: Cores, count: int) -> str:
    ratio = Decimal(math.prod(shape_of(cores))) / count
    return f"{ratio:,.1f}x" if 1 <= ratio < 10**6 else f"{ratio:.2g}x"
