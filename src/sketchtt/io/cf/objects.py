"""Text, and the values of pandas, in the types that NetCDF has."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from sketchtt.io.datasets.mapped import whole
from sketchtt.io.datasets.model import StoredVariable
from sketchtt.io.datasets.native_values import ELEMENTWISE, kind_of, native_values
from sketchtt.io.datasets.xarray_variables import in_stored_form
from sketchtt.labels.native import from_cells, is_null


def plain_values(variable: StoredVariable) -> tuple[StoredVariable, np.ndarray | None]:
    """Replace the values of pandas by numbers, times or text. Periods and intervals also give their bounds.

    A time with a zone is given in UTC, a period by its start, and an interval by its middle.
    """
    kind, note = kind_of(variable), variable.encoding.get("native", {})
    if kind in (None, "packed", "masked", *ELEMENTWISE):
        return variable, None
    cells, bounds, attrs = whole(variable.values), None, {}
    array = from_cells(note, cells.ravel())
    if kind == "zoned":
        values, attrs = cells, {"time_zone": str(array.tz)}
    elif kind == "period":
        bounds = np.stack([np.asarray(ends.to_timestamp()) for ends in (array, array + 1)], -1)
        values, attrs = bounds[:, 0], {"period": array.freqstr}
    elif kind == "interval":
        bounds = np.stack([cells.ravel()[end] for end in ("left", "right")], -1)
        values, attrs = bounds[:, 0] + (bounds[:, 1] - bounds[:, 0]) / 2, {"closed": array.closed}
    else:
        values = np.asarray(array)
    encoding = {key: value for key, value in variable.encoding.items() if key != "native"}
    plain = replace(
        variable, values=values.reshape(cells.shape), attrs=attrs | variable.attrs, encoding=encoding
    )
    if values.dtype == object:
        return plain_values(in_stored_form(plain))
    return plain, None if bounds is None else bounds.reshape(*cells.shape, 2)


def plain_objects(variable: StoredVariable) -> np.ndarray:
    """Return objects as the text, the bytes or the numbers that they all are. Missing text is empty."""
    objects = native_values(variable).astype(object)
    known = [item for item in objects.flat if not is_null(item)]
    if any(isinstance(item, str) and "\0" in item for item in known):
        raise ValueError(f"NetCDF would cut the text of the variable {variable.path!r} at a null character")
    rows = [item for item in known if isinstance(item, np.ndarray) and item.ndim == 1]
    if len(rows) == objects.size and len({row.dtype for row in rows}) == 1 and rows[0].dtype.kind in "iuf":
        return objects
    forms: tuple[tuple[Any, Any], ...] = (
        (str, ""),
        (bytes, b""),
        (int | float | np.number | np.bool_, np.nan),
    )
    for kinds, missing in forms:
        if all(isinstance(item, kinds) for item in known):
            items = [missing if is_null(item) else item for item in objects.flat]
            cells = np.array(list(map(str, items)), object) if kinds is str else np.array(items)
            if kinds is str or all(a == b or a != a for a, b in zip(cells.tolist(), items, strict=True)):
                return cells.reshape(objects.shape)
    types = ", ".join(sorted({type(item).__name__ for item in known}))
    raise ValueError(f"NetCDF has no type for the variable {variable.path!r}, whose cells are {types}")


def characters(text: np.ndarray, encoding: str) -> np.ndarray:
    """Return strings as single bytes along one more axis."""
    if text.dtype.kind != "S":
        text = np.array([item.encode(encoding) for item in text.flat], "S").reshape(text.shape)
    return text.ravel().view("S1").reshape(*text.shape, text.itemsize)


def respelled(new: StoredVariable, old: StoredVariable) -> np.ndarray | None:
    """Return characters as the strings that xarray makes of them, or the reverse, if `old` has that form."""
    with suppress(UnicodeError, LookupError, TypeError):
        if new.values.dtype == "S1" and new.dims[:-1] == old.dims and new.shape[-1]:
            text = np.ascontiguousarray(whole(new.values)).view(f"S{new.shape[-1]}")[..., 0]
            return np.char.decode(text, new.attrs["_Encoding"]) if "_Encoding" in new.attrs else text
        if old.values.dtype == "S1" and old.dims[:-1] == new.dims and new.values.dtype.kind in "SUO":
            items = whole(new.values).ravel().tolist()
            items = [item.encode(old.attrs["_Encoding"]) if isinstance(item, str) else item for item in items]
            if old.shape[-1] and (text := np.array(items, f"S{old.shape[-1]}")).tolist() == items:
                return characters(text.reshape(new.shape), "")
    return None
