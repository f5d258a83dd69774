"""Conversion between a video's pixel format and RGB.

FFmpeg's scale filter does it, since PyAV's own converter treats colour tags differently in each version.
"""

from fractions import Fraction
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sketchtt._support.optional import import_optional

# By their codes in H.273. FFmpeg converts these wrongly or not at all, depending on its version.
_UNSUPPORTED_MATRICES = {8: "YCgCo", 10: "BT.2020 with constant luminance", 11: "SMPTE 2085", 14: "ICtCp"}


class Converter:
    """Converts frames to `pixel_format` by their colour tags and the scale filter's `options`."""

    def __init__(self, pixel_format: str, *options: str) -> None:
        self._filters = [
            # Only the matrix and the range are applied, and FFmpeg refuses some values of the other tags.
            ("setparams", "color_primaries=unknown:color_trc=unknown"),
            ("scale", ":".join(["flags=bilinear", *options])),
            ("format", pixel_format),
            ("buffersink", None),
        ]
        self._graph: Any = None

    def __call__(self, frame: Any) -> Any:
        """Return the converted frame."""
        if self._graph is None:
            self._graph = graph = import_optional("av.filter", "converting video").Graph()
            source = graph.add_buffer(
                width=frame.width, height=frame.height, format=frame.format, time_base=Fraction(1)
            )
            for node, following in pairwise([source, *(graph.add(*step) for step in self._filters)]):
                node.link_to(following)
            graph.configure()
        self._graph.push(frame)
        return self._graph.pull()


class RgbReader:
    """Turns frames of the pixel format `stored` into arrays of height × width × 3, without losing bits."""

    def __init__(self, stored: Any) -> None:
        if stored is None:
            raise ValueError("the pixel format of its video stream is unknown")
        self._bits = _bits(stored)
        if self._bits > 16 or "f16" in stored.name:
            raise ValueError(f"its pixel format {stored.name} does not fit in 16-bit integers")
        self.dtype = np.dtype(np.uint8 if self._bits <= 8 else np.uint16)
        if self._bits <= 8:
            self._convert = Converter("rgb24")
        elif stored.name.startswith(("gray", "ya")):
            self._convert = Converter(f"gray{self._bits}le", "in_range=pc", "out_range=pc")
        else:
            # Planar, because some versions of FFmpeg overflow on the way from subsampled colour to rgb48.
            self._convert = Converter("gbrp16le")

    def __call__(self, frame: Any) -> NDArray[Any]:
        """Return the pixels of `frame`."""
        if matrix := _UNSUPPORTED_MATRICES.get(frame.colorspace):
            raise ValueError(f"its colours are stored as {matrix}, which cannot be converted to RGB")
        if _bits(frame.format) > max(self._bits, 8):
            raise ValueError(f"its depth changes from {self._bits} to {_bits(frame.format)} bits")
        frame = self._convert(frame)
        if self._bits <= 8:
            return np.ascontiguousarray(frame.to_ndarray())
        planes = [np.frombuffer(plane, "<u2").reshape(frame.height, -1) for plane in frame.planes]
        order = (2, 0, 1) if len(planes) == 3 else (0, 0, 0)
        return np.stack([planes[place][:, : frame.width] for place in order], axis=-1)


def _bits(pixel_format: Any) -> int:
    # The components of a Bayer mosaic share the bits of one sample.
    combine = sum if pixel_format.name.startswith("bayer") else max
    return combine([component.bits for component in pixel_format.components])
