"""NetCDF's attributes, read and written exactly.

The values are those that netCDF4 gives. These do not tell characters from a string or an enum from an
integer, and lack null bytes and whatever is not UTF-8. Where that loses anything, the encoding's
``stored_attrs`` maps the attribute's name to its ``type``, which is "char", "string" or the path of a user's,
and perhaps its ``bytes``.
"""

import ctypes
from collections.abc import Mapping
from typing import Any

import numpy as np

from sketchtt.io.netcdf.library import call

# The library's own types, in the order of their numbers from 1.
_TYPES = ("i1", "char", "i2", "i4", "f4", "f8", "u1", "u2", "u4", "i8", "u8", "string")
_NUMBERS = {name: number for number, name in enumerate(_TYPES, 1)}
_GLOBAL = -1
# Outside define mode, a name cannot become longer.
_STAND_IN = "_FillLater"


def _place(owner: Any) -> tuple[int, int]:
    """Return the numbers of a variable or a group. Asking netCDF4 for what it lacks would read the file."""
    return owner._grpid, owner._varid if hasattr(type(owner), "_varid") else _GLOBAL


def read_attributes(owner: Any, types: Mapping[int, str]) -> tuple[dict[str, Any], dict[str, Any], list[str]]:
    """Return the attributes, the encoding that makes them exact, and the names of any that cannot be read."""
    attrs, unreadable = {}, []
    stored: dict[str, dict[str, Any]] = {}
    for name in owner.ncattrs():
        number, count = ctypes.c_int(), ctypes.c_size_t()
        call("inq_att", *_place(owner), name.encode(), ctypes.byref(number), ctypes.byref(count))
        kind = _TYPES[number.value - 1] if number.value <= len(_TYPES) else types.get(number.value)
        try:
            value = attrs[name] = owner.getncattr(name)
        except KeyError:
            unreadable.append(name)
            continue
        if kind in ("char", "string"):
            data = _read_text((*_place(owner), name.encode()), kind, count.value)
            if (kind, data) != _as_text(value, None):
                stored[name] = {"type": kind}
            if data != _as_text(value, kind)[1]:
                stored[name]["bytes"] = np.frombuffer(data, np.uint8)
        elif kind not in _TYPES:
            stored[name] = {"type": kind, "bytes": np.frombuffer(np.asarray(value).tobytes(), np.uint8)}
    return attrs, {"stored_attrs": stored} if stored else {}, unreadable


def _read_text(place: tuple[Any, ...], kind: str, count: int) -> bytes:
    """Return characters as they are, and strings each with a null byte after it."""
    if kind == "char":
        call("get_att_text", *place, characters := ctypes.create_string_buffer(count))
        return characters.raw
    call("get_att_string", *place, strings := (ctypes.c_char_p * count)())
    data = b"".join((string or b"") + b"\0" for string in strings)
    call("free_string", ctypes.c_size_t(count), strings)
    return data


def _as_text(value: Any, kind: str | None) -> tuple[str, bytes]:
    """Undo netCDF4's reading of text, as far as the value tells."""
    items = value if isinstance(value, list) else [value]
    encoded = [item.encode(errors="replace") if isinstance(item, str) else item for item in items]
    if kind == "string" or isinstance(value, list):
        return "string", b"".join(item.replace(b"\0", b"") + b"\0" for item in encoded)
    return "char", encoded[0] or b"\0"


def _stands_for(data: bytes, value: Any) -> bool:
    """Say whether text is still what was read from these bytes."""
    text = "".join(value) if isinstance(value, list) else value
    return isinstance(text, bytes) or data.decode(errors="replace").replace("\0", "") == text


def write_attributes(owner: Any, attrs: Mapping[str, Any], encoding: Mapping[str, Any], types: Any) -> bool:
    """Write attributes, in define mode. `types` has netCDF4's object for the path of each user's type.

    Old files have fill values of another type than their variables, and the library writes no cells beside
    such a one. It gets another name, and the result is then true: call `name_fill_value` after the cells.
    """
    is_renamed = False
    for name, value in attrs.items():
        number, count, buffer = _in_memory(value, encoding.get("stored_attrs", {}).get(name, {}), types)
        if name == "_FillValue" and _place(owner)[1] != _GLOBAL:
            call("inq_vartype", *_place(owner), ctypes.byref(own := ctypes.c_int()))
            is_renamed = (number, count) != (own.value, 1)
            name = _STAND_IN if is_renamed else name
        try:
            call("put_att", *_place(owner), name.encode(), number, ctypes.c_size_t(count), buffer)
        except RuntimeError as error:
            raise ValueError(f"NetCDF does not take the attribute {name!r}: {error}") from None
    return is_renamed


def name_fill_value(variable: Any) -> None:
    """Finish what `write_attributes` put off."""
    call("rename_att", *_place(variable), _STAND_IN.encode(), b"_FillValue")


def _in_memory(value: Any, stored: Mapping[str, Any], types: Any) -> tuple[int, int, Any]:
    """Return the number of an attribute's type, the count of its items, and these as C has them."""
    kind, data = stored.get("type"), stored["bytes"].tobytes() if "bytes" in stored else None
    if kind in types and data is not None:
        return types[kind]._nc_type, len(data) // types[kind].dtype.itemsize, data
    is_list = isinstance(value, list) and all(isinstance(item, str) for item in value)
    if not (is_list or isinstance(value, str | bytes)):
        array = np.asarray(value)
        return _NUMBERS[array.dtype.str[1:]], array.size, array.astype(array.dtype.str[1:]).tobytes()
    kind, plain = _as_text(value, kind)
    data = data if data is not None and _stands_for(data, value) else plain
    if kind == "char":
        return _NUMBERS[kind], len(data), data
    strings = data.split(b"\0")[:-1]
    return _NUMBERS[kind], len(strings), (ctypes.c_char_p * len(strings))(*strings)
