"""NumPy's basic indexing for arrays that stay in their files."""

from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from sketchtt._support.keys import parse_key
from sketchtt._support.printable import printable_errors
from sketchtt.io.selection import require_room


class LazyArray(ABC):
    """An array that is read when it is indexed with integers, slices and ``...``."""

    path: Path
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    chunks: tuple[int, ...] | None = None

    @abstractmethod
    def _read_box(self, box: tuple[slice, ...]) -> NDArray[Any]:
        """Read one ascending slice, neither empty nor out of range, of each axis."""

    @property
    def ndim(self) -> int:
        """The number of axes."""
        return len(self.shape)

    @printable_errors()
    def __getitem__(self, index: Any) -> NDArray[Any]:
        selection = parse_key(index, self.shape)
        if selection.arrays or any(item is None for item in np.index_exp[index]):
            raise IndexError(f"an array in a file takes integers, slices and one '...', not {index!r}")
        if 0 in selection.shape:
            return np.empty(selection.shape, self.dtype)
        require_room(self.path, selection.shape, self.dtype)
        box = tuple(slice(side[0], side[-1] + 1, side.step) for side in selection.rising(self.shape))
        return selection.arranged(self._read_box(box), are_rising=True)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        if copy is False:
            raise ValueError("an array in a file cannot be read without a copy")
        return np.asarray(self[...], dtype)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({str(self.path)!r}, shape={self.shape}, dtype={self.dtype})"
