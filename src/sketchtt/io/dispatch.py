"""The table of formats, and the choice among them."""

import os
import re
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from numpy.typing import DTypeLike

from sketchtt._support.archive import archive_kind
from sketchtt._support.printable import printable_errors
from sketchtt.arrays import DecodedArray, is_a
from sketchtt.io import envi, nifti
from sketchtt.io.cf_roles import choose_variable
from sketchtt.io.dataset import Dataset
from sketchtt.io.hdf5 import files_linked_from, looks_like_netcdf, read_hdf5
from sketchtt.io.hdf5_dataset import read_hdf5_dataset
from sketchtt.io.image import read_image
from sketchtt.io.labelling import decoded_array
from sketchtt.io.matlab import read_matlab
from sketchtt.io.netcdf import read_netcdf, read_netcdf_dataset
from sketchtt.io.numpy_files import read_npy, read_npz
from sketchtt.io.raw import SUFFIX_TYPES, read_raw
from sketchtt.io.tables import read_delimited, read_frame, read_parquet
from sketchtt.io.text import read_text
from sketchtt.io.tiff import files_of_set, read_tiff
from sketchtt.io.tiff_dataset import read_tiff_dataset
from sketchtt.io.video import Video
from sketchtt.io.zarr_store import read_zarr, read_zarr_dataset, zipped_root
from sketchtt.stt.header import MAGIC


class _Format(NamedTuple):
    name: str
    # Without one, the array is taken from what `dataset_reader` gives.
    reader: Callable[..., Any] | None
    options: tuple[str, ...] = ()
    signature: bytes = b"(?!)"  # a pattern for the first bytes
    suffixes: str = ""
    companions: Callable[[Path], Iterable[Path]] = lambda path: ()  # the other files that one may draw on
    # Takes the path and the key, and gives the whole file, or ``None`` if that is no more than an array.
    dataset_reader: Callable[[Path, Any], Dataset | None] = lambda path, key: None


