"""PGM and PPM pictures. Pillow would rescale their numbers, and cut colour to 8 bits."""

import math
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

SIGNATURE = re.compile(rb"P[2356][\s#]")

_COMMENT = rb"#[^\r\n]*+"
_HEADER = re.compile(rb"\s*P([2356])" + rb"(?:\s|%b)++(\d+)" % _COMMENT * 3 + rb"(?:%b)?\s" % _COMMENT)


def decode(content: bytes) -> NDArray[Any]:
    """Return the stored numbers as height × width (× colour), with a last axis if several pictures follow."""
    frames, end = [], 0
    while header := _HEADER.match(content, end):
        frame, end = _decode_picture(content, header)
        frames.append(frame)
    if not frames:
        raise ValueError("its header does not give a width, a height and a maximum")
    if len({frame.shape for frame in frames}) > 1:
        raise ValueError(f"its {len(frames)} pictures differ in shape")
    return frames[0] if len(frames) == 1 else np.stack(frames, axis=-1)


def _decode_picture(content: bytes, header: re.Match[bytes]) -> tuple[NDArray[Any], int]:
    """Return the picture that follows `header`, and where it ends."""
    kind, width, height, maximum = map(int, header.groups())
    if not 0 < maximum < 2**16:
        raise ValueError(f"its maximum must be from 1 to 65535, not {maximum}")
    shape = (height, width, 3) if kind in (3, 6) else (height, width)
    count, dtype = math.prod(shape), np.min_scalar_type(maximum)
    if kind in (2, 3):
        end = len(content)
        samples = np.fromiter(map(int, re.sub(_COMMENT, b"", content[header.end() :]).split()), np.int64)
    else:
        held = min(count, (len(content) - header.end()) // dtype.itemsize)
        samples = np.frombuffer(content, dtype.newbyteorder(">"), held, header.end())
        end = header.end() + samples.nbytes
    if len(samples) != count:
        raise ValueError(f"its header declares {count} samples, but it holds {len(samples)}")
    if len(wrong := samples[(samples < 0) | (samples > maximum)]):
        raise ValueError(f"it holds the sample {wrong[0]}, but its header allows only 0 to {maximum}")
    return samples.astype(dtype).reshape(shape), end
