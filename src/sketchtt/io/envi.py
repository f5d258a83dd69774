"""Hyperspectral scenes in ENVI's format, through Spectral Python."""

import glob
import math
import re
import warnings
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sketchtt._support.optional import import_optional
from sketchtt.arrays.conventions import numbers_in, parse_conventions, unpacked
from sketchtt.io.datasets.model import Dataset, StoredVariable
from sketchtt.io.datasets.stored_cells import (
    UNNAMED,
    StoredCells,
    cf_attributes,
    coordinate,
    lone_array,
    warn_of_scaling,
)

SIGNATURE = rb"ENVI\s"
_DATA_SUFFIXES = ("", ".img", ".dat", ".raw", ".bin", ".bsq", ".bil", ".bip", ".hyspex", ".sli", ".envi")
# These describe the values. The header's other fields become attributes of the file.
_OF_VALUES = ("description", "sensor type", "acquisition time", "map info", "coordinate system string")
# Each with the value that changes nothing.
_SCALING = {"data gain values": 1, "data offset values": 0}
_PER_BAND = {"wavelength": float, "fwhm": float, "bbl": float, "band names": str}
_PER_BAND |= dict.fromkeys(_SCALING, float)
_CELL_BYTES = {1: 1, 2: 2, 3: 4, 4: 4, 5: 8, 6: 8, 9: 16, 12: 2, 13: 4, 14: 8, 15: 8}


def envi_header(path: Path) -> Path | None:
    """Return the header beside `path` that describes the bare numbers in it, if there is one."""
    names = (path.with_name(stem + end) for stem in (path.name, path.stem) for end in (".hdr", ".HDR"))
    for header in filter(Path.is_file, names):
        text = header.read_bytes()
        # Under another suffix it may as well be a preview or a table that goes with the scene.
        is_data = path.suffix.lower() in _DATA_SUFFIXES or _described_bytes(text) == path.stat().st_size
        if re.match(SIGNATURE, text) and is_data and header != path:
            return header
    return None


def envi_pair(path: Path) -> list[Path]:
    """Return the header and each file that may hold its data, given either."""
    if header := envi_header(path):
        return [header, path]
    usual = [path.with_name(path.stem + end) for low in _DATA_SUFFIXES for end in (low, low.upper())]
    others = sorted(path.parent.glob(glob.escape(path.stem) + ".*"))
    size = _described_bytes(path.read_bytes())
    fitting = [file for file in others if file.is_file() and file.stat().st_size == size and file != path]
    return [path, *(list(filter(Path.is_file, usual))[:1] or fitting)]


def read_envi(path: Path, key: None = None) -> Dataset:
    """Map the scene as lines × samples × bands, given its header or its data file."""
    image = open_scene(path)
    header, cells = image.metadata, image.open_memmap(interleave="bip")
    dtype = cells.dtype.newbyteorder("=")
    conventions = parse_conventions({"nodata": header.get("data ignore value")}, dtype)
    if image.scale_factor != 1:
        packing = {"scale_factor": 1 / np.float64(image.scale_factor)}
        unpack = partial(unpacked, packing, np.promote_types(dtype, np.float32))
        conventions = conventions._replace(packing=packing, unpack=unpack)
    scaling = [name for name, same in _SCALING.items() if set(numbers_in(header.get(name))) - {same}]
    warn_of_scaling(path, scaling)
    coords = _coordinates(header, cells.shape[2])
    fields = {name.replace(" ", "_"): _as_written(field) for name, field in header.items()}
    attrs = {name: fields.pop(name) for name in list(fields) if name.replace("_", " ") in _OF_VALUES}
    attrs |= cf_attributes(conventions)
    if coords:
        attrs["coordinates"] = " ".join(coord.name for coord in coords)
    fields = {name: text for name, text in fields.items() if name not in {coord.name for coord in coords}}
    # Blocks of whole lines or whole bands are contiguous in the file.
    slowest = 2 if header["interleave"].lower() == "bsq" else 0
    chunks = tuple(1 if axis == slowest else length for axis, length in enumerate(cells.shape))
    values = (
        StoredCells(cells.__getitem__, cells.shape, dtype, path, chunks)
        if conventions.changes(cells)
        else cells
    )
    dims = ("line", "sample", "band")
    scene = StoredVariable(UNNAMED, dims, values, attrs, {}, conventions)
    return lone_array("ENVI", scene, coords, fields)


def _described_bytes(header: bytes) -> int | None:
    """Find the size of the data without Spectral Python, which a file of another format must not need."""
    found = re.findall(
        rb"(?m)^[ \t]*([a-z ]+?)[ \t]*=[ \t]*(\d{1,18})", b"\n".join(header.lower().splitlines())
    )
    fields = {name.decode(): int(number) for name, number in found}
    with suppress(KeyError):
        cells = fields["lines"] * fields["samples"] * fields["bands"]
        return fields.get("header offset", 0) + cells * _CELL_BYTES[fields["data type"]]
    return None


def open_scene(path: Path) -> Any:
    envi = import_optional("spectral.io.envi", "reading ENVI")
    header, *data = envi_pair(path)
    if not data:
        raise ValueError("no data file of the same name lies beside this header")
    if len(data) > 1:
        raise ValueError(f"its data may be {' or '.join(file.name for file in data)}; give that file instead")
    with warnings.catch_warnings():
        # It remarks on the case of the header's names.
        warnings.simplefilter("ignore")
        image = envi.open(str(header.absolute()), str(data[0].absolute()))
    if not hasattr(image, "open_memmap"):
        raise ValueError("it is a spectral library, not a scene")
    image.fid.close()
    if (interleave := image.metadata["interleave"]) not in ("bsq", "bil", "bip", "BSQ", "BIL", "BIP"):
        raise ValueError(f"its interleave must be bsq, bil or bip, not {interleave!r}")
    needed = image.offset + math.prod(image.shape) * image.sample_size
    if (size := data[0].stat().st_size) != needed:
        raise ValueError(f"its header describes {needed} bytes, but {data[0]} has {size}")
    return image


def _as_written(field: Any) -> str:
    return field if isinstance(field, str) else ", ".join(map(str, field))


def _coordinates(header: dict[str, Any], bands: int) -> list[StoredVariable]:
    coords = []
    for name, kind in _PER_BAND.items():
        if isinstance(header.get(name), list) and len(header[name]) == bands:
            values = np.array(header[name])
            with suppress(ValueError):
                values = values.astype(kind)
            has_units = name in ("wavelength", "fwhm") and "wavelength units" in header
            attrs = {"units": header["wavelength units"]} if has_units else {}
            coords.append(coordinate(name.replace(" ", "_"), "band", values, attrs))
    return coords
