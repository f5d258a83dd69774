"""How a value shows that it has been approximated, and so must not be approximated again.

A float shows it in its last bits. An integer has none to spare, so it is rounded in a way that a second
rounding does not change.
"""

import math
import zlib
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sketchtt._kernels.dispatch import codec_kernels
from sketchtt.codecs.options import Options

# A wider stamp takes more of the error, and a narrower one is borne by more cells by chance.
# Stored chunks are recognised by their stamps, so these must not change.
_SHARE_OF_TARGET = {"max_error": 1 / 6, "rmse": 1 / 2, "tol": 1 / 2}
_UNLIMITED = 1024


def bits_of(cells: np.ndarray) -> np.ndarray:
    """View cells as unsigned integers, which tell the two zeros apart and equal themselves even for NaN."""
    return cells.view(f"u{cells.itemsize}")


class Stamp(NamedTuple):
    """Up to `width` last bits of a float, below 2 to the `exponent`, are a hash of its place and `salt`.

    Zero can bear no stamp. If a stamp `lifts_zeros`, a cell that was approximated by 0 becomes a tiny number.
    """

    width: int
    exponent: int
    salt: int
    lifts_zeros: bool

    @classmethod
    def for_chunk(cls, options: Options, shape: tuple[int, ...], dtype: np.dtype) -> "Stamp":
        name, value, digits = str(options.target.measure), options.target.value, np.finfo(dtype).nmant
        width, exponent = digits // 2 + 1, math.frexp(_SHARE_OF_TARGET[name] * value or 5e-324)[1] - 1
        if name == "tol":
            width, exponent = min(max(digits + exponent, 0), width), _UNLIMITED
        salt = zlib.crc32(repr((name, value, shape)).encode())
        return cls(width, exponent, salt, not options.may_gain_zeros(dtype))

    def apply(self, cells: np.ndarray, wanted: np.ndarray) -> None:
        """Stamp the `wanted` cells of a whole chunk, in place. Both arrays are contiguous."""
        masks, digits = _masks(self.width, self.exponent, cells.dtype), np.finfo(cells.dtype).nmant
        flat, flags = bits_of(cells).reshape(-1), wanted.reshape(-1).view(np.uint8)
        codec_kernels().stamp_cells(flat, flags, masks, digits, self.salt, self.lifts_zeros)

    def is_on(self, cells: np.ndarray, among: np.ndarray) -> np.ndarray:
        """Return which cells of a whole chunk, `among` some that are finite and not 0, bear the stamp."""
        stamped = cells.copy()
        self.apply(stamped, among)
        return among & (stamped == cells)

    def chances(self, cells: np.ndarray) -> float:
        """Return how many of these cells are expected to bear the stamp by chance."""
        masks = _masks(self.width, self.exponent, cells.dtype)
        fields = (bits_of(cells) >> np.finfo(cells.dtype).nmant).astype(np.intp)
        return float(np.bincount(fields, minlength=len(masks)) @ (1 / (masks + 1.0)))

    def spacing(self, value: np.floating) -> float:
        """Return the distance between stamped floats near `value`, or 0 if the stamp would not move it."""
        info = np.finfo(value.dtype)
        last_place = max(math.frexp(value)[1] - 1, info.minexp) - info.nmant
        width = min(self.exponent - last_place, self.width)
        return math.ldexp(1, last_place + width) if value and width > 0 else 0.0


@lru_cache(maxsize=64)
def _masks(width: int, exponent: int, dtype: np.dtype) -> np.ndarray:
    """Return the bits of the stamp for each value of a float's sign and exponent."""
    info = np.finfo(dtype)
    last_places = np.maximum(np.arange(2 << info.nexp) % (1 << info.nexp), 1) - 1 + info.minexp - info.nmant
    return ((1 << np.clip(exponent - last_places, 0, width)) - 1).astype(f"u{dtype.itemsize}")


class Multiples(NamedTuple):
    """Integers are stored as the nearest multiples of an odd `step`, and come back from `low` to `high`.

    What comes back lies between the original and its multiple. So does what comes back from that in turn.
    """

    step: int
    low: int
    high: int
    # The counts after that of `high` stand for these values.
    exact: tuple[int, ...]

    @property
    def first_exact(self) -> int:
        return self.high // self.step + 2

    def counts_of(self, cells: np.ndarray) -> np.ndarray:
        counts, rest = np.divmod(cells, self.step)
        return counts + (rest > self.step // 2)

    def cells_of(self, counts: np.ndarray) -> np.ndarray:
        cells = counts * self.step
        # A multiple beyond the range may have overflowed.
        cells[counts < -(-self.low // self.step)] = self.low
        cells[counts > self.high // self.step] = self.high
        for count, value in enumerate(self.exact, self.first_exact):
            cells[counts == count] = value
        return cells
