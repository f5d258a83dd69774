"""What a file holds besides the cells and labels that are read from it, and so is in no ``.stt`` file.

Each function takes a path and a key, and names such parts. The arrays that a key passes over do not count.
"""

import os
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from sketchtt._support.optional import import_optional
from sketchtt.io import envi, netpbm, zarr_store
from sketchtt.io.hdf5 import open_hdf5
from sketchtt.io.image import plain_mode
from sketchtt.io.matlab import choose_variable, variables_in
from sketchtt.io.numpy_files import read_header, read_npy, read_npz
from sketchtt.io.selection import holds_numbers
from sketchtt.io.tiff.series import is_aid
from sketchtt.io.video import FRAMES_A_SECOND, opened_video

# What Pillow and FFmpeg say of how the pixels were coded.
_OF_PICTURES = "jfif progressi interlace adobe compression version background loop transparency timestamp"
_OF_VIDEO = (
    "encoder software duration language handler_name vendor_id major_brand minor_version compatible_brands"
)


def of_npy(path: Path, key: None) -> Iterator[str]:
    """`numpy.save` can write one array after another."""
    array: Any = read_npy(path)
    if path.stat().st_size > array.offset + array.nbytes:
        yield "what follows the first array"


def of_npz(path: Path, key: Any) -> Iterator[str]:
    if key is None and isinstance(read_npz(path), np.ndarray):
        with zipfile.ZipFile(path) as archive:
            for member in archive.namelist():
                with archive.open(member) as stream:
                    if not (member.endswith(".npy") and holds_numbers(read_header(stream)[1])):
                        yield repr(member.removesuffix(".npy"))


def of_matlab(path: Path, key: Any) -> Iterator[str]:
    if key is None:
        variables = variables_in(path)
        yield from map(repr, sorted(variables.keys() - {choose_variable(variables, None)}))


def of_hdf5(path: Path, key: Any) -> Iterator[str]:
    with path.open("rb") as stream:
        if stream.read(3) == b"CDF":
            return
    with open_hdf5(path) as file, file:
        yield from _preamble(path, file.userblock_size, "the user block")


def of_envi(path: Path, key: None) -> Iterator[str]:
    scene = envi.open_scene(path)
    yield from _preamble(Path(scene.filename), scene.offset, "the header inside the data file")


def _preamble(path: Path, size: int, name: str) -> Iterator[str]:
    with path.open("rb") as stream:
        if any(stream.read(size)):
            yield name


def of_zarr(path: Path, key: Any) -> Iterator[str]:
    node, arrays, dataset = zarr_store.open_store(path)
    if dataset is None:
        name = "" if arrays is None else zarr_store.choose_array(arrays, key)
        parts = name.split("/")
        way = dict.fromkeys("/".join(parts[:depth]) for depth in range(len(parts) + 1))
        for step in way:
            yield from (f"the attribute {attr!r}" for attr in (node[step] if step else node).attrs)
        if getattr((node[name] if name else node).metadata, "dimension_names", None):
            yield "the naming of the dimensions"
        if arrays is not None and key is None:
            yield from (repr(other) for other, _ in sorted(node.members(None)) if other not in way)
    elif path.is_dir() and key is None:
        known = {*dataset.groups, *(variable.path for variable in dataset.variables)}
        members = (Path(group, name) for group in dataset.groups for name in sorted(os.listdir(path / group)))
        for member in members:
            if not (member.as_posix() in known or member.name.startswith((".", "zarr.json"))):
                yield repr(member.as_posix())


def of_tiff(path: Path, key: Any) -> Iterator[str]:
    with import_optional("tifffile", "reading TIFF").TiffFile(path) as file:
        firsts = [series.keyframe for series in file.series]
        sizes = {(page.imagelength, page.imagewidth) for page in firsts if not is_aid(page)}
        if key is not None or not sizes:
            return
        # An overview can be made again, but not the photograph of a slide's label, which is marked as one.
        for number, page in enumerate(firsts):
            if all(abs(page.imagelength * w - page.imagewidth * h) > h + w for h, w in sizes):
                yield f"the series {number}"
        if file.pages.first.is_reduced:
            yield "the first page, which is a preview with the file's tags,"
        # A description by ImageJ or OME hides the pages that were added after it.
        levels = (level for series in file.series for level in series.levels)
        taken = {page.offset for level in levels for page in level if page and page.parent is file}
        for number, page in enumerate(file.pages):
            if page.offset not in taken and not is_aid(page.aspage()):
                yield f"the page {number}"


def of_picture(path: Path, key: None) -> Iterator[str]:
    if netpbm.SIGNATURE.match(path.read_bytes()):
        return
    with import_optional("PIL.Image", "reading images", "pillow").open(path) as image:
        image.load()  # text may follow the pixels
        # A GIF has a palette, and a BMP a resolution, whether or not anybody chose one.
        if image.mode not in ("1", plain_mode(image)) and image.format != "GIF":
            yield f"the picture's own form of colours ({image.mode})"
        usual = _OF_PICTURES + " dpi" * (image.format == "BMP")
        usual += " duration" * (getattr(image, "n_frames", 1) == 1)
        for name, value in image.info.items():
            if value and not str(name).startswith(tuple(usual.split())):
                yield f"the picture's {name!r}"


def of_video(path: Path, key: None) -> Iterator[str]:
    with opened_video(path) as (container, video):
        for stream in container.streams:
            if stream.index != video.index:
                yield f"the {stream.type} stream {stream.index}"
        if (rate := video.guessed_rate) not in (None, FRAMES_A_SECOND):
            yield f"the rate of {float(rate):g} frames a second"
        if any(part.is_alpha for part in video.codec_context.format.components):
            yield "the alpha channel"
        for name in container.metadata | video.metadata:
            if name.lower() not in _OF_VIDEO.split():
                yield f"the tag {name!r}"
