"""A data set that came from a TIFF file, written again with its pages and tags."""

import html
import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from sketchtt._support.progress import Progress
from sketchtt.io.datasets.model import Dataset, StoredVariable
from sketchtt.io.tiff.tags import ASCII, DESCRIPTION, GDAL_METADATA, Tag
from sketchtt.io.writers.tiff_cells import write_pages
from sketchtt.io.writers.tiff_directories import HEADER_BYTES, write_directories

# The reader has made these from the tags.
_DERIVED = ("_FillValue", "scale_factor", "add_offset", "ancillary_variables")


def write_tiff_dataset(dataset: Dataset, path: Path, progress: Progress, block_bytes: int) -> None:
    """Write each image and mask. Attributes that are no tags become items of ``GDAL_METADATA``.

    `progress` is advanced by the number of cells written.
    """
    root, named = dataset.groups[""], {variable.name: variable for variable in dataset.variables}
    images = [variable for variable in dataset.variables if "axes" in variable.encoding]
    if not images:
        raise ValueError("none of the variables is an image")
    is_whole = root.encoding.get("shapes") == {image.name: image.shape for image in images}
    order, pages = root.encoding["byteorder"], []
    with path.open("wb") as stream:
        stream.write(bytes(HEADER_BYTES))
        for image in images:
            hidden = named[image.encoding["hidden"]] if "hidden" in image.encoding else None
            tags = _first_tags(image, root.attrs, is_whole)
            for place, layout in enumerate(write_pages(stream, image, hidden, order, progress, block_bytes)):
                if place:
                    tags = image.encoding["page_tags"].get(str(place), tags if place > 1 else [])
                pages.append([*layout, *tags])
        if is_whole and "page_order" in root.encoding:
            pages = [pages[place] for place in root.encoding["page_order"]]
        write_directories(stream, pages, order, root.encoding["bigtiff"])


def _first_tags(image: StoredVariable, file_attrs: dict[str, Any], is_whole: bool) -> list[Tag]:
    types = image.encoding["tag_types"]
    tags = {types[name][0]: (*types[name], value) for name, value in image.attrs.items() if name in types}
    rest = image.encoding["page_tags"]["0"]
    if added := {n: v for n, v in (file_attrs | image.attrs).items() if n not in types and n not in _DERIVED}:
        tags[GDAL_METADATA] = (GDAL_METADATA, ASCII, _with_items(_text(tags.get(GDAL_METADATA)), added))
    if not is_whole:
        # The old description would send a reader to pages that are not there.
        old = [_text(tag) for tag in (*tags.values(), *rest) if tag[0] == DESCRIPTION]
        text = json.dumps({"shape": image.shape, **({"descriptions": old} if old else {})})
        tags[DESCRIPTION], rest = (DESCRIPTION, ASCII, text), [tag for tag in rest if tag[0] != DESCRIPTION]
    return [*tags.values(), *rest]


def _text(tag: Tag | None) -> str:
    value = tag[2] if tag else ""
    return value if isinstance(value, str) else value.tobytes().rstrip(b"\0").decode("latin-1")


def _with_items(metadata: str, attrs: dict[str, Any]) -> str:
    start = metadata.rpartition("</GDALMetadata>")[0] or "<GDALMetadata>\n"
    for name, value in attrs.items():
        opening = f'<Item name="{html.escape(name)}">'
        # GDAL unescapes the text once more after parsing.
        text = html.escape(html.escape(" ".join(map(str, np.ravel(value))), False), False)
        start = re.sub(rf" *{re.escape(opening)}[^<]*</Item>\n?", "", start) + f"  {opening}{text}</Item>\n"
    return start + "</GDALMetadata>"
