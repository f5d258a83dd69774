"""Gaps as NaN, which integers can hold only by becoming floats."""

import numpy as np


def with_nan(cells: np.ndarray) -> np.ndarray:
    """Return a masked array as floats with NaN in its gaps, or refuse if a known cell would change."""
    known, given = ~np.ma.getmaskarray(cells), np.ma.getdata(cells)
    floats = given.astype(np.promote_types(given.dtype, np.float32))
    if given.dtype.kind in "iu" and given.itemsize == 8:
        # The largest integers round to a float that is beyond their type.
        is_held = floats < float(np.iinfo(given.dtype).max)
        is_changed = known & (np.where(is_held, floats, 0).astype(given.dtype) != given)
        if is_changed.any():
            raise ValueError(
                f"the data has gaps, and integers such as {given[is_changed][0]} that floats cannot hold; "
                "read it as a masked array, by to_array(masked=True) or, from a data file, by indexing"
            )
    floats[~known] = np.nan
    return floats
