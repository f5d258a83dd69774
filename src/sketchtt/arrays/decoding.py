"""Applying conventions to blocks as they are read."""

import math
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from sketchtt._support.long_integers import with_nan
from sketchtt._support.printable import printable_errors
from sketchtt.arrays.conventions import Conventions
from sketchtt.arrays.kinds import as_values
from sketchtt.arrays.masks import first_true, with_gaps


def decode(block: Any, conventions: Conventions, origin: tuple[int, ...] | None = None) -> np.ndarray:
    """Return the values of a stored `block` at `origin`, as a masked array if any are gaps."""
    array = as_values(np.asanyarray(block))
    values = np.asarray(array)
    mask: Any = np.ma.getmask(array)
    if {values.dtype.kind, conventions.dtype.kind} == {"i", "u"}:
        values = values.astype(conventions.dtype)
    for gap in conventions.gaps:
        if (found := gap.test(values, gap.value)).any():
            # NumPy is slow to join an array of flags with a single one.
            mask = found if mask is np.ma.nomask else mask | found
    result = values
    if conventions.unpack:
        with np.errstate(over="ignore"):  # a fill value may lie at the end of its type
            result = conventions.unpack(values)
    if not mask.any():
        return result
    first = first_true(mask)
    reasons = [gap.reason for gap in conventions.gaps if gap.test(values[first], gap.value)]
    # A library that masks and scales leaves other numbers under its mask.
    causes = " or ".join(dict.fromkeys(gap.reason for gap in conventions.gaps))
    reason = reasons[0] if reasons else f"is masked, as is any that {causes}" if causes else "is masked"
    return with_gaps(result, mask, tuple(np.add(first, origin or 0).tolist()), reason)


class DecodedArray:
    """A lazy view of the values of a `stored` array.

    Gaps are masked in what indexing gives, and `numpy.asarray` gives NaN for them. A reader adds the `path`,
    which errors name, and any `Labels` and `Dataset` that its format has. An array with `labels` is meant
    for users, and also puts NaN beneath the mask of floats, which costs a copy.
    """

    def __init__(
        self,
        stored: Any,
        conventions: Conventions,
        path: Path | None = None,
        labels: Any = None,
        chunks: tuple[int, ...] | None = None,
        file: Any = None,
    ) -> None:
        self.stored, self.conventions = stored, conventions
        self.path, self.labels, self.stored_file = path, labels, file
        self.shape, self.dtype = tuple(stored.shape), conventions.unpacked_dtype(conventions.dtype)
        self.ndim, self.size = len(self.shape), math.prod(self.shape)
        self.attrs = getattr(labels or stored, "attrs", {})
        self.chunks = chunks or getattr(stored, "chunks", None)
        self.order = (
            "F" if isinstance(stored, np.ndarray) and stored.flags.fnc else getattr(stored, "order", "C")
        )
        if hasattr(type(stored), "chunking") and isinstance(sides := stored.chunking(), list):
            self.chunks = tuple(sides)

    def __getitem__(self, index: Any) -> Any:
        block: Any = decode(self._read(index), self.conventions, self._origin(index))
        if self.labels and np.ma.is_masked(block) and block.dtype.kind in "fc":
            block = with_gaps(block.filled(np.nan), block.mask, *block.first_gap)
        return block if block.ndim else block[()]

    @printable_errors()
    def _read(self, index: Any) -> np.ndarray:
        try:
            return np.asanyarray(self.stored[index])
        except (OSError, EOFError, RuntimeError, zlib.error, ValueError) as error:
            if self.path is None or str(error).startswith("cannot read"):
                raise
            # A ValueError may also be about the index.
            cause = "" if isinstance(error, ValueError) else ", which may be damaged"
            raise ValueError(f"cannot read {self.path}{cause}: {error}") from error

    def _origin(self, index: Any) -> tuple[int, ...] | None:
        """Return the first cell of `index`, if it is a box."""
        if not isinstance(index, tuple) or len(index) != self.ndim:
            return None
        starts = [side.start or 0 for side in index if isinstance(side, slice) and side.step in (None, 1)]
        return tuple(starts) if len(starts) == self.ndim and min(starts, default=0) >= 0 else None

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        if copy is False:
            raise ValueError("an array in a file cannot be read without a copy")
        values = decode(self._read(...), self.conventions)
        return np.asarray(with_nan(values) if np.ma.is_masked(values) else values, dtype)

    def __repr__(self) -> str:
        path = f"{str(self.path)!r}, " if self.path else ""
        return f"DecodedArray({path}shape={self.shape}, dtype={self.dtype})"
