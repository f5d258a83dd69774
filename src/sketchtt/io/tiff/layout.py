"""How an image lay in the pages of its TIFF file, which is what writing it again needs."""

import re
from contextlib import ExitStack
from typing import Any

import numpy as np

from sketchtt.io.tiff.tags import DESCRIPTION, Tag, error_notes, read_tags, vendor_texts

_GRAY, _RGB, _YCBCR = 1, 2, 6
_JPEG = (6, 7, 33007, 34892)
_OF_YCBCR = (529, 530, 531, 532)
# What a writer puts into any file: the kind of page, one dot per unit, no unit, and a fourth sample as alpha.
_DEFAULTS = {254: [0], 282: [1, 1], 283: [1, 1], 296: [1], 305: "tifffile.py", 338: [2]}
# The other kinds of series rest on structures of their vendors, outside the tags.
_KINDS = ("generic", "uniform", "shaped", "imagej", "ome")


def layout_of(pages: list[Any], shape: tuple[int, ...]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the attributes and the encoding of an image. The attributes are the tags of its first page."""
    first = pages[0].keyframe
    attrs, types, rest = vendor_texts(first) | error_notes(first), {}, []
    for code, kind, value in _tags_of(pages[0]):
        name = first.tags[code].name
        name = f"Tag{name}" if name.isdigit() else name
        if isinstance(value, list) or name in attrs:
            rest.append((code, kind, value))
        else:
            attrs[name], types[name] = value, (code, kind)
    # After the second page, one is listed only if it differs from the one before.
    later, last = {}, None
    for place, page in enumerate(pages[1:], 1):
        if (seen := _comparable(tags := _tags_of(page))) != last:
            later[str(place)], last = tags, seen
    is_packed = first.dtype.kind in "bu" and isinstance(first.bitspersample, int)
    return attrs, {
        "axes": _page_axes(first.shaped, shape),
        "bits": first.bitspersample if is_packed else 8 * first.dtype.itemsize,
        "cell_type": first.dtype.str[1:],
        "photometric": _RGB if _is_converted(first) else int(first.photometric),
        "tile": (first.tilelength, first.tilewidth) if first.is_tiled else None,
        "rows": first.rowsperstrip,
        "zlib": first.compression != 1,
        "predictor": first.predictor != 1,
        "tag_types": types,
        "page_tags": {"0": rest, **later},
    }


def is_plain(parts: list[Any]) -> bool:
    """Say whether an image has nothing that its array would not give to a new file."""
    first = parts[0].keyframe
    colours = (first.photometric, first.shaped[0], first.shaped[-1])
    if colours not in ((_GRAY, 1, 1), (_RGB, 1, 3), (_RGB, 1, 4)) or vendor_texts(first):
        return False
    tags = (tag for part in parts for page in part.pages for tag in _tags_of(page))
    return parts[0].kind != "ome" and all(_is_default(*tag) for tag in tags)


def describes_pages(file: Any, images: list[list[Any]]) -> bool:
    """Say whether the file's descriptions of its series will hold for a file of just these pages."""
    series, ome = [part for parts in images for part in parts], file.ome_metadata or ""
    if any(part.kind not in _KINDS or part.size != len(part.pages) * part.keyframe.size for part in series):
        return False
    # An OME description counts the pages of all series, and knows the files of its set by their UUIDs.
    uuids = set(re.findall(r">([^<]*)</(?:\w+:)?UUID>", ome))
    is_alone = "BinaryOnly" not in ome and all(f'UUID="{uuid}"' in ome for uuid in uuids)
    return not ome or (is_alone and sum(len(part.pages) for part in series) == len(file.pages))


def _is_default(code: int, kind: int, value: Any) -> bool:
    if code == DESCRIPTION:
        return bool(re.fullmatch(r'(\{"shape": \[[\d, ]*\]\})?', str(value)))
    return code in _DEFAULTS and np.asarray(value).tolist() == _DEFAULTS[code]


def _tags_of(page: Any) -> list[Tag]:
    if getattr(page, "is_virtual", False):
        return []
    dropped = _OF_YCBCR if _is_converted(page.keyframe) else ()
    stream = page.parent.filehandle
    with ExitStack() as stack:
        if stream.closed:  # it is another file of an OME-TIFF set
            stream.open()
            stack.callback(stream.close)
        return [tag for tag in read_tags(page.aspage()) if tag[0] not in dropped]


def _comparable(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return list(map(_comparable, value))
    return value.tobytes() if isinstance(value, np.ndarray) else value


def _is_converted(page: Any) -> bool:
    """Decoding JPEG gives RGB."""
    return bool(page.photometric == _YCBCR and page.compression in _JPEG and page.shaped[0] == 1)


def _page_axes(page: tuple[int, ...], shape: tuple[int, ...]) -> list[int | None]:
    """Find a page's planes, depth, rows, columns and samples among the axes. None is of length 1."""
    long = [axis for axis, length in enumerate(shape) if length > 1]
    axes = [long.pop() if length > 1 and long else None for length in reversed(page)][::-1]
    if page != tuple(1 if axis is None else shape[axis] for axis in axes):
        raise ValueError(f"its shape {shape} does not end in that of its pages")
    return axes
