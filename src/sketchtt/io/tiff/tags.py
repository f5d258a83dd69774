"""The tags of a TIFF page, as values that can be stored and written again."""

import html
import json
import struct
from collections.abc import Iterable
from contextlib import suppress
from typing import Any
from xml.etree import ElementTree

import numpy as np

from sketchtt._support.optional import import_optional

# A code, the number of a type, and text, bytes, an array, or the tags of a directory such as EXIF's.
Tag = tuple[int, int, Any]

ASCII, SHORT, LONG, LONG8 = 2, 3, 4, 16
# A fraction is two numbers.
TYPES = {1: "u1", 2: "u1", 3: "u2", 4: "u4", 5: "u4", 6: "i1", 7: "u1", 8: "i2", 9: "i4", 10: "i4"}
TYPES |= {11: "f4", 12: "f8", 13: "u4", 16: "u8", 17: "i8", 18: "u8"}
FRACTIONS = (5, 10)
DESCRIPTION, GDAL_METADATA = 270, 42112
# These say how the cells lie in the file, and are written anew.
_LAYOUT = {256, 257, 258, 259, 262, 266, 273, 277, 278, 279, 284, 288, 289, 292, 293, 317, 322, 323, 324, 325}
_LAYOUT |= {330, 339, 347, *range(512, 522), 32997, 32998, 50674}
_DIRECTORIES = (400, 34665, 34853, 40965)
# Those of MetaMorph, Olympus, Zeiss and Hamamatsu hold or change places in their own file.
_BOUND_TO_FILE = (33560, 33628, 33629, 33630, 33631, 34361, 34412, 65420)
_NEUTRAL = {"scale": 1, "offset": 0}


def read_tags(page: Any) -> list[Tag]:
    """Return the tags that mean the same in another file."""
    return _tags(page.parent, (tag for tag in page.tags.values() if tag.code not in _LAYOUT))


def vendor_texts(page: Any) -> dict[str, str]:
    """Return what tifffile makes of the tags that cannot be copied, as JSON."""
    return {
        tag.name: json.dumps(tag.value, default=lambda item: getattr(item, "tolist", item.__str__)())
        for tag in page.tags.values()
        if _is_bound(tag)
    }


def gdal_scaling(page: Any) -> dict[str, np.ndarray]:
    """Return GDAL's scale and offset of each band, where they change anything."""
    found = {role: np.full(page.samplesperpixel, same, float) for role, same in _NEUTRAL.items()}
    for item in _gdal_items(page):
        with suppress(KeyError, IndexError, ValueError):
            found[item.attrib["role"].lower()][int(item.attrib["sample"])] = float(item.text or "")
    return {role: values for role, values in found.items() if (values != _NEUTRAL[role]).any()}


def error_notes(page: Any) -> dict[str, str]:
    """Return what an earlier expansion said of its errors, to which new ones add."""
    items = (item for item in _gdal_items(page) if item.get("name", "").startswith("sketchtt_"))
    return {item.attrib["name"]: html.unescape(item.text or "") for item in items}


def _gdal_items(page: Any) -> list[ElementTree.Element]:
    try:
        return list(ElementTree.fromstring(page.tags.valueof(GDAL_METADATA, "")))
    except ElementTree.ParseError:  # GDAL too passes over it
        return []


def _is_bound(tag: Any) -> bool:
    return tag.code in _BOUND_TO_FILE or (tag.code in _DIRECTORIES and tag.parent.is_sis)


def _tags(file: Any, tags: Iterable[Any]) -> list[Tag]:
    return [(tag.code, int(tag.dtype), _value(file, tag)) for tag in tags if not _is_bound(tag)]


def _value(file: Any, tag: Any) -> Any:
    stream, layout = file.filehandle, file.tiff
    stream.seek(tag.valueoffset)
    if tag.code in _DIRECTORIES:
        (count,) = struct.unpack(layout.tagnoformat, stream.read(layout.tagnosize))
        places = range(start := stream.tell(), start + count * layout.tagsize, layout.tagsize)
        parse = import_optional("tifffile", "reading TIFF").TiffTag.fromfile
        return _tags(file, [parse(file, offset=place) for place in places])
    data = stream.read(tag.valuebytecount)
    if tag.dtype != ASCII:
        return np.frombuffer(data, file.byteorder + TYPES[tag.dtype]).astype(TYPES[tag.dtype])
    try:
        return data.rstrip(b"\0").decode()
    except UnicodeDecodeError:
        return np.frombuffer(data, np.uint8)
