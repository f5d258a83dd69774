"""Nested values and arrays as bytes: compressed JSON, with nothing pickled."""

import base64
import json
import re
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from sketchtt._support.notices import warn_caller
from sketchtt._support.optional import import_optional
from sketchtt.arrays import is_a
from sketchtt.labels.packing import pack, unpack

_PLAIN_KINDS = "biufcSUmM"
_PLAIN_TYPE = re.compile(rf"[<>|][{_PLAIN_KINDS}]\d+(\[\w+\])?")


def are_equal(first: Any, second: Any) -> bool:
    """Say whether two values have the same stored form, but for the order of their mappings."""
    return len({json.dumps(_encode(value, set()), sort_keys=True) for value in (first, second)}) == 1


def to_bytes(value: Any) -> bytes:
    """Encode `value`. What has no stored form becomes text, with a warning."""
    as_text: set[str] = set()
    text = json.dumps(_encode(value, as_text), separators=(",", ":"))
    if as_text:
        warn_caller(f"labels of type {', '.join(sorted(as_text))} are stored as text")
    return pack(text)


def from_bytes(data: bytes, stored: int) -> Any:
    """Decode what `to_bytes` gave, which takes `stored` bytes of its file, or raise ``ValueError``."""
    try:
        return _decode(json.loads(unpack(data, stored)))
    except (zlib.error, KeyError, TypeError, AttributeError, OverflowError, RecursionError) as error:
        raise ValueError(f"{type(error).__name__}: {error}") from error


def _encode(value: Any, as_text: set[str]) -> Any:
    """Return plain JSON, in which every object has one key that says what it stands for."""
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
    items = array.ravel().tolist()
    if items and all(is_a(item, "cftime", "datetime") and item.calendar for item in items):
        calendar = {"calendar": items[0].calendar, "has_year_zero": items[0].has_year_zero}
        units = f"microseconds since {items[0].year:04}-01-01"
        numbers = import_optional("cftime", "storing dates").date2num(items, units, **calendar)
        return {"shape": array.shape, "units": units, **calendar, "numbers": numbers.tolist()}
    return {"shape": array.shape, "items": [_encode(item, as_text) for item in items]}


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
    array = _decode_array(content).reshape(content["shape"])
    return {"array": array, "scalar": array[()]}[kind]


def _decode_array(content: dict[str, Any]) -> np.ndarray:
    if "items" in content:
        return np.fromiter(map(_decode, content["items"]), object)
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
