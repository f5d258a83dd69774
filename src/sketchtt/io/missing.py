"""The argument ``missing=``."""

from numbers import Number
from typing import Any

import numpy as np

from sketchtt.arrays import Missing, is_a, plain_array
from sketchtt.labels import Labels

_DECLARED = Missing()
_ALLOWED = "missing must be a number, NaN, a boolean array that is true at the gaps, or 'unlisted'"


def checked_missing(missing: Any, labels: Labels | None) -> Missing:
    """Return what counts as a gap in data with these `labels`."""
    if missing is None:
        return _DECLARED
    if isinstance(missing, str):
        if missing != "unlisted":
            raise ValueError(f"{_ALLOWED}, not {missing!r}")
        return Missing(is_unlisted=True)
    if isinstance(missing, Number) and not isinstance(missing, bool):
        return Missing(has_nan=True) if missing != missing else Missing(value=missing)
    if labels and is_a(missing, "xarray", "DataArray") and set(missing.dims) <= set(labels.dims):
        missing = aligned(missing, labels, "missing")
    try:
        array = plain_array(missing, "missing")
    except TypeError:
        raise TypeError(f"{_ALLOWED}, not {type(missing).__name__}") from None
    if array.dtype == bool:
        return Missing(mask=array)
    if array.ndim:
        raise TypeError(f"{_ALLOWED}, not an array of {array.dtype}")
    return checked_missing(array[()], labels)


def aligned(mask: Any, labels: Labels, name: str) -> Any:
    """Put the axes and the slices of a labelled argument in the data's order."""
    for dim in set(mask.indexes) & set(mask.dims) & set(labels.coords):
        if not np.array_equal(mask[dim].values, labels.coords[dim]):
            try:
                mask = mask.sel({dim: labels.coords[dim]})
            except (KeyError, ValueError, TypeError):
                raise ValueError(f"{name} has other coordinates along {dim!r} than the data") from None
    return mask.expand_dims([dim for dim in labels.dims if dim not in mask.dims]).transpose(*labels.dims)
