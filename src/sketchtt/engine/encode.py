"""A variable becomes a small file: cut it into tiles, encode each, and add up the errors."""

import math
from collections.abc import Iterator
from contextlib import closing

from sketchtt import tuning
from sketchtt._support.progress import Progress
from sketchtt._support.threads import map_ahead, serial_blas
from sketchtt._support.tiling import storage_order
from sketchtt.coding.curves import Curve, curves_of
from sketchtt.coding.marking import with_wild_values_marked
from sketchtt.coding.original import Original
from sketchtt.coding.settings import Effort, held_in
from sketchtt.coding.tile_encoder import EncodedTile, encode_tile
from sketchtt.engine.cautions import warn_above_spread
from sketchtt.engine.ratio import within_ratio
from sketchtt.engine.tiles import Placed, Tiles, tiles_of_variable
from sketchtt.io.variable import Variable
from sketchtt.labels.record import labels_to_bytes
from sketchtt.stt.cells import Moments
from sketchtt.stt.container import Container, Header, stored
from sketchtt.stt.store import Store
from sketchtt.target import Target, full_scale

# Whoever checks an RMSE adds in another order, and perhaps in single precision.
_RMSE_MARGIN = 1 - 2e-6


def encode(
    variable: Variable, target: Target, effort: Effort, memory: int | None, progress: Progress
) -> Container:
    """Return the smallest file of `variable` that was found to meet `target`."""
    tiles = tiles_of_variable(variable, memory, effort.workers, progress)
    tiles = tiles._replace(labels=labels_to_bytes(variable.labels) if variable.labels else b"")

    def encoded(aim: Target) -> Container:
        return encode_tiles(tiles, held_in(tiles.dtype, aim), effort, progress)

    aim = _for_tiles(target, tiles, effort, progress)
    if target.measure == "ratio":
        moments, curves = Moments(), list[Curve]()
        for _, usual in _survey(tiles, effort, progress):
            moments, curves = moments.joined(usual.moments), curves + curves_of(usual)
        plain_bytes = (tiles.cells or 0) * tiles.dtype.itemsize
        return within_ratio(
            lambda rmse: encoded(target.as_rmse(rmse)),
            target.value,
            plain_bytes,
            curves,
            moments.spread,
            effort.level,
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


def _for_tiles(target: Target, tiles: Tiles, effort: Effort, progress: Progress) -> Target:
    """Turn a PSNR or a tolerance into an RMSE. Each tile of a stream keeps a tolerance by itself."""
    if target.measure == "psnr" and (peak := full_scale(tiles.dtype)):
        return target.as_rmse(target.rmse_at(peak))
    if tiles.cells is None and target.measure in ("psnr", "ratio"):
        raise ValueError(
            f"{target.measure} needs the data to be read twice, which an iterator cannot be; give rmse"
        )
    if tiles.cells is None or target.measure not in ("psnr", "tol"):
        return target
    moments, known = Moments(), 0
    for count, usual in _survey(tiles, effort, progress):
        moments, known = moments.joined(usual.moments), known + count
    if target.measure == "psnr":
        return target.as_rmse(target.rmse_at(moments.peak))
    size = moments.size * math.sqrt(moments.known / max(known, 1))
    if 0 < moments.spread < target.value * size:
        warn_above_spread(target.value, size, moments.spread)
    return target.as_rmse(target.value * size)


def _survey(tiles: Tiles, effort: Effort, progress: Progress) -> Iterator[tuple[int, Original]]:
    """Read the data once, and yield for each tile the number of its known cells, and its usual ones.

    Wild values are kept exactly, and must not loosen the target of the others.
    """
    progress.stage("measuring", tiles.cells)
    for _, tile in tiles.read():
        original = Original(tile.transposed(storage_order(tile.cells)), Target(), effort.workers)
        yield original.moments.known, with_wild_values_marked(original)
        progress.advance(tile.cells.size)


def encode_tiles(tiles: Tiles, target: Target, effort: Effort, progress: Progress) -> Container:
    """Encode all the `tiles`, each in one thread while the next is read."""
    store, entries, values, errors, has_gaps = Store(), {}, Moments(), Moments(), False
    shape, tiling, cells_left = tuple(length or 0 for length in tiles.shape), tiles.tiling, tiles.cells
    threads = min(effort.workers, tiling.at_once)
    each = effort._replace(workers=effort.workers // threads)
    progress.stage("compressing", tiles.cells)

    def with_allowance(placed: Placed) -> tuple[Placed, Target]:
        return placed, _allowance(target, errors, cells_left)

    def encoded(job: tuple[Placed, Target]) -> tuple[tuple[int, ...], tuple[int, ...], bool, EncodedTile]:
        (place, tile), allowance = job
        its_gaps = any(mark.value is None for mark in tile.marks)
        return place, tile.cells.shape, its_gaps, encode_tile(tile, allowance, each)

    jobs, lag = map(with_allowance, tiles.read()), threads * tuning.Tiles.tiles_a_thread
    with serial_blas(), closing(map_ahead(encoded, jobs, threads, lag)) as results:
        for place, sides, its_gaps, (data, its_values, its_errors, _) in results:
            entries[place] = stored(store, data)
            values, errors, has_gaps = (
                values.joined(its_values),
                errors.joined(its_errors),
                has_gaps or its_gaps,
            )
            # Only now is the length of a stream known.
            ends = (i * side + n for i, side, n in zip(place, tiling.tile, sides, strict=False))
            shape, cells_left = tuple(map(max, shape, ends)), cells_left and cells_left - math.prod(sides)
            progress.advance(math.prod(sides))
    relative = errors.size / values.size if values.size else math.inf if errors.size else 0.0
    sides = tuple(min(side, max(length, 1)) for side, length in zip(tiling.tile, shape, strict=False))
    header = Header(shape, tiles.dtype, sides, has_gaps, relative, errors.size, errors.peak, tiles.labels)
    return Container(header, entries, store)


def _allowance(target: Target, errors: Moments, cells_left: int | None) -> Target:
    """Return the target of the next tiles. They share what earlier ones left of an RMSE, or overdrew."""
    error = target.value if target.is_bound else target.value * _RMSE_MARGIN
    if target.measure == "rmse" and error and cells_left:
        left = errors.known * (1 - min(errors.size / error, 1e6) ** 2)
        error *= math.sqrt(max(1 + left / cells_left, tuning.Tiles.least_allowance**2))
    return target._replace(value=error)
