"""NIfTI scans and CIFTI matrices, through nibabel."""

import bz2
import gzip
import io
import math
import re
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sketchtt._support.optional import import_optional
from sketchtt.arrays import Conventions, numeric_dtype
from sketchtt.arrays.conventions import packing_of, unpacked
from sketchtt.io.datasets.model import Dataset, StoredVariable
from sketchtt.io.datasets.stored_cells import (
    UNNAMED,
    StoredCells,
    as_text,
    cf_attributes,
    coordinate,
    lone_array,
)

SIGNATURE = rb".{344}n[+i]1\x00|....n[+i]2\x00"
SUFFIXES = ".nii .nii.gz .nii.bz2"
# The standard's names for the axes of voxels. Only the affine matrix relates them to the body.
_DIMS = ("i", "j", "k", "t", "u", "v", "w")
_OPENERS: dict[str, Any] = {"": open, ".gz": gzip.open, ".bz2": bz2.open}
_HEADER_BYTES = 540


def nifti_pair(path: Path) -> list[Path]:
    """Return the header and the data of the pair that `path` belongs to, as far as they exist."""
    if not (named := re.fullmatch(r"(.+)\.(hdr|img)(\.gz|\.bz2)?", path.name, re.IGNORECASE)):
        return []
    stem, own, packed = named.groups("")
    pair = []
    for suffix in ("hdr", "img"):
        ends = [f".{suffix}{end}" for end in (packed, *_OPENERS)]
        names = [path.with_name(stem + end) for low in ends for end in (low, low.upper())]
        pair += [path] if suffix == own.lower() else list(filter(Path.is_file, names))[:1]
    return pair if re.match(SIGNATURE, _head(pair[0]), re.DOTALL) else []


def read_nifti(path: Path, key: None = None) -> Dataset:
    """Return the voxels, with the fields and extensions of the header as the file's attributes."""
    nibabel = import_optional("nibabel", "reading NIfTI")
    image = _load(nibabel, path.absolute())
    voxels = image.dataobj
    if not math.prod(voxels.shape):
        raise ValueError(f"it has no voxels: its shape is {voxels.shape}")
    file = Path(image.file_map["image"].filename)
    needed = voxels.offset + math.prod(voxels.shape) * voxels.dtype.itemsize
    if file.suffix.lower() in (".nii", ".img") and (size := file.stat().st_size) < needed:
        raise ValueError(f"it is truncated: shape {voxels.shape} needs {needed} bytes, but it has {size}")
    dtype = numeric_dtype(voxels.dtype, "it").newbyteorder("=")
    packing = packing_of({"scale_factor": np.float64(voxels.slope), "add_offset": np.float64(voxels.inter)})
    # The type after scaling is nibabel's choice.
    unpack = partial(unpacked, packing, voxels[(slice(1),) * voxels.ndim].dtype) if packing else None
    conventions = Conventions(dtype, stored=dtype, packing=packing, unpack=unpack)
    # A compressed file that is opened again for each block would be unpacked from its start each time.
    layout = voxels.shape, voxels.dtype, voxels.offset
    unscaled = type(voxels)(str(file), layout, mmap=False, keep_file_open=True)
    cells = StoredCells(unscaled.__getitem__, voxels.shape, dtype, path, order="F")
    attrs = cf_attributes(conventions)
    if isinstance(image, nibabel.Cifti2Image):
        # Its extension says what the axes are.
        dims, coords, kind = tuple(f"dim_{axis}" for axis in range(voxels.ndim)), [], nibabel.Nifti2Header
    else:
        dims, coords, kind = _DIMS[: voxels.ndim], _coordinates(image), type(image.header)
        attrs["affine"] = image.affine
    # nibabel resets some fields in the header of an image.
    with image.file_map.get("header", image.file_map["image"]).get_prepare_fileobj("rb") as stream:
        header = _attributes(kind.from_fileobj(stream, check=False))
    return lone_array("NIfTI", StoredVariable(UNNAMED, dims, cells, attrs, {}, conventions), coords, header)


def _head(file: Path) -> bytes:
    try:
        with _OPENERS.get(file.suffix.lower(), open)(file, "rb") as stream:
            return stream.read(_HEADER_BYTES)
    except (OSError, EOFError):
        return b""


def _load(nibabel: Any, path: Path) -> Any:
    if len(pair := nifti_pair(path)) == 1:
        raise ValueError("the other file of its pair of .hdr and .img is missing")
    if not pair:
        return nibabel.load(path, mmap=False)
    # By itself, nibabel finds the other file only if both are compressed alike.
    is_second = nibabel.Nifti2Header.may_contain_header(_head(pair[0]))
    kind = nibabel.Nifti2Pair if is_second else nibabel.Nifti1Pair
    files = kind.make_file_map({"header": str(pair[0]), "image": str(pair[1])})
    return kind.from_file_map(files, mmap=False)


def _coordinates(image: Any) -> list[StoredVariable]:
    space, time = image.header.get_xyzt_units()
    steps = zip(_DIMS, image.shape, image.header.get_zooms(), (space, space, space, time), strict=False)
    return [
        coordinate(dim, dim, np.arange(length) * float(step), {"units": unit})
        for dim, length, step, unit in steps
        if unit != "unknown" and step > 0
    ]


def _attributes(header: Any) -> dict[str, Any]:
    attrs = {
        name: as_text(field.item()) if field.dtype.kind == "S" else field.astype(field.dtype.type)[()]
        for name, field in header.items()
    }
    for number, extension in enumerate(header.extensions):
        extension.write_to(stream := io.BytesIO(), byteswap=False)
        attrs[f"extension_{number}_code"] = np.int32(extension.get_code())
        attrs[f"extension_{number}"] = as_text(stream.getvalue()[8:])  # after its size and its code
    return attrs
