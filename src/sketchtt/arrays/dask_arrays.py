"""Dask arrays: the stored arrays behind them, and decoding their chunks."""

import itertools
from functools import partial
from typing import Any

import numpy as np

from sketchtt._support.notices import warn_caller
from sketchtt.arrays.conventions import Conventions, is_nan
from sketchtt.arrays.decoding import decode
from sketchtt.arrays.hdf5_storage import require_readable
from sketchtt.arrays.libraries import conventions_of

# The steps after which a cell is still the number that was stored.
_REARRANGING = ("getitem-", "rechunk-", "transpose-", "concatenate-", "stack-", "reshape-")


def inherited_conventions(array: Any) -> Conventions | None:
    """Check the stored arrays that `array` reads, and return their conventions if these hold for it too."""
    layers = getattr(array.dask, "layers", {})
    inherited, is_computed, is_declared = [], False, False
    for name, layer in layers.items():
        if name.startswith("original-"):
            inputs = [layer[name]]
        else:
            inputs = [item for item, index in getattr(layer, "indices", ()) if index is None]
        found = False
        for stored in inputs:
            require_readable(stored)
            if (conventions := conventions_of(stored)) is not None:
                inherited.append(conventions)
                found = True
                is_declared |= _needs_decoding(stored, conventions)
        is_computed |= not (found or name.startswith(_REARRANGING) or f"original-{name}" in layers)
    if len({repr((own.dtype, own.gaps, own.ignored_packing)) for own in inherited}) == 1 and not is_computed:
        # Arrays that are decoded alike may be stored in different ways.
        return inherited[0] if len(inherited) == 1 else inherited[0]._replace(stored=None)
    if is_declared:
        warn_caller(
            "the Dask array is computed from stored numbers whose fill value, valid range or _Unsigned "
            "is not applied; xarray applies them"
        )
    return None


def _needs_decoding(stored: Any, conventions: Conventions) -> bool:
    """Say whether arithmetic on `stored` can hide a gap or a wrong sign."""
    if getattr(stored, "mask", None) is True:  # netCDF4 decodes by itself
        return False
    # NaN survives arithmetic, and every NetCDF variable has a default fill.
    gaps = [gap for gap in conventions.gaps if gap.test is not is_nan and "default" not in gap.reason]
    return bool(gaps) or {np.dtype(getattr(stored, "dtype", None)).kind, conventions.dtype.kind} == {"i", "u"}


def decode_chunks(array: Any, conventions: Conventions) -> Any:
    """Return `array` with `conventions` applied to each chunk."""
    starts = [tuple(itertools.accumulate(lengths, initial=0)) for lengths in array.chunks]
    meta = np.empty((0,) * array.ndim, conventions.dtype)
    return array.map_blocks(partial(_decode_chunk, conventions, starts), dtype=conventions.dtype, meta=meta)


def _decode_chunk(
    conventions: Conventions, starts: list[Any], chunk: Any, block_id: Any = None
) -> np.ndarray:
    origin = tuple(along[number] for along, number in zip(starts, block_id, strict=True))
    chunk = chunk.todense() if hasattr(chunk, "todense") else chunk
    return decode(chunk, conventions, origin)
