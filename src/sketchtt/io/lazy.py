"""NumPy's basic indexing for arrays that stay in their files."""

import operator
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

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
        box, counts, finish = [], [], []
        for item, size in zip(self._one_item_an_axis(index), self.shape, strict=True):
            chosen = range(size)[item if isinstance(item, slice) else _position(item, size)]
            if isinstance(chosen, int):
                chosen = range(chosen, chosen + 1)
            ascending = chosen if chosen.step > 0 else chosen[::-1]
            box.append(slice(ascending.start, min(ascending.stop, size), ascending.step))
            counts.append(len(chosen))
            finish.append(slice(None, None, 1 if chosen.step > 0 else -1) if isinstance(item, slice) else 0)
        require_room(self.path, tuple(counts), self.dtype)
        block = self._read_box(tuple(box)) if all(counts) else np.empty(counts, self.dtype)
        return block[tuple(finish)]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        if copy is False:
            raise ValueError("an array in a file cannot be read without a copy")
        return np.asarray(self[...], dtype)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({str(self.path)!r}, shape={self.shape}, dtype={self.dtype})"

    def _one_item_an_axis(self, index: Any) -> list[Any]:
        items = list(index) if isinstance(index, tuple) else [index]
        gap = next((place for place, item in enumerate(items) if item is ...), len(items))
        del items[gap : gap + 1]
        if len(items) > self.ndim:
            raise IndexError(f"{len(items)} indices are too many for {self.ndim} axes")
        return items[:gap] + [slice(None)] * (self.ndim - len(items)) + items[gap:]


def _position(item: Any, size: int) -> int:
    if isinstance(item, bool) or not isinstance(item, int | np.integer):
        raise IndexError(f"an array in a file takes integers, slices and one '...', not {item!r}")
    if not -size <= item < size:
        raise IndexError(f"index {item} is out of range for an axis of size {size}")
    return operator.index(item)
