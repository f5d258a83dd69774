"""The arguments of `compress` that may differ along the axes: ``max_error`` and ``chunks``."""

import math
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from sketchtt import tuning
from sketchtt._support.checks import positive_integer
from sketchtt.arrays import is_a, plain_array
from sketchtt.io.missing import aligned
from sketchtt.labels import Labels
from sketchtt.stt.header import LARGEST_TILE_CELLS
from sketchtt.stt.marks import compact_mask
from sketchtt.target import Target, checked_target


def varies(goal: Any) -> bool:
    return isinstance(goal, list | tuple) or (hasattr(goal, "__array__") and not isinstance(goal, np.generic))


def target_of(
    goals: dict[str, Any], bounds: Any, shape: Sequence[int | None], labels: Labels | None
) -> Target:
    given: Any = goals.get("max_error")
    if not varies(given):
        return checked_target(bounds=bounds, **goals)
    if labels and is_a(given, "xarray", "DataArray"):
        if stray := [dim for dim in given.dims if dim not in labels.dims]:
            raise ValueError(f"max_error has the dimension {stray[0]!r}, but the data has {labels.dims}")
        given = aligned(given, labels, "max_error")
    limits = plain_array(given, "max_error")
    if limits.dtype.kind not in "iuf" or not (np.isfinite(limits) & (limits >= 0)).all():
        raise ValueError("max_error must hold finite numbers of at least 0")
    limits = limits.astype(float)[(None,) * max(len(shape) - limits.ndim, 0)]
    if limits.ndim > len(shape) or any(
        own != 1 and n not in (own, None) for own, n in zip(limits.shape, shape, strict=True)
    ):
        raise ValueError(
            f"max_error has shape {np.shape(given)}, which does not broadcast to the data's shape "
            f"{tuple(shape)}; give it axes of length 1, as in limits[:, None, None], or pass a DataArray"
        )
    limits = compact_mask(limits)
    if limits.size > tuning.Tiles.exact_limits:
        fraction, exponent = np.frexp(limits)
        limits = np.ldexp(np.floor(8 * fraction) / 8, exponent)
    target = checked_target(None, bounds, False, **goals | {"max_error": float(limits.max(initial=0))})
    return target._replace(limits=limits) if limits.size > 1 else target


def require_dims(chunks: Any, dims: set[Any]) -> None:
    if isinstance(chunks, Mapping) and (unknown := [dim for dim in chunks if dim not in dims]):
        raise ValueError(f"chunks names {unknown[0]!r}, but the dimensions are {sorted(map(str, dims))}")


def sides_of(chunks: Any, dims: Sequence[Any], shape: Sequence[int | None]) -> tuple[int | None, ...] | None:
    """Return the sides of a tile. -1 stands for a whole axis, as in Dask."""
    if chunks is None:
        return None
    if isinstance(chunks, Mapping):
        chunks = [chunks.get(dim) for dim in dims]
    elif isinstance(chunks, Integral):
        chunks = [chunks] * len(shape)
    elif not isinstance(chunks, list | tuple):
        raise TypeError(
            f"chunks must be a length for each axis, or a dict of them by dimension, not {chunks!r}"
        )
    if len(chunks) != len(shape):
        raise ValueError(f"chunks has {len(chunks)} lengths, but the shape is {tuple(shape)}")
    sides = tuple(
        None if side is None else length or None if side == -1 else positive_integer(side, "each of chunks")
        for side, length in zip(chunks, shape, strict=True)
    )
    cells = math.prod(min(side, length or side) for side, length in zip(sides, shape, strict=True) if side)
    if cells > LARGEST_TILE_CELLS:
        raise ValueError(f"chunks gives tiles of {cells:,} cells, but the limit is {LARGEST_TILE_CELLS:,}")
    return sides if any(sides) else None
