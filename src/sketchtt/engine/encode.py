"""A variable becomes a small file: cut it into tiles, encode each, and add up the errors."""

import itertools
import math
from collections.abc import Callable, Iterable
from decimal import ROUND_DOWN, Context

from sketchtt._support.progress import Progress
from sketchtt._support.threads import map_parallel, serial_blas
from sketchtt.coding.settings import Effort, held_in
from sketchtt.coding.tile_encoder import EncodedTile, encode_tile
from sketchtt.engine.cautions import warn_above_spread
from sketchtt.engine.tiles import Marked, Tiles
from sketchtt.engine.tiling import Tiling
from sketchtt.io.variable import Variable
from sketchtt.labels.record import labels_to_bytes
from sketchtt.stt.container import Container, Header, stored
from sketchtt.stt.store import Store
from sketchtt.target import Target, full_scale

# Whoever checks an RMSE adds in another order, and perhaps in single precision.
_RMSE_MARGIN = 1 - 2e-6
# Threads that each have this many tiles in a batch seldom wait for one another.
_TILES_A_THREAD = 4
# The search for a ratio ends this near to the bytes allowed, or after so many tries.
_RATIO_SLACK, _RATIO_TRIES = 0.02, 12


def encode(
    variable: Variable, target: Target, effort: Effort, memory: int | None, progress: Progress
) -> Container:
    """Return the smallest file of `variable` that was found to meet `target`."""
    tiles = Tiles(variable, memory, effort.workers, progress)
    labels = labels_to_bytes(variable.labels) if variable.labels else b""
    blank = Header(tuple(length or 0 for length in tiles.shape), tiles.dtype, (), False, 0, 0, 0, labels)

    def encoded(aim: Target) -> Container:
        return encode_tiles(
            tiles, blank, tiles.cells, tiles.tiling, held_in(tiles.dtype, aim), effort, progress
        )

    aim = _for_tiles(target, tiles)
    if target.measure == "ratio":
        return _within_ratio(lambda rmse: encoded(target.as_rmse(rmse)), target.value, tiles)
    container = encoded(aim)
    header = container.header
    if any(each.reached(header.rmse, header.error, header.max_error) > each.value for each in (target, aim)):
        raise ValueError(
            f"{target.measure}={target.value:g} cannot be met, because the data has values outside "
            f"bounds=({target.low:g}, {target.high:g}): the largest error would be {header.max_error:.3g}, "
            f"the RMSE {header.rmse:.3g} and the relative error {header.error:.3g}"
        )
    return container


def _for_tiles(target: Target, tiles: Tiles) -> Target:
    """Turn a PSNR or a tolerance into an RMSE. Each tile of a stream keeps a tolerance by itself."""
    if target.measure == "psnr" and (peak := full_scale(tiles.dtype)):
        return target.as_rmse(target.rmse_at(peak))
    if tiles.cells is None and target.measure in ("psnr", "ratio"):
        raise ValueError(
            f"{target.measure} needs the data to be read twice, which an iterator cannot be; give rmse"
        )
    if tiles.cells is None or target.measure not in ("psnr", "tol"):
        return target
    moments, wild = tiles.moments()
    if target.measure == "psnr":
        return target.as_rmse(target.rmse_at(moments.peak))
    size = moments.size * math.sqrt(moments.known / max(moments.known + wild, 1))
    if 0 < moments.spread < target.value * size:
        warn_above_spread(target.value, size, moments.spread)
    return target.as_rmse(target.value * size)


class Totals:
    """Root mean squares over the known cells of the tiles so far, kept so that no square overflows."""

    def __init__(self) -> None:
        self.cells = self.known = 0
        self.size = self.rmse = self.largest = 0.0

    def add(self, cells: int, known: int, size: float, rmse: float = 0.0, largest: float = 0.0) -> None:
        if known:
            old, new = (math.sqrt(count / (self.known + known)) for count in (self.known, known))
            self.size, self.rmse = (
                math.hypot(old * self.size, new * size),
                math.hypot(old * self.rmse, new * rmse),
            )
        self.cells, self.known, self.largest = (
            self.cells + cells,
            self.known + known,
            max(self.largest, largest),
        )

    def allowance(self, rmse: float, cells_left: int) -> float:
        """Return the RMSE for the next tiles: they share what earlier ones have left, or have overdrawn."""
        left = self.known * (1 - min(self.rmse / rmse, 1e6) ** 2) if rmse else 0
        return rmse * math.sqrt(max(1 + left / cells_left, 0.25))


