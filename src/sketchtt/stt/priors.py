"""The counts with which the coder's tables begin. They are part of the format.

Only operations that IEEE 754 rounds exactly are used, so that every machine gets the same integers.
"""

from functools import cache

import numpy as np

# These follow _kernels/codec/tables.pxi.
_SYMBOLS, _FIRST_SHIFTED, _QUIET, _COUNT_STEP = 18, 48, 24, 256


@cache
def priors() -> np.ndarray:
    """Return the counts for the even lattice, the odd lattice, runs, and the index that ends a run."""
    context = np.arange(_FIRST_SHIFTED + 4)[:, None]
    is_shifted = context >= _FIRST_SHIFTED
    mean = np.ldexp(1.125 + context % 4 / 4, np.minimum(context // 4, 11) - 10)
    spread = np.sqrt(np.sqrt(mean / 2)) + mean * (1 + 7 * mean)
    symbol = np.arange(float(_SYMBOLS))

    def bell(x: np.ndarray) -> np.ndarray:
        root = spread / (spread + x * x)
        return (root * root) * (root * root)

    shifted = 2 * bell(symbol + 0.5)
    even = np.where(is_shifted, shifted, bell(symbol) * np.where(symbol == 0, 1, 2))
    odd = np.where(is_shifted, shifted, bell(np.maximum(symbol - 0.5, 0)) * np.minimum(0.75 + symbol / 2, 2))
    runs = np.where(symbol == 0, 1, mean[:_QUIET] / 2) * (symbol < _SYMBOLS - 1)
    after_run = np.ldexp(1.0, -3 * np.arange(_SYMBOLS))[None]
    # A rare symbol needs many observations before they outweigh its prior.
    weight = _COUNT_STEP * (24 + 2 / mean) / (1 + mean)
    parts = [even * weight, odd * weight, runs * weight[:_QUIET] / 8, after_run * 8 * _COUNT_STEP]
    return np.concatenate(parts).astype(np.uint32) + np.uint32(1)
