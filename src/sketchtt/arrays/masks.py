"""Masked cells: why they are masked, and their refusal."""

from typing import Any

import numpy as np

GAP_ADVICE = (
    "decompose takes gaps with the methods 'auto' and 'tt-als', in data that is not an iterator; "
    "for anything else, fill missing values first"
)


def first_true(mask: np.ndarray) -> tuple[int, ...]:
    """Return the index of the first true cell."""
    return tuple(map(int, np.unravel_index(mask.argmax(), mask.shape)))


def with_gaps(values: np.ndarray, mask: np.ndarray, position: tuple[int, ...], reason: str) -> np.ndarray:
    """Return a masked array that notes its first gap: the `position` in the whole data, and why."""
    array: Any = np.ma.array(values, mask=mask)
    array.first_gap = position, reason
    return array


def stack(parts: list[np.ndarray]) -> np.ndarray:
    """Join `parts` along a new first axis, keeping their masks."""
    values = np.array([np.ma.getdata(part) for part in parts])
    number = next((number for number, part in enumerate(parts) if np.ma.is_masked(part)), None)
    if number is None:
        return values
    mask = np.array([np.ma.getmaskarray(part) for part in parts])
    if gap := getattr(parts[number], "first_gap", None):
        return with_gaps(values, mask, (number, *gap[0]), gap[1])
    return np.ma.array(values, mask=mask)


def refuse_masked(array: np.ndarray, subject: str) -> np.ndarray:
    """Return `array` as a bare ndarray, or raise ``ValueError`` at its first masked cell."""
    # netCDF wraps every read in a masked array, so only cells that are really masked count.
    if not np.ma.is_masked(array):
        return np.asarray(array)
    if gap := getattr(array, "first_gap", None):
        raise ValueError(f"{subject} has a missing value: the cell at {gap[0]} {gap[1]}; {GAP_ADVICE}")
    position = first_true(np.ma.getmaskarray(array))
    raise ValueError(f"{subject} has a masked value at its index {position}; {GAP_ADVICE}")