def encode_tiles(
    tiles: Iterable[Marked],
    blank: Header,
    cells: int | None,
    tiling: Tiling,
    target: Target,
    effort: Effort,
    progress: Progress,
) -> Container:
    """Encode all the `tiles`, and fill in the `blank` header. The number of `cells` may be unknown."""
    store, entries, totals, has_gaps = Store(), {}, Totals(), False
    shape, threads, waiting = blank.shape, min(effort.workers, tiling.at_once), iter(tiles)
    progress.stage("compressing", cells)
    with serial_blas():
        while batch := list(
            itertools.islice(waiting, threads * (_TILES_A_THREAD if tiling.has_views else 1))
        ):
            error = target.value if target.is_bound else target.value * _RMSE_MARGIN
            if target.measure == "rmse" and cells is not None:
                error = totals.allowance(error, cells - totals.cells)
            each = effort._replace(workers=max(1, effort.workers // min(threads, len(batch))))
            for tile, coded in zip(
                batch, _encode(batch, target._replace(value=error), each, threads), strict=True
            ):
                entries[tile.place] = stored(store, coded.data)
                totals.add(tile.cells.size, coded.known, coded.size, coded.errors.rmse, coded.errors.largest)
                has_gaps |= any(mark.value is None for mark in tile.marks)
                # Only now is the length of a stream known.
                ends = (
                    i * side + n
                    for i, side, n in zip(tile.place, tiling.tile, tile.cells.shape, strict=False)
                )
                shape = tuple(map(max, shape, ends))
                progress.advance(tile.cells.size)
            del batch, tile
    relative = totals.rmse / totals.size if totals.size else math.inf if totals.rmse else 0.0
    sides = tuple(min(side, max(length, 1)) for side, length in zip(tiling.tile, shape, strict=False))
    return Container(
        Header(shape, blank.dtype, sides, has_gaps, relative, totals.rmse, totals.largest, blank.labels),
        entries,
        store,
    )


def _encode(batch: list[Marked], target: Target, effort: Effort, threads: int) -> list[EncodedTile]:
    return map_parallel(lambda tile: encode_tile(tile.cells, tile.marks, target, effort), batch, threads)


def _within_ratio(encode: Callable[[float], Container], ratio: float, tiles: Tiles) -> Container:
    """Search the RMSE by secants, for the largest file that is small enough."""
    whole, spread, fewest = (tiles.cells or 0) * tiles.dtype.itemsize, tiles.moments()[0].spread, math.inf
    # Noise would have this error, and data that can be compressed has less.
    error = spread * 2 ** -min(8 * tiles.dtype.itemsize / ratio, 40) / 8
    fine, coarse, slope, before = 0.0, math.inf, -1.0, None
    best: Container | None = None
    for number in range(_RATIO_TRIES):
        error = 2 * spread if number == _RATIO_TRIES - 1 and best is None else error
        tried = encode(error)
        miss, fewest = math.log(tried.nbytes / max(whole / ratio, 1)), min(fewest, tried.nbytes)
        if miss <= 0 and (best is None or tried.header.rmse < best.header.rmse):
            best = tried
        fine, coarse = (fine, error) if miss <= 0 else (error, coarse)
        if (
            -_RATIO_SLACK <= miss <= 0
            or (miss <= 0 and not tried.header.rmse)
            or fine >= 2 * spread
            or coarse < 1.002 * fine
        ):
            break
        if before:
            slope = min((miss - before[1]) / math.log(error / before[0]), -0.05)
        before = error, miss
        error = min(error * math.exp(min(max(-(miss + _RATIO_SLACK / 2) / slope, -5), 5)), 2 * spread)
        error = error if fine < error < coarse else math.sqrt(fine) * math.sqrt(coarse)
    if best is None:
        labels = f", of which the labels take {len(tried.header.labels):,}" * bool(tried.header.labels)
        raise ValueError(
            f"ratio={ratio:g} cannot be reached: the best ratio is {_rounded_down(whole / fewest):g}, "
            f"since the smallest file has {fewest:,} bytes{labels}; gaps, zeros and labels are always kept"
        )
    return best


def _rounded_down(number: float) -> float:
    """Keep three digits, so that a ratio which is shown can be asked for."""
    return float(Context(3, ROUND_DOWN).create_decimal(number))
