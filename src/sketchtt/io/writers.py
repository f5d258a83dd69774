"""A train expanded into a file, block by block."""

import errno
import math
import os
import shutil
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from sketchtt._support.files import atomic_path
from sketchtt._support.memory import format_bytes, require_memory
from sketchtt._support.optional import import_optional
from sketchtt._support.progress import Progress
from sketchtt._support.tiling import Box, tile
from sketchtt.io import netcdf_writer
from sketchtt.io.notices import warn_about
from sketchtt.io.pixel_rounding import PixelRounding
from sketchtt.io.video_colour import Converter
from sketchtt.labels import Labels
from sketchtt.labels.with_xarray import labels_or_default

_BLOCK_CELLS = 1 << 22
# A block of several chunks keeps the threads busy, and is written in longer runs.
_CHUNKED_BLOCK_BYTES = 128 << 20
_FRAMES_A_SECOND = 25
_NUMPY_MOST_AXES = 64
_LONGEST_PICTURE_SIDE = 65_500
_LONGEST_VIDEO_SIDE = 16_384
# Offsets in a classic TIFF have 32 bits, and each page adds a directory of its own.
_CLASSIC_TIFF_BYTES = 2**31
_TIFF_PAGE_BYTES = 512
# The train of an 8-bit picture overshoots 255 at sharp edges, but not by a factor of two.
_LARGEST_OVERSHOOT = 511
_RGB_TAGS = {"colorspace": "rgb", "color_range": "pc"}
_BT709_TAGS = {"colorspace": "bt709", "color_range": "tv", "color_primaries": "bt709", "color_trc": "bt709"}


def write_expanded(
    train: Any, path: str | os.PathLike[str], progress: Progress | None = None, labels: Labels | None = None
) -> None:
    """Write every cell of `train` to `path`, atomically, in the format that its suffix names.

    Parameters
    ----------
    train : TensorTrain
        Or anything else with ``shape``, ``dtype`` and indexing by a tuple of slices. If it has ``chunks``,
        it is read in whole chunks, and if it ``has_gaps``, they are NaN.
    path : str or path-like
        ``.npy``, NetCDF and TIFF keep the values. PNG, JPEG and video round them and clip them to 0..255,
        or a gray PNG of larger values to 0..65535. A warning counts the clipped cells.
    progress : Progress, optional
        Advanced by the number of cells written.
    labels : Labels, optional
        Only NetCDF keeps them.
    """
    check_writable_as(train.shape, train.dtype, path)
    if _has_gaps(train) and not _writer_for(Path(path)).keeps_nan:
        raise ValueError(
            f"cannot write {path}: the data has gaps, which it cannot hold; use .nc, .npy or .tif, "
            "or --fill-gaps for a train's predictions"
        )
    progress = progress or Progress()
    progress.stage("expanding", math.prod(train.shape))
    with atomic_path(path) as temporary:
        # The suffix of the temporary file is that of `path`.
        loss = _writer_for(temporary).write(train, temporary, progress, labels)
    if loss:
        warn_about(Path(path), f"{loss}; .npy and .tif keep the values")


def check_writable_as(shape: Sequence[int], dtype: DTypeLike, path: str | os.PathLike[str]) -> None:
    """Raise the error that writing such a tensor to `path` would meet, without writing anything.

    Parameters
    ----------
    shape : sequence of int
    dtype : data-type
    path : str or path-like

    Raises
    ------
    ValueError
        If the suffix is unknown, or its format cannot hold this shape or type.
    ImportError
        If the format needs a package that is missing.
    OSError
        If the folder is missing, or has too little room for an uncompressed format.
    """
    file = Path(path)
    if not file.parent.is_dir():
        raise FileNotFoundError(f"cannot write {file}: the folder {file.parent} does not exist")
    needed = _writer_for(file).check(tuple(map(int, shape)), np.dtype(dtype), file)
    if needed > (free := shutil.disk_usage(file.resolve().parent).free):
        cause = f"it needs {format_bytes(needed)} of disk space, but {format_bytes(free)} is free"
        raise OSError(errno.ENOSPC, cause, str(file))


def _blocks(train: Any, progress: Progress, boxes: Iterator[Box]) -> Iterator[tuple[Box, NDArray[Any]]]:
    for box in boxes:
        block = np.asarray(train[box], train.dtype)
        yield box, block
        progress.advance(block.size)


def _has_gaps(train: Any) -> bool:
    return getattr(train, "has_gaps", False)


