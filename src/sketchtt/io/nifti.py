"""NIfTI scans, through nibabel."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from sketchtt._support.optional import import_optional
from sketchtt.arrays import Conventions, DecodedArray, numeric_dtype
from sketchtt.arrays.conventions import packing_of
from sketchtt.labels import Labels

# The standard's names for the axes of voxels. Only the affine matrix relates them to the body.
_DIMS = ("i", "j", "k", "t", "u", "v", "w")


def read_nifti(path: Path) -> DecodedArray:
    """Return the voxels, scaled as the header says."""
    nibabel = import_optional("nibabel", "reading NIfTI")
    # A compressed file that is opened again for each block would be unpacked from its start each time.
    image = nibabel.load(path.absolute(), keep_file_open=True, mmap=False)
    voxels = image.dataobj
    if not math.prod(voxels.shape):
        raise ValueError(f"it has no voxels: its shape is {voxels.shape}")
    file = Path(image.file_map["image"].filename)
    needed = voxels.offset + math.prod(voxels.shape) * voxels.dtype.itemsize
    if file.suffix.lower() in (".nii", ".img") and (size := file.stat().st_size) < needed:
        raise ValueError(f"it is truncated: shape {voxels.shape} needs {needed} bytes, but it has {size}")
    # The type after scaling is nibabel's choice.
    dtype = numeric_dtype(voxels[(slice(1),) * voxels.ndim].dtype, "it")
    packing = packing_of({"scale_factor": voxels.slope, "add_offset": voxels.inter})
    conventions = Conventions(dtype, stored=voxels.dtype, packing=packing, is_unpacked=True)
    return DecodedArray(voxels, conventions, path, _labels(image))


def _labels(image: Any) -> Labels:
    header, dims = image.header, _DIMS[: len(image.shape)]
    space, time = header.get_xyzt_units() if hasattr(header, "get_xyzt_units") else ("unknown", "unknown")
    steps = zip(dims, image.shape, header.get_zooms(), (space, space, space, time), strict=False)
    known = [(dim, length, step, unit) for dim, length, step, unit in steps if unit != "unknown" and step > 0]
    return Labels(
        dims,
        {dim: np.arange(length) * float(step) for dim, length, step, _ in known},
        {"affine": image.affine},
        coord_attrs={dim: {"units": unit} for dim, _, _, unit in known},
    )
