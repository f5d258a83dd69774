"""A variable becomes a small file: cut it into tiles, encode each, and add up the errors."""

import math
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sketchtt import tuning
from sketchtt._support.progress import Progress
from sketchtt._support.threads import map_ahead, serial_blas
from sketchtt._support.tiling import storage_order
from sketchtt.arrays import Conventions
from sketchtt.coding.cell_encoder import encode_cells, real_parts
from sketchtt.coding.curves import Curve, curves_of
from sketchtt.coding.marking import with_wild_values_marked
from sketchtt.coding.original import Original
from sketchtt.coding.settings import Effort
from sketchtt.coding.tile_encoder import EncodedTile
from sketchtt.engine.cautions import warn_above_spread
from sketchtt.engine.ratio import within_ratio
from sketchtt.engine.tiles import Placed, Tiles
from sketchtt.sources.source import Reading
from sketchtt.stt.cells import Moments
from sketchtt.stt.container import Container, stored
from sketchtt.stt.header import Header
from sketchtt.stt.request import EXACT, Request, Totals, request_bytes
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
            recorded = (
                target.as_rmse(max(aim.value, header.rmse / _RMSE_MARGIN)) if header.max_error else EXACT
            )
        header = header._replace(request=request_bytes(request._replace(target=recorded), totals))
        return replace(container, header=header)

    aim = _for_tiles(target, tiles, means)
    if target.measure == "ratio":
        moments, curves = Moments(), list[Curve]()
        for _, usual in _survey(tiles, means):
            moments, curves = moments.joined(usual.moments), curves + curves_of(usual)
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
    for count, usual in _survey(tiles, means):
        moments, known = moments.joined(usual.moments), known + count
    if target.measure == "psnr":
        return target.as_rmse(target.rmse_at(moments.peak))
    size = moments.size * math.sqrt(moments.known / max(known, 1))
    if 0 < moments.spread < target.value * size:
        warn_above_spread(target.value, size, moments.spread)
    return target.as_rmse(target.value * size * _modulus(tiles.dtype))


def _survey(tiles: Tiles, means: Means) -> Iterator[tuple[int, Original]]:
    """Read the data once, and yield for each real tile the number of its known cells, and its usual ones.

    Wild values are kept exactly, and must not loosen the target of the others.
    """
    means.progress.stage("measuring", tiles.cells)
    for _, tile in tiles.read():
        for part in real_parts(tile, tiles.conventions):
            original = Original(part.transposed(storage_order(part.cells)), Target(), means.effort.workers)
            yield original.moments.known, with_wild_values_marked(original)
        means.progress.advance(tile.cells.size)


class Done(NamedTuple):
    """An encoded tile, with its place, its shape, and whether a mark of gaps lies on it."""

    place: tuple[int, ...]
    sides: tuple[int, ...]
    has_marked_gaps: bool
    tile: EncodedTile


def encode_placed(
    placed: Placed, sides: tuple[int, ...], target: Target, effort: Effort, conventions: Conventions | None
) -> Done:
    """Encode one tile of a grid whose whole tiles have these `sides`."""
    place, tile = placed
    own = target.within([i * side for i, side in zip(place, sides, strict=False)], tile.cells.shape)
    has_marked_gaps = any(mark.value is None for mark in tile.marks)
    return Done(place, tile.cells.shape, has_marked_gaps, encode_cells(tile, own, effort, conventions))


def encode_tiles(tiles: Tiles, target: Target, means: Means) -> tuple[Container, Totals]:
    """Encode all the `tiles`, each in one thread while the next is read."""
    effort, progress, store, _ = means
    entries, values, errors, has_gaps, has_fills = {}, Moments(), Moments(), False, False
    shape, tiling, cells_left = tuple(length or 0 for length in tiles.shape), tiles.tiling, tiles.cells
    threads = min(effort.workers, tiling.at_once)
    each = effort._replace(workers=effort.workers // threads)
    progress.stage("compressing", tiles.cells)

    def with_allowance(placed: Placed) -> tuple[Placed, Target]:
        return placed, _allowance(target, errors, cells_left)

    def encoded(job: tuple[Placed, Target]) -> Done:
        return encode_placed(job[0], tiling.tile, job[1], each, tiles.conventions)

    jobs, lag = map(with_allowance, tiles.read()), threads * tuning.Tiles.tiles_a_thread
    with serial_blas(), closing(map_ahead(encoded, jobs, threads, lag)) as results:
        for place, sides, has_marked_gaps, tile in results:
            entries[place] = stored(store, tile.data)
            values, errors = values.joined(tile.values), errors.joined(tile.errors)
            has_gaps |= has_marked_gaps
            has_fills |= tiles.conventions is not None and tile.has_gaps
            # Only now is the length of a stream known.
            ends = (i * side + n for i, side, n in zip(place, tiling.tile, sides, strict=False))
            shape, cells_left = tuple(map(max, shape, ends)), cells_left and cells_left - math.prod(sides)
            progress.advance(math.prod(sides))
    relative = errors.size / values.size if values.size else math.inf if errors.size else 0.0
    sides = tuple(min(side, max(length, 1)) for side, length in zip(tiling.tile, shape, strict=False))
    header = Header(
        shape, tiles.dtype, sides, has_gaps, relative, errors.size, errors.peak, has_fills=has_fills
    )
    return Container(header, entries, store), Totals(math.prod(shape) - values.known, values.size)


def _allowance(target: Target, errors: Moments, cells_left: int | None) -> Target:
    """Return the target of the next tiles. They share what earlier ones left of an RMSE, or overdrew."""
    error = target.value * _RMSE_MARGIN if target.measure in ("rmse", "tol") else target.value
    if target.measure == "rmse" and error and cells_left:
        left = errors.known * (1 - min(errors.size / error, 1e6) ** 2)
        error *= math.sqrt(max(1 + left / cells_left, tuning.Tiles.least_allowance**2))
    return target._replace(value=error)
