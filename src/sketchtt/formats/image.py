"""PNG, JPEG and other pictures, through Pillow."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sketchtt._support.optional import import_optional
from sketchtt.formats.selection import require_room

_PLAIN_MODES = ("L", "LA", "RGB", "RGBA", "I", "I;16", "I;16B", "F")


def read_image(path: Path) -> NDArray[Any]:
    """Return height × width (× colour), upright, with a last axis of frames for an animation."""
    pillow = import_optional("PIL.Image", "reading images", "pillow")
    upright = import_optional("PIL.ImageOps", "reading images", "pillow").exif_transpose
    _refuse_deep_colour_png(path)
    with pillow.open(path) as image:
        # The further pictures in a camera's JPEG are previews and depth maps, not frames.
        count = 1 if image.format == "MPO" else getattr(image, "n_frames", 1)
        mode = _plain_mode(image)
        require_room(path, (image.height, image.width, 4, count), np.uint8)
        frames = []
        for frame in range(count):
            image.seek(frame)
            picture = upright(image)
            frames.append(np.array(picture if picture.mode == mode else picture.convert(mode)))
    return frames[0] if count == 1 else np.stack(frames, axis=-1)


def _plain_mode(image: Any) -> str:
    """Return a mode whose numbers are intensities, and not places in a palette or amounts of ink."""
    if image.mode in _PLAIN_MODES:
        return image.mode
    if image.mode == "1":
        return "L"
    return "RGBA" if "transparency" in image.info or image.mode == "PA" else "RGB"


def _refuse_deep_colour_png(path: Path) -> None:
    with path.open("rb") as stream:
        head = stream.read(26)
    # Pillow would drop the low byte of each sample without a word.
    if head.startswith(b"\x89PNG") and head[24:26] in (b"\x10\x02", b"\x10\x04", b"\x10\x06"):
        raise ValueError("a 16-bit PNG with several channels would lose 8 bits; convert it to TIFF")
