"""Nested values and arrays as bytes: compressed JSON, with nothing pickled."""

import base64
import json
import re
import zlib
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from sketchtt._support.notices import warn_caller
from sketchtt._support.optional import import_optional
from sketchtt.labels import native
from sketchtt.labels.calendars import NO_DATE
from sketchtt.labels.packing import pack, unpack

_PLAIN_KINDS = "biufcSUmM"
_PLAIN_TYPE = re.compile(rf"[<>|][{_PLAIN_KINDS}]\d+(\[\w+\])?")


def are_equal(first: Any, second: Any) -> bool:
    """Say whether two values have the same stored form, but for the order of their mappings."""
    return len({json.dumps(_encode(value, set()), sort_keys=True) for value in (first, second)}) == 1


def types_without_form(value: Any) -> set[str]:
    """Name the types of whatever in `value` would be stored as text."""
    as_text: set[str] = set()
    _encode(value, as_text)
    return as_text


def to_bytes(value: Any, has_version: bool = False, dictionary: bytes = b"") -> bytes:
    """Encode `value`. What has no stored form becomes text, with a warning.

    A mapping that `has_version` gets the key ``"version"``, with the first that has all the forms it needs.
    """
    as_text: set[str] = set()
    encoded = _encode(value, as_text)
    if has_version:
        encoded = {"map": {"version": 2 if _has_later_forms(encoded) else 1, **encoded["map"]}}
    text = json.dumps(encoded, separators=(",", ":"))
    if as_text:
        warn_caller(f"labels of type {', '.join(sorted(as_text))} are stored as text")
    return pack(text, dictionary)


def _has_later_forms(encoded: Any) -> bool:
    if isinstance(encoded, list):
        return any(map(_has_later_forms, encoded))
    if not isinstance(encoded, dict):
        return False
    ((kind, content),) = encoded.items()
    if kind in ("array", "scalar"):
        return "fields" in content or "note" in content or _has_later_forms(content.get("items"))
    return kind == "bytes" or _has_later_forms(list(content.values()) if kind == "map" else content)


def from_bytes(data: bytes, stored: int, dictionary: bytes = b"") -> Any:
    """Decode what `to_bytes` gave, which takes `stored` bytes of its file, or raise ``ValueError``."""
    try:
        return _decode(json.loads(unpack(data, stored, dictionary)))
    except (zlib.error, LookupError, TypeError, AttributeError, OverflowError, RecursionError) as error:
        raise ValueError(f"{type(error).__name__}: {error}") from error


def _encode(value: Any, as_text: set[str]) -> Any:
    """Return plain JSON, in which every object has one key that says what it stands for."""
    if isinstance(value, bytes) and value.endswith(b"\0"):
        # NumPy's own type would drop the zeros.
        return {"bytes": base64.b64encode(value).decode()}
    if isinstance(value, np.ndarray | np.generic):
        kind = "array" if isinstance(value, np.ndarray) else "scalar"
        return {kind: _encode_array(np.asarray(value), as_text)}
    if value is None or isinstance(value, str | bool | int | float):
        return value
    if isinstance(value, Mapping):
        return {"map": {str(name): _encode(item, as_text) for name, item in value.items()}}
    if isinstance(value, list | tuple):
        items = [_encode(item, as_text) for item in value]
        return items if isinstance(value, list) else {"tuple": items}
    if isinstance(value, bytes | complex):
        return _encode(np.array(value)[()], as_text)
    if native.is_null(value):
        return None
    with suppress(ValueError):
        if (note := native.note_for(boxed := np.fromiter([value], object))) is not None:
            return {"scalar": {"shape": (), **_encode_noted(note, boxed)}}
    as_text.add(type(value).__name__)
    return str(value)


def _encode_array(array: np.ndarray, as_text: set[str]) -> dict[str, Any]:
    if array.dtype.kind in _PLAIN_KINDS:
        little = array.astype(array.dtype.newbyteorder("<"))
        return {
            "shape": array.shape,
            "dtype": little.dtype.str,
            "base64": base64.b64encode(little.tobytes()).decode(),
        }
    if array.dtype.names:
        fields = {name: _encode_array(array[name], as_text) for name in array.dtype.names}
        return {"shape": array.shape, "fields": fields}
    items = array.ravel().tolist()
    with suppress(ValueError, TypeError):  # the items are of several kinds
        if array.dtype == object and (note := native.note_for(array)) is not None:
            return {"shape": array.shape, **_encode_noted(note, array)}
    return {"shape": array.shape, "items": [_encode(item, as_text) for item in items]}


def _encode_noted(note: native.Note, array: np.ndarray) -> dict[str, Any]:
    """Each object is one number or more in a list, by which `unpack` knows the memory that it needs."""
    cells = native.to_cells(note, array).ravel()
    if note["kind"] == "cftime" and not note["is_far"] and NO_DATE not in cells:
        calendar = {key: note[key] for key in ("calendar", "has_year_zero")}
        units = f"microseconds since {array.flat[0].year:04}-01-01"
        numbers = import_optional("cftime", "storing dates").date2num(
            array.ravel().tolist(), units, **calendar
        )
        return {"units": units, **calendar, "numbers": numbers.tolist()}
    empty, words = _encode_array(cells[:0], set()), cells.view(np.int64).tolist()
    return {"note": _encode(note, set()), "like": empty, "words": words}


def _decode(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_decode, value))
    if not isinstance(value, dict):
        return value
    ((kind, content),) = value.items()
    if kind == "map":
        return {name: _decode(item) for name, item in content.items()}
    if kind == "tuple":
        return tuple(map(_decode, content))
    if kind == "bytes":
        return base64.b64decode(content)
    array = _decode_array(content).reshape(content["shape"])
    return {"array": array, "scalar": array[()]}[kind]


def _decode_array(content: dict[str, Any]) -> np.ndarray:
    if "items" in content:
        return np.fromiter(map(_decode, content["items"]), object)
    if "fields" in content:
        parts = {name: _decode_array(part).reshape(part["shape"]) for name, part in content["fields"].items()}
        shape = tuple(content["shape"])
        if any(part.shape[: len(shape)] != shape for part in parts.values()):
            raise ValueError("a field has another shape than its records")
        records = np.empty(
            shape, [(name, part.dtype, part.shape[len(shape) :]) for name, part in parts.items()]
        )
        for name, part in parts.items():
            records[name] = part
        return records
    if "note" in content:
        cells = np.fromiter(content["words"], np.int64).view(_decode_array(content["like"]).dtype)
        if cells.itemsize < 8:
            raise ValueError("an object is less than a word")
        return np.asarray(native.from_cells(_decode(content["note"]), cells), object)
    if "calendar" in content:
        # NumPy would pad every string to the length of the longest.
        if not set(map(type, content["numbers"])) <= {int, float}:
            raise ValueError("a date is not a number")
        cftime = import_optional("cftime", f"reading dates of the {content['calendar']} calendar")
        numbers, has_year_zero = np.array(content["numbers"]), content["has_year_zero"]
        return cftime.num2date(numbers, content["units"], content["calendar"], has_year_zero=has_year_zero)
    if not _PLAIN_TYPE.fullmatch(content["dtype"]):
        raise ValueError(f"an array has the type {content['dtype']:.60}")
    dtype = np.dtype(content["dtype"])
    return np.frombuffer(base64.b64decode(content["base64"]), dtype).astype(dtype.newbyteorder("="))
