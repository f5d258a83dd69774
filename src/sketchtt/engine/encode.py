"""A variable becomes a small file: cut it into tiles, encode each, and add up the errors."""

import itertools
import math
from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from sketchtt import tuning
from sketchtt._support.memory import format_bytes
from sketchtt._support.progress import Progress
from sketchtt._support.threads import serial_blas
from sketchtt.coding.curves import Curve
from sketchtt.coding.settings import Effort
from sketchtt.engine.cautions import warn_above_spread
from sketchtt.engine.ratio import within_ratio
from sketchtt.engine.tile_jobs import Done, Encoder, Seen, surveyed
from sketchtt.engine.tiles import Tiles
from sketchtt.sources.source import Reading
from sketchtt.stt.cells import Moments
from sketchtt.stt.container import Container, stored
from sketchtt.stt.header import Header
from sketchtt.stt.request import Request, Totals, request_bytes
from sketchtt.stt.store import Store
from sketchtt.target import Target, full_scale

# Whoever checks an RMSE adds in another order, and perhaps in single precision.
_RMSE_MARGIN = 1 - 2e-6


class Means(NamedTuple):
    """What all the variables of a file share as they are encoded."""

    effort: Effort
    progress: Progress
    store: Store
    memory: int | None = None

    @classmethod
    def within(cls, effort: Effort, progress: Progress, memory: int | None) -> "Means":
        """The result leaves memory for the disk before it takes much of the budget."""
        return cls(effort, progress, Store(None, memory // 4) if memory else Store(), memory)

    @property
    def reading(self) -> Reading:
        return Reading(self.effort.workers, self.progress, self.memory)


def encode(
    tiles: Tiles, request: Request, means: Means, other_bytes: int = 0, itemsize: int = 0
) -> Container:
    """Return the smallest form that was found to meet the `request`. A ratio counts `other_bytes` too."""
    target, dtype = request.target, tiles.value_dtype

    def encoded(aim: Target) -> Container:
        container, totals = encode_tiles(tiles, aim, means)
        header, recorded = container.header, target
        if target.measure == "ratio":
            # Later steps cannot be held to a ratio, but they can be held to its error.
            recorded = target.as_rmse(max(aim.value, header.rmse / _RMSE_MARGIN) if header.max_error else 0.0)
        header = header._replace(request=request_bytes(request._replace(target=recorded), totals))
        return replace(container, header=header)

    aim = _for_tiles(target, tiles, means)
    if target.measure == "ratio":
        moments, curves = Moments(), list[Curve]()
        for seen in _survey(tiles, means, with_curves=True):
            moments = moments.joined(seen.moments)
            curves += seen.curves
        plain_bytes, modulus = (tiles.cells or 0) * (itemsize or tiles.dtype.itemsize), _modulus(dtype)
        return within_ratio(
            lambda rmse: encoded(target.as_rmse(modulus * rmse)),
            target.value,
            plain_bytes,
            curves,
            moments.spread,
            means.effort.level,
            other_bytes,
        )
    container = encoded(aim)
    header = container.header
    if any(each.reached(header.rmse, header.error, header.max_error) > each.value for each in (target, aim)):
        raise ValueError(
            f"{target.measure}={target.value:g} cannot be met, because the data has values outside "
            f"bounds=({target.low:g}, {target.high:g}): the largest error would be {header.max_error:.3g}, "
            f"the RMSE {header.rmse:.3g} and the relative error {header.error:.3g}"
        )
    return container


def _modulus(dtype: np.dtype) -> float:
    """Return the root mean square of numbers over that of their real parts."""
    return math.sqrt(2) if dtype.kind == "c" else 1.0


def _for_tiles(target: Target, tiles: Tiles, means: Means) -> Target:
    """Turn a PSNR or a tolerance into an RMSE. Each tile of a stream keeps a tolerance by itself."""
    if target.measure == "psnr" and (peak := full_scale(tiles.value_dtype)):
        return target.as_rmse(target.rmse_at(peak))
    if tiles.cells is None and target.measure in ("psnr", "ratio"):
        raise ValueError(
            f"{target.measure} needs the data to be read twice, which an iterator cannot be; give rmse"
        )
    if tiles.cells is None or target.measure not in ("psnr", "tol"):
        return target
    moments, known = Moments(), 0
    for seen in _survey(tiles, means):
        moments, known = moments.joined(seen.moments), known + seen.known
    if target.measure == "psnr":
        return target.as_rmse(target.rmse_at(moments.peak))
    size = moments.size * math.sqrt(moments.known / max(known, 1))
    if 0 < moments.spread < target.value * size:
        warn_above_spread(target.value, size, moments.spread)
    return target.as_rmse(target.value * size * _modulus(tiles.dtype))


def _survey(tiles: Tiles, means: Means, with_curves: bool = False) -> Iterator[Seen]:
    """Read the data once, and yield the measures of each real tile."""
    means.progress.stage("measuring", tiles.cells)
    job = partial(surveyed, tiles.conventions, with_curves)
    with closing(tiles.begin(means.effort.workers).rest(lambda: job, 1)) as results:
        for cells, seen in results:
            yield from seen
            means.progress.advance(cells)


def encode_tiles(tiles: Tiles, target: Target, means: Means) -> tuple[Container, Totals]:
    """Encode all the `tiles`, or their parts if that costs little."""
    effort, progress, store, memory = means
    entries, values, errors, has_gaps, has_fills = {}, Moments(), Moments(), False, False
    shape, tiling, cells_left = tuple(length or 0 for length in tiles.shape), tiles.tiling, tiles.cells
    grid = tiling.tile
    _require_room(tiling.tile, memory)
    progress.stage("compressing", tiles.cells)

    def encoder() -> Encoder:
        allowance = _allowance(target, errors, cells_left)
        return Encoder(tiling.tile, grid, allowance, effort.level, tiles.conventions)

    def encoded() -> Generator[Done, None, None]:
        nonlocal grid
        work = tiles.begin(effort.workers)
        if tiling.parts:
            grid, first = work.first(partial(encoder().tried, tiling.parts, tiles.cells or 0))
            yield from first
        with closing(work.rest(lambda: encoder().encoded, tiling.at_once)) as lists:
            yield from itertools.chain.from_iterable(lists)

    with serial_blas(), closing(encoded()) as results:
        for place, sides, has_marked_gaps, tile in results:
            entries[place] = stored(store, tile.data)
            values, errors = values.joined(tile.values), errors.joined(tile.errors)
            has_gaps |= has_marked_gaps
            has_fills |= tiles.conventions is not None and tile.has_gaps
            # Only now is the length of a stream known.
            ends = (i * side + n for i, side, n in zip(place, grid, sides, strict=False))
            shape, cells_left = tuple(map(max, shape, ends)), cells_left and cells_left - math.prod(sides)
            progress.advance(math.prod(sides))
    if tiles.cluster and target.measure == "rmse" and errors.size > target.value:
        # Bounds have made some tiles overdraw, and only tiles that are encoded in turn can make up for that.
        return encode_tiles(tiles._replace(cluster=None), target, means)
    relative = errors.size / values.size if values.size else math.inf if errors.size else 0.0
    sides = tuple(min(side, max(length, 1)) for side, length in zip(grid, shape, strict=False))
    header = Header(
        shape, tiles.dtype, sides, has_gaps, relative, errors.size, errors.peak, has_fills=has_fills
    )
    return Container(header, entries, store), Totals(math.prod(shape) - values.known, values.size)


def _require_room(tile: tuple[int, ...], memory: int | None) -> None:
    """Refuse a tile that the user has made too large to encode."""
    nbytes, subject = math.prod(tile) * tuning.Tiles.working_bytes, f"encoding a tile of shape {tile}"
    if memory and nbytes > memory and math.prod(tile) > tuning.Tiles.smallest_tile_cells:
        raise ValueError(f"{subject} needs memory of {format_bytes(nbytes)}; give that, or smaller chunks")


def _allowance(target: Target, errors: Moments, cells_left: int | None) -> Target:
    """Return the target of the next tiles. They share what earlier ones left of an RMSE, or overdrew."""
    error = target.value * _RMSE_MARGIN if target.measure in ("rmse", "tol") else target.value
    if target.measure == "rmse" and error and cells_left:
        left = errors.known * (1 - min(errors.size / error, 1e6) ** 2)
        error *= math.sqrt(max(1 + left / cells_left, tuning.Tiles.least_allowance**2))
    return target._replace(value=error)