_ZARR = _Format("Zarr", read_zarr, ("key",), dataset_reader=lambda path, key: read_zarr_dataset(path))
_TEXT = _Format("text", read_text, ("shape", "index_base", "decimal"))
_TABLE_OPTIONS = ("columns", "value", "decimal", "date_format")
_TABLE = _Format("table", read_delimited, _TABLE_OPTIONS)
_RAW = _Format("raw binary", read_raw, ("shape", "dtype"), suffixes=" ".join(SUFFIX_TYPES))
_HDF5 = _Format(
    "HDF5",
    read_hdf5,
    ("key",),
    rb"(.{512}|.{1024}|.{2048})?\x89HDF\r\n",
    ".h5 .hdf5 .hdf .he5",
    files_linked_from,
    read_hdf5_dataset,
)
_NETCDF = _Format(
    "NetCDF",
    read_netcdf,
    ("key",),
    rb"CDF[\x01\x02\x05]",
    ".nc .nc3 .nc4 .cdf .netcdf",
    files_linked_from,
    lambda path, key: read_netcdf_dataset(path),
)
_ENVI = _Format("ENVI", None, (), envi.SIGNATURE, "", envi.envi_pair, envi.read_envi)
_NIFTI = _Format("NIfTI", None, (), nifti.SIGNATURE, nifti.SUFFIXES, nifti.nifti_pair, nifti.read_nifti)
_FILE_FORMATS = (
    _Format("NumPy .npy", read_npy, (), rb"\x93NUMPY", ".npy"),
    _Format("NumPy .npz", read_npz, ("key",), rb"PK\x03\x04", ".npz"),
    _Format("MATLAB", read_matlab, ("key",), rb"MATLAB \d\.\d MAT-file", ".mat", files_linked_from),
    _HDF5,
    _NETCDF,
    _ENVI,
    _NIFTI,
    _RAW,
    _Format("Parquet", read_parquet, _TABLE_OPTIONS, rb"PAR1", ".parquet .pq"),
    _Format(
        "TIFF", read_tiff, ("key",), rb"II[*+]\x00|MM\x00[*+]", ".tif .tiff", files_of_set, read_tiff_dataset
    ),
    _Format(
        "image",
        read_image,
        (),
        rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|RIFF....WEBP|BM....\x00{4}|....ftypavi[fs]|P[2356]\s+[#\d]",
        ".png .apng .jpg .jpeg .jpe .jfif .gif .webp .bmp .pbm .pgm .ppm .pnm .jp2 .j2k .jpx .sgi",
    ),
    _Format(
        "video",
        Video,
        (),
        rb"....ftyp|\x1aE\xdf\xa3|RIFF....AVI |YUV4MPEG2|FLV\x01|OggS\x00|0&\xb2u|\x06\x0e\+4"
        rb"|\x00\x00\x01[\xb3\xba]|(....)?G@[\x00\x11]",  # MPEG's streams
        ".mp4 .m4v .mov .qt .3gp .3g2 .mkv .webm .avi .mpg .mpeg .m1v .m2v .vob .ts .mts .m2ts .m2t .mxf "
        ".ogv .wmv .asf .flv .f4v .y4m .nut .h264 .264 .h265 .265 .hevc",
    ),
)
_SIGNATURE_BYTES = 4096


@printable_errors()
def read(
    path: Any,
    *,
    key: str | int | None = None,
    shape: Iterable[int] | None = None,
    index_base: int | Sequence[int] | None = None,
    decimal: str | None = None,
    dtype: DTypeLike | None = None,
    columns: Sequence[Any] | None = None,
    value: Any = None,
    date_format: str | None = None,
) -> Any:
    """Open the tensor in a file or a DataFrame.

    The format is recognised by content, and failing that by suffix. Nothing is unpickled.

    Parameters
    ----------
    path : str, path-like or pandas.DataFrame
        A NumPy, NetCDF, HDF5, MATLAB, NIfTI, ENVI, image, TIFF, video or raw binary file, a Zarr folder or
        zip file, a long table in CSV or Parquet, or text: FROSTT coordinates, MatrixMarket or Tensor Toolbox.
        Text may be compressed with gzip, bzip2 or xz.
    key : str or int, optional
        The array to take from a file that holds several: its name, or the number of a TIFF series.
    shape : sequence of int, optional
        The mode sizes of a raw binary file, with the fastest last, or of coordinate text, where by default
        each mode ends at its largest index.
    index_base : {0, 1} or sequence of them, optional
        The first index in sparse text, for all columns or for each. By default it is 1, unless a zero index
        shows otherwise, which gives a warning.
    decimal : {".", ","}, optional
        The decimal mark of text. Needed only where every number could also be read as thousands (1,234).
    dtype : data-type, optional
        The type of the numbers in a raw binary file, such as ``"float32"`` or ``">i2"``.
    columns : sequence, optional
        The columns of a long table whose labels make the modes. By default, all but `value`.
    value : optional
        The column of a long table that holds the values. By default, the only one besides `columns`.
    date_format : str, optional
        How a table writes its dates, such as ``"%d/%m/%Y"``. Needed only where that is ambiguous.

    Returns
    -------
    SparseTensor, numpy.ndarray or lazy array
        ``.npy`` and raw files are memory-mapped. NetCDF, HDF5, Zarr, MATLAB 7.3, NIfTI, ENVI and video give
        objects that have ``shape`` and ``dtype`` and read only when sliced or passed to `numpy.asarray`.
        A TIFF with gaps gives a masked array. Tables, NetCDF, NIfTI, ENVI and Zarr groups from
        xarray also have ``labels``.

    Raises
    ------
    ValueError
        If the content is malformed or ambiguous, or an option does not apply to the format.
    ImportError
        If the format needs a package that is missing. The message gives the command that installs it.
    """
    given: dict[str, Any] = {"key": key, "shape": shape, "index_base": index_base, "decimal": decimal}
    given |= {"dtype": dtype, "columns": columns, "value": value, "date_format": date_format}
    array = read_file(path, {name: option for name, option in given.items() if option is not None})
    # A plain HDF5 or Zarr array is of more use as its library's own object, if that gives the right numbers.
    is_plain = isinstance(array, DecodedArray) and array.labels is None and array.dtype == array.stored.dtype
    return array.stored if is_plain else array


def read_file(path: Any, options: dict[str, Any]) -> Any:
    """Do the work of `read`, with the `options` that were given, and keep every array's conventions."""
    if (decimal := options.get("decimal")) not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {decimal!r}")
    if is_a(path, "pandas", "DataFrame"):
        if others := [name for name in options if name not in _TABLE_OPTIONS]:
            raise ValueError(f"{others[0]} does not apply to a DataFrame")
        return read_frame(path, **options)
    with _reading(path, options) as (file, chosen):
        if chosen.reader:
            return chosen.reader(file, **options)
        dataset = chosen.dataset_reader(file, None)
        assert dataset is not None
        return decoded_array(dataset, choose_variable(dataset, None), file)


@printable_errors()
def read_dataset(path: Any, options: dict[str, Any]) -> Dataset | None:
    """Return all that a file holds, or ``None`` if `read_file` loses nothing of it.

    The option ``key`` is left to the caller, unless the result names a ``main`` variable.
    """
    with _reading(path, options) as (file, chosen):
        return chosen.dataset_reader(file, options.get("key"))


@contextmanager
def _reading(path: Any, options: dict[str, Any]) -> Iterator[tuple[Path, _Format]]:
    """Give a file with its format, which must take the `options`, and name both if reading it fails."""
    file = Path(os.path.expanduser(path))
    chosen = recognise(file, options)
    for name in options:
        if name not in chosen.options:
            raise ValueError(f"{file}: {name} does not apply to {chosen.name} files")
    try:
        yield file, chosen
    except (ImportError, MemoryError, PermissionError, Warning):
        raise
    except Exception as error:
        # Each library has exceptions of its own for a damaged file.
        detail = error if type(error) is ValueError else f"{error} ({type(error).__name__})"
        raise ValueError(f"cannot read {file} as {chosen.name}: {detail}") from error


def formats_by_suffix(file: Path) -> list[_Format]:
    """Return the formats that the name of `file` stands for."""
    return [entry for entry in _FILE_FORMATS if file.name.lower().endswith(tuple(entry.suffixes.split()))]


def recognise(file: Path, options: Container[str]) -> _Format:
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