def _boxes(train: Any) -> Iterator[Box]:
    if (chunks := getattr(train, "chunks", None)) is None:
        return tile(train.shape, _BLOCK_CELLS)
    return tile(train.shape, _CHUNKED_BLOCK_BYTES // np.dtype(train.dtype).itemsize, chunks=chunks)


def _write_cells(train: Any, stream: BinaryIO, progress: Progress) -> None:
    """Write the cells in C order from the present position, each block as the runs that it consists of."""
    origin, shape = stream.tell(), train.shape
    steps = [math.prod(shape[axis + 1 :]) * np.dtype(train.dtype).itemsize for axis in range(len(shape))]
    for box, block in _blocks(train, progress, _boxes(train)):
        cut = max((axis for axis, length in enumerate(shape) if block.shape[axis] < length), default=0)
        places = [origin + sum(side.start * step for side, step in zip(box, steps, strict=True))]
        for length, step in zip(block.shape[:cut], steps, strict=False):
            places = [place + i * step for place in places for i in range(length)]
        for place, run in zip(places, np.ascontiguousarray(block).reshape(len(places), -1), strict=True):
            stream.seek(place)
            stream.write(run.data)


def _require_real(dtype: np.dtype[Any], path: Path) -> None:
    if dtype.kind == "c":
        raise ValueError(f"cannot write complex values to {path}; use .npy")


def _check_npy(shape: tuple[int, ...], dtype: np.dtype[Any], path: Path) -> int:
    if len(shape) > _NUMPY_MOST_AXES:
        raise ValueError(f"cannot write {path}: NumPy allows {_NUMPY_MOST_AXES} axes, not {len(shape)}")
    return math.prod(shape) * dtype.itemsize


def _write_npy(train: Any, path: Path, progress: Progress, labels: Labels | None) -> None:
    descr = np.lib.format.dtype_to_descr(np.dtype(train.dtype))
    header = {"descr": descr, "fortran_order": False, "shape": tuple(map(int, train.shape))}
    with path.open("wb") as stream:
        np.lib.format.write_array_header_1_0(stream, header)
        _write_cells(train, stream, progress)


def _check_netcdf(shape: tuple[int, ...], dtype: np.dtype[Any], path: Path) -> int:
    if len(shape) > netcdf_writer.MOST_AXES:
        raise ValueError(
            f"cannot write {path}: NetCDF allows {netcdf_writer.MOST_AXES} axes, not {len(shape)}"
        )
    _require_real(dtype, path)
    netcdf_writer.import_libraries()
    return math.prod(shape) * dtype.itemsize


def _write_netcdf(train: Any, path: Path, progress: Progress, labels: Labels | None) -> None:
    blocks, labels = _blocks(train, progress, _boxes(train)), labels_or_default(labels, len(train.shape))
    chunks = getattr(train, "chunks", None)
    netcdf_writer.write_netcdf(path, train.shape, train.dtype, blocks, labels, _has_gaps(train), chunks)


def _check_picture(shape: tuple[int, ...], dtype: np.dtype[Any], path: Path) -> int:
    channels = (1, 2, 3, 4) if path.suffix.lower() == ".png" else (1, 3)
    if not (len(shape) == 2 or (len(shape) == 3 and shape[2] in channels)):
        raise ValueError(
            f"cannot write shape {shape} to {path}: a picture is height × width, or height × width × colour "
            f"with {' or '.join(map(str, channels))} channels; use .npy or .tif"
        )
    if max(shape) > _LONGEST_PICTURE_SIDE:
        raise ValueError(f"cannot write shape {shape} to {path}: the longest side is {_LONGEST_PICTURE_SIDE}")
    _require_real(dtype, path)
    import_optional("PIL.Image", "writing images", "pillow")
    # Pillow encodes from a whole picture of its own, at up to four bytes a pixel.
    require_memory(2 * math.prod(shape) + 4 * shape[0] * shape[1], f"a picture of shape {shape}")
    return 0


def _write_picture(train: Any, path: Path, progress: Progress, labels: Labels | None) -> str | None:
    # Pillow writes 16 bits only to a PNG of one channel.
    deep = (
        path.suffix.lower() == ".png"
        and math.prod(train.shape[2:]) == 1
        and any(np.max(train[box]) > _LARGEST_OVERSHOOT for box in _boxes(train))
    )
    rounding = PixelRounding(np.uint16 if deep else np.uint8)
    pixels = np.empty(train.shape, rounding.dtype)
    for box, block in _blocks(train, progress, _boxes(train)):
        pixels[box] = rounding(block)
    pillow = import_optional("PIL.Image", "writing images", "pillow")
    pillow.fromarray(pixels[..., 0] if pixels.shape[2:] == (1,) else pixels).save(path, quality=95)
    return rounding.describe_loss()


def _tiff_page(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Return the trailing axes that make one page: three or four samples count as colour."""
    return shape[-3:] if len(shape) > 2 and shape[-1] in (3, 4) else shape[-2:]


def _tiff_bytes(shape: tuple[int, ...], dtype: np.dtype[Any]) -> int:
    pages = math.prod(shape) // math.prod(_tiff_page(shape))
    return math.prod(shape) * dtype.itemsize + pages * _TIFF_PAGE_BYTES


def _check_tiff(shape: tuple[int, ...], dtype: np.dtype[Any], path: Path) -> int:
    if not 2 <= len(shape) <= _NUMPY_MOST_AXES:
        raise ValueError(f"cannot write shape {shape} to {path}: a TIFF has 2 to {_NUMPY_MOST_AXES} axes")
    _require_real(dtype, path)
    import_optional("tifffile", "writing TIFF")
    return _tiff_bytes(shape, dtype)


def _write_tiff(train: Any, path: Path, progress: Progress, labels: Labels | None) -> None:
    shape, dtype = tuple(map(int, train.shape)), np.dtype(train.dtype)
    # Without data, tifffile lays out the pages and leaves one run of bytes for all of them.
    offset, _ = import_optional("tifffile", "writing TIFF").imwrite(
        path,
        shape=shape,
        # Booleans would be packed into bits.
        dtype=np.uint8 if dtype.kind == "b" else dtype,
        photometric="rgb" if len(_tiff_page(shape)) == 3 else "minisblack",
        bigtiff=_tiff_bytes(shape, dtype) > _CLASSIC_TIFF_BYTES,
        returnoffset=True,
    )
    with path.open("rb+") as stream:
        stream.seek(offset)
        _write_cells(train, stream, progress)


def _check_video(shape: tuple[int, ...], dtype: np.dtype[Any], path: Path) -> int:
    if len(shape) != 4 or shape[2] not in (1, 3):
        raise ValueError(
            f"cannot write shape {shape} to {path}: a video is height × width × colour × frame "
            "with 1 or 3 channels; use .npy or .tif"
        )
    if max(shape[:2]) > _LONGEST_VIDEO_SIDE:
        raise ValueError(f"cannot write shape {shape} to {path}: the longest side is {_LONGEST_VIDEO_SIDE}")
    _require_real(dtype, path)
    codec, _, _ = _video_encoding(shape, path)
    if codec not in import_optional("av", "writing video").codecs_available:
        raise ValueError(f"cannot write {path}: this build of PyAV lacks the encoder {codec}; use .mkv")
    return 0


def _video_encoding(shape: tuple[int, ...], path: Path) -> tuple[str, str, dict[str, str]]:
    """Return the codec, pixel format and options for `path`."""
    if path.suffix.lower() in (".mkv", ".avi"):
        return "ffv1", "bgr0", _RGB_TAGS
    # Players expect colour at half resolution, which needs even sides.
    pixel_format = "yuv444p" if shape[0] % 2 or shape[1] % 2 else "yuv420p"
    if path.suffix.lower() == ".webm":
        return "libvpx-vp9", pixel_format, {"crf": "20", "b": "0", "cpu-used": "4"} | _BT709_TAGS
    return "libx264", pixel_format, {"crf": "16"} | _BT709_TAGS


def _write_video(train: Any, path: Path, progress: Progress, labels: Labels | None) -> str | None:
    av = import_optional("av", "writing video")
    height, width, channels, _ = train.shape
    codec, pixel_format, options = _video_encoding(train.shape, path)
    frame_bytes = height * width * channels * np.dtype(train.dtype).itemsize
    frames = max(1, min(getattr(train, "chunks", [1])[-1], 2 * _CHUNKED_BLOCK_BYTES // frame_bytes))
    whole_frames = tile(train.shape, 4 * _BLOCK_CELLS, (3, 0, 1, 2), (height, width, channels, frames))
    rounding = PixelRounding(np.uint8)
    matrix = () if options is _RGB_TAGS else ("out_color_matrix=bt709", "out_range=tv")
    convert = Converter(pixel_format, *matrix)
    with av.open(str(path), "w") as container:
        stream = container.add_stream(codec, rate=_FRAMES_A_SECOND, options=dict(options))
        encoder = stream.codec_context
        encoder.height, encoder.width, encoder.pix_fmt = height, width, pixel_format
        for box, block in _blocks(train, progress, whole_frames):
            for number, pixels in enumerate(map(rounding, np.moveaxis(block, 3, 0)), box[3].start):
                colour = np.ascontiguousarray(np.broadcast_to(pixels, (height, width, 3)))
                frame = convert(av.VideoFrame.from_ndarray(colour, format="rgb24"))
                frame.pts, frame.time_base = number, Fraction(1, _FRAMES_A_SECOND)
                container.mux(stream.encode(frame))
        container.mux(stream.encode())
    return rounding.describe_loss()


class _Writer(NamedTuple):
    suffixes: str
    check: Callable[[tuple[int, ...], np.dtype[Any], Path], int]  # returns the bytes known to be needed
    write: Callable[
        [Any, Path, Progress, Labels | None], str | None
    ]  # returns what the format lost, if anything
    keeps_nan: bool = True


_WRITERS = (
    _Writer(".npy", _check_npy, _write_npy),
    _Writer(".nc", _check_netcdf, _write_netcdf),
    _Writer(".png .jpg .jpeg", _check_picture, _write_picture, False),
    _Writer(".tif .tiff", _check_tiff, _write_tiff),
    _Writer(".mp4 .mov .webm .mkv .avi", _check_video, _write_video, False),
)


def _writer_for(path: Path) -> _Writer:
    for writer in _WRITERS:
        if path.suffix.lower() in writer.suffixes.split():
            return writer
    known = " ".join(writer.suffixes for writer in _WRITERS)
    raise ValueError(f"cannot tell a format from the name {path}; end it with one of {known}")
