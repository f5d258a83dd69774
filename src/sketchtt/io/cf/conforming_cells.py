"""Blocks of one variable as cells of another. Each function also says which cells still mean the same."""

from typing import Any

import numpy as np

from sketchtt.arrays import Conventions
from sketchtt.arrays.conventions import DEFAULT_FILLS, PACKING
from sketchtt.arrays.decoding import decode
from sketchtt.io.cf.time_counting import Counting, recounted, survives
from sketchtt.io.datasets.repacking import fills_of, to_stored
from sketchtt.labels.native import from_cells, is_null, to_cells

Converted = tuple[np.ndarray, Any]


def times(source: Counting, target: Counting, block: np.ndarray) -> Converted:
    """Count the same times in another way."""
    return recounted(source, target, block), survives(source, target, block)


def numbers(
    source: Conventions, target: Conventions, conversion: dict[str, Any], dtype: np.dtype, block: np.ndarray
) -> Converted:
    """Gaps must stay gaps, and all but fill values must keep their values, even outside a valid range."""
    if not target.unpack:
        conversion = {key: value for key, value in conversion.items() if key not in PACKING}
    values, is_gap, is_fill = _meaning(block, source)
    cells = to_stored(conversion, dtype, values)
    marks = fills_of(conversion, dtype) or [np.nan] * (dtype.kind in "fc" and target.has_nan)
    # xarray would take NetCDF's default fill for a value.
    default = DEFAULT_FILLS.get(dtype.str[1:])
    marks += [gap.value for gap in target.gaps if gap.test is np.equal and gap.value != default]
    if marks:
        cells[is_fill] = np.array(marks[0]).astype(dtype)
    back, is_still_gap, _ = _meaning(cells, target)
    with np.errstate(all="ignore"):
        is_equal = (back == values) & (back.astype(values.dtype) == values)
    is_equal |= (back != back) & (values != values)
    return cells, (is_still_gap == is_gap) & (is_equal | (is_fill & bool(marks)))


def _meaning(cells: np.ndarray, conventions: Conventions) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the values, where the gaps are, and which of these hold no number."""
    decoded = decode(cells, conventions)
    values, fills = np.asarray(decoded), tuple(gap for gap in conventions.gaps if gap.test is np.equal)
    is_nan = (values != values) & (conventions.has_nan or np.ma.getmaskarray(decoded))
    is_fill = is_nan | np.ma.getmaskarray(decode(cells, conventions._replace(gaps=fills, unpack=None)))
    return values, is_fill | np.ma.getmaskarray(decoded), is_fill


def objects(source: Any, target: Any, dtype: np.dtype, block: np.ndarray) -> Converted:
    """Convert text of any width, and categories. `source` and `target` are notes."""
    items = np.asarray(from_cells(source, block.ravel()), object)
    if target and target["kind"] == "category":
        categories = np.asarray(from_cells(target["of"], target["categories"]), object)
        codes = {item: code for code, item in enumerate(categories)}
        cells = np.array([codes.get(item, -1) for item in items], dtype)
    else:
        cells = to_cells(target, items).astype(dtype)
    pairs = zip(np.asarray(from_cells(target, cells), object), items, strict=True)
    is_same = [is_null(a) == is_null(b) and (is_null(a) or a == b) for a, b in pairs]
    return cells.reshape(block.shape), is_same
