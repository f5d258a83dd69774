"""The table of formats, and the choice among them."""

import re
from collections.abc import Callable, Container, Iterable
from pathlib import Path
from typing import Any, NamedTuple

from sketchtt._support.archive import archive_kind
from sketchtt.io import envi, nifti, omissions
from sketchtt.io.datasets.model import Dataset
from sketchtt.io.hdf5 import files_linked_from, looks_like_netcdf, read_hdf5
from sketchtt.io.hdf5_dataset import read_hdf5_dataset
from sketchtt.io.image import read_image
from sketchtt.io.matlab import read_matlab
from sketchtt.io.netcdf.reading import read_netcdf, read_netcdf_dataset
from sketchtt.io.numpy_files import read_npy, read_npz
from sketchtt.io.raw import SUFFIX_TYPES, read_raw
from sketchtt.io.tables import read_delimited, read_parquet
from sketchtt.io.text import read_text
from sketchtt.io.tiff.dataset import read_tiff_dataset
from sketchtt.io.tiff.series import files_of_set, read_tiff
from sketchtt.io.video import Video
from sketchtt.io.zarr_store import read_zarr, read_zarr_dataset, zipped_root
from sketchtt.stt.header import MAGIC


class Format(NamedTuple):
    name: str
    # Without one, the array is taken from what `dataset_reader` gives.
    reader: Callable[..., Any] | None
    options: tuple[str, ...] = ()
    signature: bytes = b"(?!)"  # a pattern for the first bytes
    suffixes: str = ""
    companions: Callable[[Path], Iterable[Path]] = lambda path: ()  # the other files that one may draw on
    # Takes the path and the key, and gives the whole file, or ``None`` if that is no more than an array.
    dataset_reader: Callable[[Path, Any], Dataset | None] = lambda path, key: None
    # Takes the same, and names what neither reader takes from the file.
    omitted: Callable[[Path, Any], Iterable[str]] = lambda path, key: ()


_ZARR = Format(
    "Zarr",
    read_zarr,
    ("key",),
    dataset_reader=lambda path, key: read_zarr_dataset(path),
    omitted=omissions.of_zarr,
)
_TEXT = Format("text", read_text, ("shape", "index_base", "decimal"))
TABLE_OPTIONS = ("columns", "value", "decimal", "date_format")
_TABLE = Format("table", read_delimited, TABLE_OPTIONS)
_RAW = Format("raw binary", read_raw, ("shape", "dtype"), suffixes=" ".join(SUFFIX_TYPES))
_HDF5 = Format(
    "HDF5",
    read_hdf5,
    ("key",),
    rb"(.{512}|.{1024}|.{2048})?\x89HDF\r\n",
    ".h5 .hdf5 .hdf .he5",
    files_linked_from,
    read_hdf5_dataset,
    omissions.of_hdf5,
)
_NETCDF = Format(
    "NetCDF",
    read_netcdf,
    ("key",),
    rb"CDF[\x01\x02\x05]",
    ".nc .nc3 .nc4 .cdf .netcdf",
    files_linked_from,
    lambda path, key: read_netcdf_dataset(path),
    omissions.of_hdf5,
)
_ENVI = Format("ENVI", None, (), envi.SIGNATURE, "", envi.envi_pair, envi.read_envi, omissions.of_envi)
_NIFTI = Format("NIfTI", None, (), nifti.SIGNATURE, nifti.SUFFIXES, nifti.nifti_pair, nifti.read_nifti)
_FILE_FORMATS = (
    Format("NumPy .npy", read_npy, (), rb"\x93NUMPY", ".npy", omitted=omissions.of_npy),
    Format("NumPy .npz", read_npz, ("key",), rb"PK\x03\x04", ".npz", omitted=omissions.of_npz),
    Format(
        "MATLAB",
        read_matlab,
        ("key",),
        rb"MATLAB \d\.\d MAT-file",
        ".mat",
        files_linked_from,
        omitted=omissions.of_matlab,
    ),
    _HDF5,
    _NETCDF,
    _ENVI,
    _NIFTI,
    _RAW,
    Format("Parquet", read_parquet, TABLE_OPTIONS, rb"PAR1", ".parquet .pq"),
    Format(
        "TIFF",
        read_tiff,
        ("key",),
        rb"II[*+]\x00|MM\x00[*+]",
        ".tif .tiff",
        files_of_set,
        read_tiff_dataset,
        omissions.of_tiff,
    ),
    Format(
        "image",
        read_image,
        (),
        rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|RIFF....WEBP|BM....\x00{4}|....ftypavi[fs]|P[2356]\s+[#\d]",
        ".png .apng .jpg .jpeg .jpe .jfif .gif .webp .bmp .pbm .pgm .ppm .pnm .jp2 .j2k .jpx .sgi",
        omitted=omissions.of_picture,
    ),
    Format(
        "video",
        Video,
        (),
        rb"....ftyp|\x1aE\xdf\xa3|RIFF....AVI |YUV4MPEG2|FLV\x01|OggS\x00|0&\xb2u|\x06\x0e\+4"
        rb"|\x00\x00\x01[\xb3\xba]|(....)?G@[\x00\x11]",  # MPEG's streams
        ".mp4 .m4v .mov .qt .3gp .3g2 .mkv .webm .avi .mpg .mpeg .m1v .m2v .vob .ts .mts .m2ts .m2t .mxf "
        ".ogv .wmv .asf .flv .f4v .y4m .nut .h264 .264 .h265 .265 .hevc",
        omitted=omissions.of_video,
    ),
)
_SIGNATURE_BYTES = 4096


def formats_by_suffix(file: Path) -> list[Format]:
    """Return the formats that the name of `file` stands for."""
    return [entry for entry in _FILE_FORMATS if file.name.lower().endswith(tuple(entry.suffixes.split()))]


def recognise(file: Path, options: Container[str]) -> Format:
    """Return the format in which `file` is read, given the names of the `options`."""
    if file.is_dir():
        return _ZARR
    if file.exists() and not file.is_file():
        raise ValueError(f"{file} is a pipe or a device; save its content to a file first")
    if not (head := _head(file)):
        raise ValueError(f"{file} is empty")
    if archive_kind(file) is not None or head.startswith(MAGIC):
        raise ValueError(f"{file} was saved by sketchtt; open it with sketchtt.load")
    if head.startswith(b"PK") and zipped_root(file) is not None:
        return _ZARR
    by_content = [entry for entry in _FILE_FORMATS if re.match(entry.signature, head, re.DOTALL)]
    by_suffix = formats_by_suffix(file)
    # Bare numbers can begin with any bytes, so what is said about them counts for more.
    is_raw = _RAW in by_suffix or ("dtype" in options and not set(by_content) & set(by_suffix))
    if is_raw and ("shape" in options or "dtype" in options):
        return _RAW
    if envi.envi_header(file):
        return _ENVI
    if is_raw:
        return _RAW
    if nifti.nifti_pair(file):
        return _NIFTI
    if by_content[:1] == [_HDF5] and (
        _NETCDF in by_suffix
        or re.search(rb"_NCProperties|_Netcdf4", head)
        or (_HDF5 not in by_suffix and looks_like_netcdf(file))
    ):
        return _NETCDF
    return (*by_content, *by_suffix, _TABLE if "columns" in options or "value" in options else _TEXT)[0]


def _head(file: Path) -> bytes:
    with file.open("rb") as stream:
        return stream.read(_SIGNATURE_BYTES)
