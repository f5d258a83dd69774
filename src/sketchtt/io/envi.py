"""Hyperspectral scenes in ENVI's format, through Spectral Python."""

import math
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sketchtt._support.optional import import_optional
from sketchtt.arrays import DecodedArray
from sketchtt.arrays.conventions import parse_conventions
from sketchtt.labels import Labels

_DATA_SUFFIXES = ("", ".img", ".dat", ".raw", ".bin", ".bsq", ".bil", ".bip", ".hyspex", ".sli")
_KEPT = ("description", "sensor type", "acquisition time", "map info", "coordinate system string")
_PER_BAND = {"wavelength": float, "fwhm": float, "bbl": float, "band names": str}


def header_beside(path: Path) -> Path | None:
    """Return the ``.hdr`` file that describes the bare numbers in `path`, if there is one."""
    if path.suffix.lower() not in _DATA_SUFFIXES:
        return None
    names = (path.with_name(stem + end) for stem in (path.name, path.stem) for end in (".hdr", ".HDR"))
    return next((name for name in names if name.is_file()), None)


def other_of_pair(path: Path) -> list[Path]:
    """Return the header of a data file, or each name that the data of a header may have."""
    if path.suffix.lower() == ".hdr":
        return [path.with_name(path.stem + end) for low in _DATA_SUFFIXES for end in (low, low.upper())]
    return [header] if (header := header_beside(path)) else []


def read_envi(path: Path) -> DecodedArray:
    """Map the scene as lines × samples × bands, given its header or its data file."""
    envi, header = import_optional("spectral.io.envi", "reading ENVI"), header_beside(path)
    with warnings.catch_warnings():
        # It remarks on the case of the header's names.
        warnings.simplefilter("ignore")
        try:
            image = envi.open(*(str(file.absolute()) for file in (header, path) if file))
        except envi.EnviDataFileNotFoundError:
            raise ValueError("no data file of the same name lies beside this header") from None
    if not hasattr(image, "open_memmap"):
        raise ValueError("it is a spectral library, not a scene")
    image.fid.close()
    if (interleave := image.metadata["interleave"]) not in ("bsq", "bil", "bip", "BSQ", "BIL", "BIP"):
        raise ValueError(f"its interleave must be bsq, bil or bip, not {interleave!r}")
    needed = image.offset + math.prod(image.shape) * image.sample_size
    if (size := Path(image.filename).stat().st_size) != needed:
        raise ValueError(f"its header describes {needed} bytes, but {image.filename} has {size}")
    cells = image.open_memmap(interleave="bip")
    conventions = parse_conventions({"nodata": image.metadata.get("data ignore value")}, cells.dtype)
    if (factor := image.scale_factor) != 1:
        conventions = conventions._replace(
            packing={"scale_factor": 1 / factor}, unpack=partial(_over, factor)
        )
    # Blocks of whole lines or whole bands are contiguous in the file.
    slowest = 2 if interleave.lower() == "bsq" else 0
    chunks = tuple(1 if axis == slowest else length for axis, length in enumerate(cells.shape))
    return DecodedArray(cells, conventions, path, _labels(image.metadata, cells.shape[2]), chunks)


def _over(factor: float, cells: np.ndarray) -> np.ndarray:
    return np.divide(cells, factor, dtype=np.promote_types(cells.dtype, np.float32))


def _labels(header: dict[str, Any], bands: int) -> Labels:
    coords: dict[str, np.ndarray] = {}
    for name, kind in _PER_BAND.items():
        if isinstance(header.get(name), list) and len(header[name]) == bands:
            try:
                coords[name.replace(" ", "_")] = np.array(header[name], kind)
            except ValueError:
                coords[name.replace(" ", "_")] = np.array(header[name])
    texts = {name.replace(" ", "_"): header[name] for name in _KEPT if name in header}
    units = {"units": header["wavelength units"]} if "wavelength units" in header else {}
    return Labels(
        ("line", "sample", "band"),
        coords,
        {name: text if isinstance(text, str) else ", ".join(text) for name, text in texts.items()},
        coord_dims=dict.fromkeys(coords, ("band",)),
        coord_attrs={name: dict(units) for name in ("wavelength", "fwhm") if name in coords and units},
    )
