"""Applying an encoding to blocks as they are read."""

import math
from typing import Any

import numpy as np

from sketchtt.arrays.conventions import Encoding
from sketchtt.arrays.kinds import as_values
from sketchtt.arrays.masks import first_true, with_gaps


def decode(block: Any, encoding: Encoding, origin: tuple[int, ...] | None = None) -> np.ndarray:
    """Return the values of a stored `block` at `origin`, as a masked array if any are gaps."""
    array = as_values(np.asanyarray(block))
    values = np.asarray(array)
    mask: Any = np.ma.getmask(array)
    if {values.dtype.kind, encoding.dtype.kind} == {"i", "u"}:
        values = values.astype(encoding.dtype)
    for gap in encoding.gaps:
        if (found := gap.test(values, gap.value)).any():
            mask = mask | found
    if not mask.any():
        return values
    first = first_true(mask)
    reasons = [gap.reason for gap in encoding.gaps if gap.test(values[first], gap.value)]
    # A library that masks and scales leaves other numbers under its mask.
    causes = " or ".join(dict.fromkeys(gap.reason for gap in encoding.gaps))
    reason = reasons[0] if reasons else f"is masked, as is any that {causes}" if causes else "is masked"
    return with_gaps(values, mask, tuple(np.add(first, origin or 0).tolist()), reason)


class DecodedArray:
    """A lazy view of a stored array. Indexing gives its values, with declared gaps masked."""

    # Whether NaN marks a gap too.
    declares_nan = False

    def __init__(self, stored: Any, encoding: Encoding) -> None:
        self._stored, self._encoding = stored, encoding
        self.shape, self.dtype = tuple(stored.shape), encoding.dtype
        self.ndim, self.size = len(self.shape), math.prod(self.shape)
        self.attrs = getattr(stored, "attrs", {})
        self.chunks = getattr(stored, "chunks", None)
        self.order = (
            "F" if isinstance(stored, np.ndarray) and np.isfortran(stored) else getattr(stored, "order", "C")
        )
        if hasattr(type(stored), "chunking") and isinstance(chunks := stored.chunking(), list):
            self.chunks = tuple(chunks)

    def __getitem__(self, index: Any) -> Any:
        origin = None
        if isinstance(index, tuple) and len(index) == self.ndim:
            starts = [side.start or 0 for side in index if isinstance(side, slice) and side.step in (None, 1)]
            origin = tuple(starts) if len(starts) == self.ndim and min(starts, default=0) >= 0 else None
        block = decode(self._stored[index], self._encoding, origin)
        return block if block.ndim else block[()]

    def simplest(self) -> Any:
        """Return the stored ndarray if there is nothing to decode, and otherwise this view."""
        is_plain = isinstance(self._stored, np.ndarray) and not self._encoding.gaps
        return self._stored if is_plain and self._stored.dtype == self.dtype else self

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        if copy is False:
            raise ValueError("an array in a file cannot be read without a copy")
        return np.asarray(self[...], dtype)

    def __repr__(self) -> str:
        return f"{type(self).__name__}(shape={self.shape}, dtype={self.dtype})"
