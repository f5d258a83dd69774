"""Checks that a TIFF stack is whole. tifffile only logs a shortfall, and returns zeros or fewer pages."""

import html
import math
import re
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from sketchtt.io.notices import warn_about


def refuse_lost_pages(file: Any) -> None:
    """Check the number of pages against the file's description, and that their chain ends properly."""
    if len(file.pages):
        first = file.pages.first
        file.filehandle.seek(file.pages.next_page_offset)
        unbroken = file.filehandle.read(file.tiff.offsetsize) == bytes(file.tiff.offsetsize)
        # The pages that an OME description counts may lie in other files; `refuse_lost_planes` looks there.
        if not (unbroken and first.is_ome):
            _compare(_declared_pages(file, first), _held_pages(file, first), "pages")
        if unbroken:
            return
    raise ValueError(f"it is truncated or damaged after {len(file.pages)} pages")


def linked_names(file: Any) -> list[str]:
    """Return the files that an OME description names."""
    names = re.findall(r' (?:FileName|MetadataFile)="([^"]+)"', file.ome_metadata or "")
    return list(dict.fromkeys(map(html.unescape, names)))


def refuse_lost_planes(path: Path, file: Any, chosen: list[Any], whole_file: bool) -> None:
    """Check the `chosen` series, which may lie in several files, and if `whole_file` that none is absent."""
    absent = [name for name in linked_names(file) if not (path.parent / name).exists()]
    cause = f"; the file {absent[0]} is missing" if absent else ""
    for series in chosen:
        first = series.keyframe
        if series.kind == "shaped" and first.index and not first.is_subifd:
            _compare(_declared_pages(file, first), _held_pages(file, first), "pages")
        if series.dataoffset is None:
            held = sum(page is not None for page in series.pages)
        else:
            held = (first.parent.filehandle.size - series.dataoffset) // first.nbytes
        _compare(series.size // first.size, held, "pages", cause)
    if whole_file and chosen[0].kind == "ome":
        declared = len(ElementTree.fromstring(file.ome_metadata).findall(".//{*}Pixels[{*}TiffData]"))
        _compare(declared, len(file.series), "series", f"{cause}; set key to read one that is present")
    if "BinaryOnly" in (file.ome_metadata or ""):
        if absent:
            raise ValueError(f"it is one part of an OME-TIFF set, whose companion {absent[0]} is missing")
        warn_about(path, "it is one part of an OME-TIFF set, and only its own pages are read")


def warn_of_unwritten_tiles(path: Path, series: Any) -> None:
    """Warn of strips or tiles without bytes: a writer may have skipped zeros, or may have been stopped."""
    declared = len(series.pages) * math.prod(series.keyframe.chunked)
    held = sum(count > 0 for page in series.pages for count in page.databytecounts)
    if held < declared:
        warn_about(path, f"it holds {held} of {declared} strips or tiles; the others are read as zeros")


def _declared_pages(file: Any, first: Any) -> int:
    """Return how many pages the description on the page `first` promises."""
    if first.is_shaped:
        sizes = re.search(r'shape"?\W+([\d, ]*)', first.shaped_description)
        return math.prod(map(int, re.findall(r"\d+", sizes[1]))) // first.size if sizes else 0
    if first.is_ome:
        sizes_of_first_image = re.findall(r' Size[XYZCT]="(\d+)"', first.description)[:5]
        return math.prod(map(int, sizes_of_first_image)) // first.size
    imagej = file.imagej_metadata or {}
    channels = imagej.get("channels", 1)
    planes = channels * imagej.get("slices", 1) * imagej.get("frames", 1)
    # Some writers declare the samples of a colour page as channels.
    if channels == first.samplesperpixel > 1:
        return planes // channels
    return max(planes, imagej.get("images", 1))


def _held_pages(file: Any, first: Any) -> int:
    """Count the pages from `first` on."""
    held = len(file.pages) - first.index
    # A stack may have one directory and then the pixels of all its pages, by design or by losing its end.
    if first.is_final and (held == 1 or '"truncated": true' in first.description):
        return (file.filehandle.size - first.dataoffsets[0]) // first.nbytes
    return held


def _compare(declared: int, held: int, things: str, cause: str = "") -> None:
    if held < declared:
        raise ValueError(
            f"it is truncated or incomplete: it declares {declared} {things} but holds {held}{cause}"
        )
