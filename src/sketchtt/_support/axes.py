"""NumPy's limits on the number of axes, and arguments that broadcast to the data."""

from collections.abc import Sequence
from typing import Any

import numpy as np

MOST_AXES = 64


def require_axes(count: int, subject: str) -> None:
    """Refuse an array that would have more axes than NumPy allows."""
    if count > MOST_AXES:
        raise ValueError(f"{subject} would have {count} axes, but NumPy allows {MOST_AXES}")


def cells_key(coords: Any, shape: Sequence[int]) -> tuple[Any, ...]:
    """Return the key that picks the cells at `coords` from an array of this `shape`.

    NumPy takes one index array fewer than it allows axes. An array with that many has axes of length 1,
    which need none.
    """
    if len(shape) < MOST_AXES:
        return tuple(coords)
    spare = shape.index(1)
    return (*coords[:spare], 0, *coords[spare + 1 :])


def with_axes_of(shape: tuple[int, ...], array: np.ndarray, name: str) -> np.ndarray:
    """Give the argument `name` an axis for each of the data's, or refuse one that does not broadcast."""
    fitted = array[(None,) * max(0, len(shape) - array.ndim)]
    if fitted.ndim > len(shape) or any(own not in (1, n) for own, n in zip(fitted.shape, shape, strict=True)):
        raise ValueError(
            f"{name} has shape {array.shape}, which does not broadcast to the data's shape {shape}"
        )
    return fitted


def broadcast_at(array: np.ndarray, coords: np.ndarray) -> np.ndarray:
    """Return what an array from `with_axes_of` holds for the data's cells at `coords`."""
    return np.asarray(array[cells_key(coords * (np.array(array.shape)[:, None] > 1), array.shape)])
