"""The public class, and an array seen through it."""

import math
import os
from typing import Any

import numpy as np

from sketchtt._support.archive import Archive, read_archive
from sketchtt._support.memory import require_memory
from sketchtt._support.tiling import Box
from sketchtt.train.gaps import storage
from sketchtt.train.gaps.places import Places

_MEMBER = "gaps"


class GapMap:
    """The cells that were gaps in the data of a train, as `Fit.gaps` and `GapMap.load` give them.

    Examples
    --------
    >>> import sketchtt as st
    >>> x = np.ma.masked_equal([[1, 2, 3], [2, 4, -1]], -1)
    >>> st.decompose(x, rank=1, rng=0).gaps.to_array()
    array([[False, False, False],
           [False, False,  True]])
    """

    def __init__(self, shape: tuple[int, ...], places: Places | bytes) -> None:
        self._shape = shape
        self._places = storage.from_bytes(places, shape, "a pickle") if isinstance(places, bytes) else places

    @staticmethod
    def load(path: str | os.PathLike[str]) -> "GapMap | None":
        """Read the gaps of a saved `Fit`, or of a train from the command.

        Parameters
        ----------
        path : str or path-like
            The archive of a train.

        Returns
        -------
        GapMap or None
            ``None`` if the file records no gaps.
        """
        return gaps_from_archive(read_archive(path))

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the data."""
        return self._shape

    def to_array(self) -> np.ndarray:
        """Return the gaps as a mask.

        Returns
        -------
        numpy.ndarray
            A boolean array that is true at the gaps, as `numpy.ma` and ``missing=`` take it.

        Raises
        ------
        MemoryError
            If the array would not fit in memory. The message gives its size.
        """
        require_memory(2 * math.prod(self.shape), "a mask of the gaps")
        return self._places.mask(tuple(slice(0, length) for length in self.shape))

    def __reduce__(self) -> tuple[Any, ...]:
        return GapMap, (self.shape, storage.to_bytes(self._places))

    def __repr__(self) -> str:
        return f"<GapMap shape={self.shape}>"


def places_of(gaps: GapMap) -> Places:
    """Return what `gaps` holds."""
    return gaps._places


def gap_members(gaps: GapMap | None, shape: tuple[int, ...]) -> dict[str, np.ndarray]:
    """Return what the archive of a train of this `shape` needs to hold `gaps`."""
    if gaps is None:
        return {}
    if gaps.shape != shape:
        raise ValueError(f"the gaps have shape {gaps.shape}, but the train has shape {shape}")
    return {_MEMBER: np.frombuffer(storage.to_bytes(gaps._places), np.uint8)}


def gaps_from_archive(archive: Archive) -> GapMap | None:
    """Return the gaps in `archive`, or raise a ``ValueError`` that says what is wrong with them."""
    if _MEMBER not in archive.arrays:
        return None
    shape = tuple(archive.arrays["shape"].tolist())
    return GapMap(shape, storage.from_bytes(archive.arrays[_MEMBER].tobytes(), shape, archive.path))


class Blanked:
    """A lazy array of floats whose boxes come back masked at the `gaps`, with NaN beneath the mask."""

    has_gaps = True

    def __init__(self, array: Any, gaps: GapMap) -> None:
        self._array, self._places = array, gaps._places
        self.shape, self.dtype = array.shape, array.dtype

    def __getitem__(self, box: Box) -> np.ndarray:
        mask = self._places.mask(box)
        return np.ma.array(np.where(mask, np.nan, self._array[box]), mask=mask)
