"""The cells that count as gaps, besides those that are masked."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sketchtt._support.axes import with_axes_of
from sketchtt.arrays.conventions import parse_conventions


@dataclass(frozen=True)
class Missing:
    """NaN if `has_nan`, cells that equal `value`, and those where `mask` is true."""

    has_nan: bool = False
    value: Any = None
    # It has as many axes as the data, each of the data's length or of length 1.
    mask: np.ndarray | None = None
    # For sparse data, whether every cell without an entry is a gap.
    is_unlisted: bool = False

    def __bool__(self) -> bool:
        """Say whether any but masked cells are gaps."""
        return self.has_nan or self.is_unlisted or self.value is not None or self.mask is not None

    def fitted_to(self, shape: tuple[int, ...]) -> "Missing":
        """Give the mask an axis for each of the data's, or refuse one that does not broadcast."""
        if self.mask is None:
            return self
        return replace(self, mask=with_axes_of(shape, self.mask, "missing"))

    def covers_unlisted(self, fill_value: Any) -> bool:
        """Say whether the cells of sparse data that have no entry, and so hold `fill_value`, are gaps."""
        return self.is_unlisted or replace(self, mask=None).gaps_of(np.array([fill_value]), (0,)) is not None

    def gaps_of(self, block: np.ndarray, offset: tuple[int, ...], with_nan: bool = True) -> np.ndarray | None:
        """Return where the block at `offset`, which may be masked, has gaps; ``None`` if it has none."""
        values, found = np.asarray(block), [np.ma.getmask(block)]
        if self.value is not None:
            tests = parse_conventions({"missing_value": self.value}, values.dtype).gaps
            found += [gap.test(values, gap.value) for gap in tests]
        if self.has_nan and with_nan and values.dtype.kind in "fc":
            found.append(np.isnan(values))
        if self.mask is not None:
            sides = zip(offset, values.shape, self.mask.shape, strict=True)
            found.append(self.mask[tuple(slice(i, i + n) if own > 1 else slice(None) for i, n, own in sides)])
        gaps = None
        for part in found:
            if part.any():
                gaps = part if gaps is None else gaps | part
        return None if gaps is None else np.broadcast_to(gaps, values.shape)
