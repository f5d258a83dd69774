"""Cells for which NetCDF-4 has no type of its own: complex numbers, records and rows of varying length."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np

from sketchtt.io.datasets.mapped import mapped, whole

# NetCDF has no booleans and no half precision.
WIDENED = {"b1": "i1", "f2": "f4"}


class UserTypes:
    """Collects the types of a file's root group, under names that are not `taken`."""

    def __init__(self, taken: Iterable[str]) -> None:
        self.types: dict[str, dict[str, Any]] = {}
        self._taken = set(taken)

    def fitted(self, values: Any) -> tuple[Any, str | None]:
        """Return `values` in a type that NetCDF can have, and its path if it is a user's."""
        dtype = np.dtype(values.dtype)
        if dtype.kind != "O":
            if isinstance(fields := self._fields(dtype), str):
                return values, None
            stored = np.dtype(fields)
            return mapped(values, partial(_converted, stored), stored), self._path(fields)
        cells = whole(values)
        if not (cells.size and isinstance(first := cells.flat[0], np.ndarray)):
            return mapped(cells, np.frompyfunc(_as_bytes, 1, 1), object), None
        rows = np.frompyfunc(partial(np.ascontiguousarray, dtype=first.dtype.str[1:]), 1, 1)
        return mapped(cells, rows, object), self._path(self._fields(first.dtype))

    def _fields(self, dtype: np.dtype) -> Any:
        """Describe a type as `fields_of` does, and note the records in it from the inside out."""
        if dtype.kind == "c":
            # netCDF4 and h5py read these names as complex numbers.
            dtype = np.dtype([(part, f"f{dtype.itemsize // 2}") for part in "ri"])
        if not dtype.names:
            if dtype.kind not in "biufS" or (dtype.kind != "S" and dtype.itemsize > 8):
                raise TypeError(f"values of type {dtype}")
            return "S1" if dtype.kind == "S" else WIDENED.get(dtype.str[1:], dtype.str[1:])
        fields = []
        for name in dtype.names:
            base, shape = dtype[name].base, dtype[name].shape
            if shape and (base.names or base.kind == "c"):
                raise TypeError(f"an array of records in its field {name!r}")
            letters = (base.itemsize,) if base.kind == "S" and base.itemsize > 1 else ()
            fields.append((name, self._fields(base), shape + letters))
        self._path(fields)
        return fields

    def _path(self, fields: Any) -> str:
        if (key := repr(fields)) not in self.types:
            name = f"{'rows' if isinstance(fields, str) else 'record'}_{len(self.types)}"
            while name in self._taken:
                name += "_"
            self.types[key] = {"name": name, "dtype": fields}
        return "/" + self.types[key]["name"]


def _converted(dtype: np.dtype, cells: np.ndarray) -> np.ndarray:
    if not dtype.names:
        return cells.copy().view("S1") if cells.dtype.kind == "S" else cells
    parts = [cells.real, cells.imag] if cells.dtype.kind == "c" else [cells[name] for name in dtype.names]
    records = np.empty(cells.shape, dtype)
    for name, part in zip(dtype.names, parts, strict=True):
        records[name] = _converted(dtype[name].base, part).reshape(records[name].shape)
    return records


def _as_bytes(text: str) -> bytes:
    """Give back the bytes of text that was read from something other than UTF-8."""
    return text.encode(errors="surrogateescape")
