"""PNG, JPEG and other pictures, through Pillow."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sketchtt._support.optional import import_optional
from sketchtt.io import netpbm
from sketchtt.io.selection import require_room

_PLAIN_MODES = ("L", "LA", "RGB", "RGBA", "I", "I;16", "I;16B", "F")
_TOO_DEEP = {
    "a 16-bit PNG with several channels": rb"\x89PNG.{20}\x10[\x02\x04\x06]",
    "a 16-bit SGI picture": rb"\x01\xda.\x02",
    "an AVIF picture of 10 or 12 bits": rb"....ftyp.*av1C\x81.[\x40-\x7f\xc0-\xff]",
}


def read_image(path: Path) -> NDArray[Any]:
    """Return height × width (× colour), upright, with a last axis of frames for an animation."""
    content = path.read_bytes()
    if netpbm.SIGNATURE.match(content):
        return netpbm.decode(content)
    pillow = import_optional("PIL.Image", "reading images", "pillow")
    upright = import_optional("PIL.ImageOps", "reading images", "pillow").exif_transpose
    _refuse_lost_bits(content)
    try:
        image = pillow.open(path)
    except pillow.UnidentifiedImageError:
        raise ValueError("it is damaged, or of a kind that Pillow lacks, such as 12-bit JPEG") from None
    with image:
        # The further pictures in a camera's JPEG are previews and depth maps, not frames.
        count = 1 if image.format == "MPO" else getattr(image, "n_frames", 1)
        mode = plain_mode(image)
        require_room(path, (image.height, image.width, 4, count), np.uint8)
        frames = []
        for frame in range(count):
            image.seek(frame)
            picture = upright(image)
            frames.append(np.array(picture if picture.mode == mode else picture.convert(mode)))
        if image.format == "JPEG2000":
            return _stored_jpeg2000(frames[0], content, converted=image.mode != mode)
    return frames[0] if count == 1 else np.stack(frames, axis=-1)


def plain_mode(image: Any) -> str:
    """Return a mode whose numbers are intensities, and not places in a palette or amounts of ink."""
    if image.mode in _PLAIN_MODES:
        return image.mode
    if image.mode == "1":
        return "L"
    return "RGBA" if "transparency" in image.info or image.mode == "PA" else "RGB"


def _refuse_lost_bits(content: bytes) -> None:
    """Refuse the pictures that Pillow would cut to 8 bits without a word."""
    for name, header in _TOO_DEEP.items():
        if re.match(header, content, re.DOTALL):
            raise ValueError(f"{name} cannot be read at its full depth; convert it to TIFF")


def _stored_jpeg2000(pixels: NDArray[Any], content: bytes, converted: bool) -> NDArray[Any]:
    """Undo what Pillow does to samples: it makes them unsigned and shifts them to fill 8 or 16 bits."""
    # The codestream's SIZ segment ends with three bytes for each channel, the first for its sign and depth.
    start = content.index(b"\xff\x4f\xff\x51") + 42
    channels = int.from_bytes(content[start - 2 : start])
    signed, bits = np.divmod(np.frombuffer(content, np.uint8, 3 * channels, start)[::3].astype(int), 128)
    bits += 1
    if bits.max() > 8 * pixels.itemsize:
        raise ValueError(
            f"this {bits.max()}-bit JPEG 2000 picture cannot be read at its full depth; convert it to TIFF"
        )
    if converted:
        return pixels
    stored = (pixels >> (8 * pixels.itemsize - bits).astype(np.uint8)) - (signed << bits - 1).astype(
        pixels.dtype
    )
    return stored.view(f"i{pixels.itemsize}") if signed.any() else stored
