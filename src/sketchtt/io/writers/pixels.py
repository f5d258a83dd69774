"""Pictures and video, which hold whole numbers, with a count of what rounding to those loses."""

import math
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from sketchtt._support.memory import require_memory
from sketchtt._support.optional import import_optional
from sketchtt._support.tiling import tile
from sketchtt.io.video import FRAMES_A_SECOND
from sketchtt.io.video_colour import Converter
from sketchtt.io.writers.expansion import Expansion

_LONGEST_PICTURE_SIDE = 65_500
_LONGEST_VIDEO_SIDE = 16_384
_VIDEO_BLOCK_CELLS = 1 << 24
# The train of an 8-bit picture overshoots 255 at sharp edges, but not by a factor of two.
_LARGEST_OVERSHOOT = 511
_RGB_TAGS = {"colorspace": "rgb", "color_range": "pc"}
_BT709_TAGS = {"colorspace": "bt709", "color_range": "tv", "color_primaries": "bt709", "color_trc": "bt709"}
# As a share of the norm. Rounding changes an ordinary photograph by 0.2%, and values from 0 to 1 by half.
_NOTABLE_ROUNDING_ERROR = 0.05


def check_picture(shape: tuple[int, ...], path: Path) -> None:
    """Refuse what Pillow cannot write."""
    channels = (1, 2, 3, 4) if path.suffix.lower() == ".png" else (1, 3)
    if not (len(shape) == 2 or (len(shape) == 3 and shape[2] in channels)):
        raise ValueError(
            f"cannot write shape {shape} to {path}: a picture is height × width, or height × width × colour "
            f"with {' or '.join(map(str, channels))} channels; use .npy or .tif"
        )
    if max(shape) > _LONGEST_PICTURE_SIDE:
        raise ValueError(f"cannot write shape {shape} to {path}: the longest side is {_LONGEST_PICTURE_SIDE}")
    # Pillow encodes from a whole picture of its own, at up to four bytes a pixel.
    require_memory(2 * math.prod(shape) + 4 * shape[0] * shape[1], f"a picture of shape {shape}")


def write_picture(cells: Expansion, path: Path) -> str | None:
    """Write a PNG or a JPEG, and return what that lost."""
    pillow = import_optional("PIL.Image", "writing images", "pillow")
    # Pillow writes 16 bits only to a PNG of one channel.
    deep = (
        path.suffix.lower() == ".png"
        and math.prod(cells.shape[2:]) == 1
        and any(np.max(cells.train[box]) > _LARGEST_OVERSHOOT for box in cells.boxes())
    )
    rounding = _Rounding(np.uint16 if deep else np.uint8)
    pixels = np.empty(cells.shape, rounding.dtype)
    for box, block in cells.blocks():
        pixels[box] = rounding(block)
    pillow.fromarray(pixels[..., 0] if pixels.shape[2:] == (1,) else pixels).save(path, quality=95)
    return rounding.describe_loss()


def check_video(shape: tuple[int, ...], path: Path) -> None:
    """Refuse what PyAV cannot write."""
    if len(shape) != 4 or shape[2] not in (1, 3):
        raise ValueError(
            f"cannot write shape {shape} to {path}: a video is height × width × colour × frame "
            "with 1 or 3 channels; use .npy or .tif"
        )
    if max(shape[:2]) > _LONGEST_VIDEO_SIDE:
        raise ValueError(f"cannot write shape {shape} to {path}: the longest side is {_LONGEST_VIDEO_SIDE}")
    codec, _, _ = _video_codec(shape, path)
    if codec not in import_optional("av", "writing video").codecs_available:
        raise ValueError(f"cannot write {path}: this build of PyAV lacks the encoder {codec}; use .mkv")


def write_video(cells: Expansion, path: Path) -> str | None:
    """Write a video, and return what rounding lost."""
    av = import_optional("av", "writing video")
    height, width, channels, _ = cells.shape
    codec, pixel_format, options = _video_codec(cells.shape, path)
    frames = max(1, min((cells.chunks or [1])[-1], 2 * cells.block_cells // (height * width * channels)))
    whole_frames = tile(cells.shape, _VIDEO_BLOCK_CELLS, (3, 0, 1, 2), (height, width, channels, frames))
    rounding = _Rounding(np.uint8)
    matrix = () if options is _RGB_TAGS else ("out_color_matrix=bt709", "out_range=tv")
    convert = Converter(pixel_format, *matrix)
    with av.open(str(path), "w") as container:
        stream = container.add_stream(codec, rate=FRAMES_A_SECOND, options=dict(options))
        encoder = stream.codec_context
        encoder.height, encoder.width, encoder.pix_fmt = height, width, pixel_format
        for box, block in cells.blocks(whole_frames):
            for number, pixels in enumerate(map(rounding, np.moveaxis(block, 3, 0)), box[3].start):
                colour = np.ascontiguousarray(np.broadcast_to(pixels, (height, width, 3)))
                frame = convert(av.VideoFrame.from_ndarray(colour, format="rgb24"))
                frame.pts, frame.time_base = number, Fraction(1, FRAMES_A_SECOND)
                container.mux(stream.encode(frame))
        container.mux(stream.encode())
    return rounding.describe_loss()


def _video_codec(shape: tuple[int, ...], path: Path) -> tuple[str, str, dict[str, str]]:
    """Return the codec, pixel format and options for `path`."""
    if path.suffix.lower() in (".mkv", ".avi"):
        return "ffv1", "bgr0", _RGB_TAGS
    # Players expect colour at half resolution, which needs even sides.
    pixel_format = "yuv444p" if shape[0] % 2 or shape[1] % 2 else "yuv420p"
    if path.suffix.lower() == ".webm":
        return "libvpx-vp9", pixel_format, {"crf": "20", "b": "0", "cpu-used": "4"} | _BT709_TAGS
    return "libx264", pixel_format, {"crf": "16"} | _BT709_TAGS


class _Rounding:
    """Rounds and clips blocks of values to the unsigned type `dtype`."""

    def __init__(self, dtype: DTypeLike) -> None:
        self.dtype = np.dtype(dtype)
        self._top = 256**self.dtype.itemsize - 1
        self._cells = self._clipped = 0
        self._lowest, self._highest = math.inf, -math.inf
        self._norm = self._rounding_error = 0.0

    def __call__(self, block: NDArray[Any]) -> NDArray[Any]:
        """Return `block` as pixels."""
        block = block if block.dtype.kind == "f" and block.itemsize > 2 else block.astype(np.float32)
        rounded = np.rint(block)
        pixels = np.clip(rounded, 0, self._top)
        self._cells += block.size
        self._clipped += int(np.count_nonzero(pixels != rounded))
        self._lowest, self._highest = min(self._lowest, block.min()), max(self._highest, block.max())
        self._norm = math.hypot(self._norm, np.linalg.norm(block))
        self._rounding_error = math.hypot(self._rounding_error, np.linalg.norm(rounded - block))
        return pixels.astype(self.dtype)

    def describe_loss(self) -> str | None:
        """Say how the pixels so far fall short of the values, if they do."""
        losses = []
        if self._clipped:
            losses.append(f"{self._clipped} of {self._cells} cells were clipped to 0..{self._top}")
        if self._rounding_error > _NOTABLE_ROUNDING_ERROR * self._norm:
            losses.append(
                f"rounding to whole numbers changed them by {self._rounding_error / self._norm:.0%}"
            )
        span = f"the values run from {self._lowest:.6g} to {self._highest:.6g}"
        return f"{span}, and {' and '.join(losses[::-1])}" if losses else None
