"""A TIFF file as a whole: its images and masks, with their tags as attributes."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sketchtt._support.optional import import_optional
from sketchtt._support.tiling import tile
from sketchtt.arrays.conventions import parse_conventions
from sketchtt.io.datasets.model import Dataset, Group, StoredVariable
from sketchtt.io.datasets.stored_cells import (
    UNNAMED,
    StoredCells,
    cf_attributes,
    coordinate,
    shared_dim,
    warn_of_scaling,
)
from sketchtt.io.tiff.layout import describes_pages, is_plain, layout_of
from sketchtt.io.tiff.series import (
    SERIES,
    find_images,
    is_aid,
    mask_gaps,
    masks_of,
    no_data_value,
    read_cells,
)
from sketchtt.io.tiff.tags import gdal_scaling

_BLOCK_CELLS = 1 << 22
_PAGE_DIMS = ("band", "z", "y", "x", "band")
_PACKING = {"scale": "scale_factor", "offset": "add_offset"}


def read_tiff_dataset(path: Path, key: str | int | None = None) -> Dataset | None:
    """Return every series but the overviews, or the series `key`."""
    with import_optional("tifffile", "reading TIFF").TiffFile(path) as file:
        named = {SERIES + number: parts for number, parts in find_images(path, file, key).items()}
        is_all = sum(map(len, named.values())) >= sum(not is_aid(each.keyframe) for each in file.series)
        if is_all and len(named) == 1:
            named = {UNNAMED: named.popitem()[1]}
        main = next(iter(named)) if len(named) == 1 else None
        # tifffile takes any page of half the size for an overview.
        named |= {
            f"{name}_level_{number}": [level]
            for name, parts in named.items()
            for number, level in enumerate(parts[0].levels)
            if number and key is None and level.kind == "generic" and not level.keyframe.is_reduced
        }
        images = list(named.values())
        if not images or (len(images) == 1 and not masks_of(file, images[0]) and is_plain(images[0])):
            return None
        root, variables, pages = Group(), [], []
        for name, parts in named.items():
            masks = masks_of(file, parts)
            variables += _variables(path, name, parts, masks, root.dims)
            pages += [*(page for part in parts for page in part.pages), *masks.values()]
        if len(images) == 1:
            variables[:0] = _map_coordinates(images[0][0].keyframe, variables[0])
        # ScanImage's reader would guess where the pages of a classic TIFF lie.
        root.encoding.update(byteorder=file.byteorder, bigtiff=file.is_bigtiff or file.is_scanimage)
        if describes_pages(file, images):
            root.encoding["shapes"] = {each.name: each.shape for each in variables if "axes" in each.encoding}
            order = sorted(range(len(pages)), key=lambda place: pages[place].treeindex)
            root.encoding.update({} if order == sorted(order) else {"page_order": np.array(order)})
        elif file.is_ome and not any("ImageDescription" in each.attrs for each in variables):
            root.attrs["OME"] = file.ome_metadata
    return Dataset(tuple(variables), {"": root}, "TIFF", main)


def _variables(
    path: Path, name: str, parts: list[Any], masks: dict[int, Any], dims: dict[str, int]
) -> list[StoredVariable]:
    """Return an image, and then the variables that go with it."""
    cells, first = read_cells(path, parts), parts[0].keyframe
    native = cells.dtype.newbyteorder("=")
    values = cells if cells.dtype == native else StoredCells(cells.__getitem__, cells.shape, native, path)
    image = _image(name, values, [page for part in parts for page in part.pages], dims)
    others, fills = [], {str(value): value for value in map(no_data_value, parts)}
    fill = next(iter(fills.values())) if len(fills) == 1 else None
    if masks:
        flags = np.stack([page.asarray() for page in masks.values()])
        flags = flags.view(np.uint8) if flags.dtype == bool else flags
        others.append(_image(f"{name}_mask", flags[0] if len(flags) == 1 else flags, [*masks.values()], dims))
    if (masks or len(fills) > 1) and np.ma.is_masked(masked := mask_gaps(cells, parts, masks)):
        others.append(_hidden(image, masked, path))
        fill = _unused(masked) if fill is None else cells.dtype.type(fill)
        read = StoredCells(lambda box: _filled(masked, box, fill), cells.shape, fill.dtype, path)
        image = replace(image, values=read, encoding=image.encoding | {"hidden": others[-1].name})
    if fill is not None and image.values.dtype == bool:
        image = replace(image, values=cells.view(np.uint8))
    scaling = gdal_scaling(first)
    warn_of_scaling(path, list(scaling))
    packing = {_PACKING[role]: values[0] for role, values in scaling.items()}
    if any(np.ptp(values) for values in scaling.values()):
        band, packing = next(dim for dim in image.dims if dim.startswith("band")), {}
        others += [coordinate(f"{name}_{role}", band, values, {}) for role, values in scaling.items()]
    conventions = parse_conventions({"_FillValue": fill, **packing}, image.values.dtype)
    attrs = cf_attributes(conventions)
    attrs |= {"ancillary_variables": " ".join(other.name for other in others)} if others else {}
    return [replace(image, attrs=image.attrs | attrs, conventions=conventions), *others]


def _image(name: str, values: Any, pages: list[Any], dims: dict[str, int]) -> StoredVariable:
    attrs, encoding = layout_of(pages, values.shape)
    known = dict(zip(encoding["axes"], _PAGE_DIMS, strict=True))
    names = [shared_dim(dims, known.get(axis, f"dim_{axis}"), side) for axis, side in enumerate(values.shape)]
    return StoredVariable(name, tuple(names), values, attrs, encoding, parse_conventions({}, values.dtype))


def _filled(masked: Any, box: Any, fill: Any) -> np.ndarray:
    return np.where(masked.mask[box], fill, masked.data[box])


def _hidden(image: StoredVariable, masked: Any, path: Path) -> StoredVariable:
    """Return the numbers that the file holds at the gaps: one number, if they are all the same."""
    dtype = image.values.dtype
    first = np.asarray(masked.data.flat[masked.mask.argmax()], dtype)
    values: Any = StoredCells(
        lambda box: np.where(masked.mask[box], masked.data[box], first), image.shape, dtype, path
    )
    blocks = (values[box] for box in tile(image.shape, _BLOCK_CELLS))
    is_same = all(block.tobytes() == first.tobytes() * block.size for block in blocks)
    dims, values = ((), first) if is_same else (image.dims, values)
    return StoredVariable(f"{image.name}_hidden", dims, values, conventions=parse_conventions({}, dtype))


def _unused(masked: Any) -> Any:
    """Return a fill value that no cell has, in a wider type if need be."""
    dtype = np.dtype(np.uint8) if masked.dtype == bool else masked.dtype.newbyteorder("=")
    if dtype.kind in "fc":
        return dtype.type(np.nan)
    limits = np.iinfo(dtype)
    for end in (limits.min, limits.max):
        if not any((masked[box] == end).filled(False).any() for box in tile(masked.shape, _BLOCK_CELLS)):
            return dtype.type(end)
    if dtype.itemsize == 8:
        raise ValueError("its cells span all 64 bits, which leaves no number to stand for masked ones")
    return np.dtype(f"i{2 * dtype.itemsize}").type(limits.min - 1)


def _map_coordinates(page: Any, image: StoredVariable) -> list[StoredVariable]:
    """Return the centres of the rows and columns of a GeoTIFF whose grid is not rotated."""
    scale, tie, keys = (np.ravel(page.tags.valueof(code, ())) for code in (33550, 33922, 34735))
    if len(scale) < 2 or len(tie) != 6 or not {"x", "y"} <= set(image.dims):
        return []
    # By this key the tie point is the centre of its cell, and not the corner.
    shift = 0 if [1025, 0, 1, 2] in keys[: len(keys) // 4 * 4].reshape(-1, 4).tolist() else 0.5
    y = tie[4] - (np.arange(page.imagelength) + shift - tie[1]) * scale[1]
    x = tie[3] + (np.arange(page.imagewidth) + shift - tie[0]) * scale[0]
    return [coordinate("y", "y", y, {}), coordinate("x", "x", x, {})]
