"""How the cells of a mapped tile follow from those of the tile within it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sketchtt._kernels.dispatch import codec_kernels

_PIECE = 1 << 15


class Mapping(NamedTuple):
    """A cell is `origin` plus y, which is `unit` times an inner cell, or else plus ``±2 ** (y + shift)``."""

    low: float
    high: float
    # These broadcast to the tile. Only with `signs` are there powers, which are negative where it is set.
    unit: np.ndarray
    origin: np.ndarray
    signs: np.ndarray | None = None
    shift: float = 0.0

    def cells(self, inner: np.ndarray, dtype: np.dtype, is_rounded: bool = True) -> np.ndarray:
        """Return what `inner` cells stand for. Unless it `is_rounded` to `dtype`, they are doubles."""

        def convert(
            values: np.ndarray, unit: np.ndarray, origin: np.ndarray, signs: np.ndarray
        ) -> np.ndarray:
            values = values * unit
            if self.signs is not None:
                values += self.shift
                codec_kernels().powers_of_two(values)
                np.negative(values, out=values, where=signs)
            values += origin
            np.clip(values, self.low, self.high, out=values)
            return np.rint(values, out=values) if is_rounded and dtype.kind != "f" else values

        signs = np.False_ if self.signs is None else self.signs
        return piecewise(convert, dtype if is_rounded else float, inner, self.unit, self.origin, signs)


def piecewise(function: Callable[..., Any], dtype: Any, cells: np.ndarray, *others: Any) -> np.ndarray:
    """Apply `function` to flat pieces of `cells` and of what broadcasts to them, which stay in the cache."""
    out = np.empty(cells.shape, dtype)
    flat, start = out.reshape(-1), 0
    for item in np.nditer([cells, *others], ["external_loop", "buffered"], order="C", buffersize=_PIECE):
        pieces: Any = item if others else (item,)
        flat[start : start + len(pieces[0])] = function(*pieces)
        start += len(pieces[0])
    return out
