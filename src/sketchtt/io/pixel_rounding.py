"""Rounding to the whole numbers of a picture or a video, with a count of what that loses."""

import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

# As a share of the norm. Rounding changes an ordinary photograph by 0.2%, and values from 0 to 1 by half.
_NOTABLE_ROUNDING_ERROR = 0.05


class PixelRounding:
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
