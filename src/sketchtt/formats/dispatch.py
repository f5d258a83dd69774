"""The table of formats, and the choice among them."""

import os
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from sketchtt._support.archive import archive_kind
from sketchtt.formats.hdf5 import read_hdf5
from sketchtt.formats.image import read_image
from sketchtt.formats.matlab import read_matlab
from sketchtt.formats.numpy_files import read_npy, read_npz
from sketchtt.formats.text import read_text
from sketchtt.formats.tiff import read_tiff
from sketchtt.formats.video import Video
from sketchtt.formats.zarr_store import read_zarr, zipped_root


class _Format(NamedTuple):
    name: str
    reader: Callable[..., Any]
    options: tuple[str, ...] = ()
    signature: bytes = b"(?!)"  # a pattern for the first bytes
    suffixes: str = ""


_ZARR = _Format("Zarr", read_zarr, ("key",))
_TEXT = _Format("text", read_text, ("shape", "index_base", "decimal"))
_FILE_FORMATS = (
    _Format("NumPy .npy", read_npy, (), rb"\x93NUMPY", ".npy"),
    _Format("NumPy .npz", read_npz, ("key",), rb"PK\x03\x04", ".npz"),
    _Format("MATLAB", read_matlab, ("key",), rb"MATLAB \d\.\d MAT-file", ".mat"),
    _Format("HDF5", read_hdf5, ("key",), rb"(.{512}|.{1024}|.{2048})?\x89HDF\r\n", ".h5 .hdf5 .hdf .he5"),
    _Format("TIFF", read_tiff, ("key",), rb"II[*+]\x00|MM\x00[*+]", ".tif .tiff"),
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


def read(
    path: str | os.PathLike[str],
    *,
    key: str | int | None = None,
    shape: Iterable[int] | None = None,
    index_base: int | Sequence[int] | None = None,
    decimal: str | None = None,
) -> Any:
    """Open the tensor in a file.

    The format is recognised by content, and failing that by suffix. Nothing is unpickled.

    Parameters
    ----------
    path : str or path-like
        A NumPy, MATLAB, HDF5, image, TIFF or video file, a Zarr folder or zip file, or text: FROSTT, CSV or
        TSV coordinates, MatrixMarket or Tensor Toolbox. Text may be compressed with gzip, bzip2 or xz.
    key : str or int, optional
        The array to take from a file that holds several: its name, or the number of a TIFF series.
    shape : sequence of int, optional
        The mode sizes of coordinate text. By default each mode ends at its largest index.
    index_base : {0, 1} or sequence of them, optional
        The first index in sparse text, for all columns or for each. By default it is 1, unless a zero index
        shows otherwise, which gives a warning.
    decimal : {".", ","}, optional
        The decimal mark of text. Needed only where every number could also be read as thousands (1,234).

    Returns
    -------
    SparseTensor, numpy.ndarray or lazy array
        ``.npy`` files are memory-mapped. HDF5, Zarr, MATLAB 7.3 and video give objects that have ``shape``
        and ``dtype`` and read only when sliced or passed to `numpy.asarray`. A TIFF with no-data cells
        gives a masked array.

    Raises
    ------
    ValueError
        If the content is malformed or ambiguous, or an option does not apply to the format.
    ImportError
        If the format needs a package that is missing. The message gives the command that installs it.
    """
    file = Path(os.path.expanduser(path))
    given = {"key": key, "shape": shape, "index_base": index_base, "decimal": decimal}
    options = {name: value for name, value in given.items() if value is not None}
    chosen = _recognise(file)
    for name in options:
        if name not in chosen.options:
            raise ValueError(f"{file}: {name} does not apply to {chosen.name} files")
    try:
        return chosen.reader(file, **options)
    except (ImportError, MemoryError, PermissionError, Warning):
        raise
    except Exception as error:
        # Each library has exceptions of its own for a damaged file.
        detail = error if type(error) is ValueError else f"{error} ({type(error).__name__})"
        raise ValueError(f"cannot read {file} as {chosen.name}: {detail}") from error


def _recognise(file: Path) -> _Format:
    if file.is_dir():
        return _ZARR
    if file.exists() and not file.is_file():
        raise ValueError(f"{file} is a pipe or a device; save its content to a file first")
    with file.open("rb") as stream:
        head = stream.read(_SIGNATURE_BYTES)
    if not head:
        raise ValueError(f"{file} is empty")
    if archive_kind(file) is not None:
        raise ValueError(f"{file} was saved by sketchtt; open it with sketchtt.load")
    if head.startswith(b"PK") and zipped_root(file) is not None:
        return _ZARR
    by_content = [entry for entry in _FILE_FORMATS if re.match(entry.signature, head, re.DOTALL)]
    by_suffix = [entry for entry in _FILE_FORMATS if file.suffix.lower() in entry.suffixes.split()]
    return (*by_content, *by_suffix, _TEXT)[0]
