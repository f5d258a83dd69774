"""NumPy's limits on the number of axes."""

from collections.abc import Sequence
from typing import Any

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
