"""The cells of an original against those of a file, in plain NumPy and apart from the encoder."""

import math
from contextlib import closing
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from sketchtt._support.threads import map_ahead
from sketchtt._support.tiling import box_offset, tile
from sketchtt.arrays import Conventions
from sketchtt.engine.passes import Placed
from sketchtt.engine.tiles import Tiles
from sketchtt.labels.coding import are_equal
from sketchtt.sources.source import Reading
from sketchtt.stt.reading import TileReader
from sketchtt.target import Target, full_scale

_PIECE_CELLS = 1 << 17


class Differences(NamedTuple):
    """Measures of the `known` cells and their errors, and the number of cells that break the goal alone."""

    known: int = 0
    norm: float = 0.0
    peak: float = 0.0
    distance: float = 0.0
    largest: float = 0.0
    wrong: int = 0
    # The index of one of those.
    example: tuple[int, ...] = ()

    @property
    def rmse(self) -> float:
        return self.distance / math.sqrt(self.known or 1)

    def joined(self, other: "Differences") -> "Differences":
        return Differences(
            self.known + other.known,
            math.hypot(self.norm, other.norm),
            max(self.peak, other.peak),
            math.hypot(self.distance, other.distance),
            max(self.largest, other.largest),
            self.wrong + other.wrong,
            self.example if self.wrong else other.example,
        )

    def fault(self, target: Target, dtype: np.dtype) -> str | None:
        """Say how these miss the `target`, if they do."""
        if self.wrong:
            cells = "1 cell" if self.wrong == 1 else f"{self.wrong:,} cells"
            is_large = self.largest > (target.value if target.is_bound and target.limits is None else 0)
            how = f"errors up to {self.largest:.6g}" if is_large else "other gaps or other bits"
            return f"misses {target} in {cells}, as at {self.example}, with {how}"
        allowed = {
            "rmse": target.value,
            "tol": target.value * self.norm / math.sqrt(self.known or 1),
            "psnr": target.rmse_at(full_scale(dtype) or self.peak) if target.measure == "psnr" else 0,
        }.get(target.measure or "", math.inf)
        return (
            f"has an RMSE of {self.rmse:.6g}, where {target} allows {allowed:.6g}"
            if self.rmse > allowed
            else None
        )


def compared(tiles: Tiles, reader: TileReader, target: Target, reading: Reading) -> Differences | None:
    """Go through the `tiles` of an original, beside cells of the same kind. A stream may prove not to fit."""
    threads = min(reading.workers, tiles.tiling.at_once)

    def compare(placed: Placed) -> tuple[int, Differences]:
        place, given = placed
        corner = [i * side for i, side in zip(place, tiles.tiling.tile, strict=False)]
        wanted = [range(start, start + n) for start, n in zip(corner, given.cells.shape, strict=False)]
        if any(side.stop > length for side, length in zip(wanted, reader.shape, strict=True)):
            return math.prod(reader.shape) + 1, Differences()
        back = reader.outer(wanted, True, reading.workers // threads).reshape(given.cells.shape)
        is_gap, found = np.broadcast_to(given.is_gap, given.cells.shape), Differences()
        for box in tile(given.cells.shape, _PIECE_CELLS):
            start = [a + b for a, b in zip(corner, box_offset(box), strict=False)]
            own = target.within(start, given.cells[box].shape)
            found = found.joined(
                _of_piece(given.cells[box], is_gap[box], back[box], own, tiles.conventions, start)
            )
        return given.cells.size, found

    total, count = Differences(), 0
    with closing(map_ahead(compare, tiles.read(), threads, threads)) as results:
        for cells, found in results:
            total, count = total.joined(found), count + cells
            reading.progress.advance(cells)
    return total if count == math.prod(reader.shape) else None


def _of_piece(
    given: np.ndarray,
    is_marked: np.ndarray,
    stored: Any,
    target: Target,
    conventions: Conventions | None,
    start: list[int],
) -> Differences:
    back, is_lost = stored.data, stored.mask
    is_same, found = _same_bits(given, back), Differences()
    if given.dtype.kind in "OV":
        is_wrong = ~is_same
    else:
        is_fill, is_fill_now = _fills(given, conventions), _fills(back, conventions)
        is_known = ~(is_marked | is_fill | is_lost | is_fill_now) & np.isfinite(given) & np.isfinite(back)
        # What has no error to measure must have its old bits, or be a gap where there was one.
        is_wrong = ~is_known & np.where(
            is_lost | is_marked, (is_marked | is_fill) != (is_lost | is_fill_now), ~is_same
        )
        if target.value or not is_same.all():
            found, is_beyond = _errors(given, back, is_known, target, conventions)
            is_wrong |= is_known & (~is_same if target.is_bound and not target.value else is_beyond)
    if not (wrong := int(np.count_nonzero(is_wrong))):
        return found
    first = np.unravel_index(is_wrong.argmax(), is_wrong.shape)
    return found._replace(wrong=wrong, example=tuple(a + int(b) for a, b in zip(start, first, strict=False)))


def _errors(
    given: np.ndarray, back: np.ndarray, is_known: np.ndarray, target: Target, conventions: Conventions | None
) -> tuple[Differences, Any]:
    """Measure the known cells in the data's units, and find those beyond a bound."""
    with np.errstate(all="ignore"):
        if conventions and conventions.unpack:
            given, back = conventions.unpack(given), conventions.unpack(back)
        if given.dtype.kind in "iu":
            # A difference of long integers is exact only among themselves.
            apart = (
                (np.maximum(given, back) - np.minimum(given, back)).view(f"u{given.itemsize}").astype(float)
            )
        else:
            apart = np.abs(np.subtract(given, back, dtype=np.promote_types(given.dtype, float)))
        sizes = np.abs(given.astype(np.promote_types(given.dtype, float)))
    apart, sizes = np.where(is_known, apart, 0), np.where(is_known, sizes, 0)
    bound = target.value * sizes if target.measure == "max_relative_error" else math.inf
    bound = (target.value if target.limits is None else target.limits) if target.is_bound else bound
    norm = partial(scipy.linalg.norm, check_finite=False)
    measures = norm(sizes.ravel()), sizes.max(), norm(apart.ravel()), apart.max()
    return Differences(int(np.count_nonzero(is_known)), *map(float, measures)), apart > bound  # type: ignore[arg-type]


def _fills(cells: np.ndarray, conventions: Conventions | None) -> np.ndarray:
    found = [gap.test(cells, gap.value) for gap in (conventions.gaps if conventions else ())]
    return reduce(np.logical_or, found, cells != cells)


def _same_bits(given: np.ndarray, back: np.ndarray) -> np.ndarray:
    if given.dtype.hasobject:
        return np.frompyfunc(lambda a, b: a == b if type(a) is type(b) is str else are_equal(a, b), 2, 1)(
            given, back
        ).astype(bool)
    bits = f"u{given.itemsize}" if given.itemsize in (1, 2, 4, 8) else f"V{given.itemsize}"
    return np.asarray(given.view(bits) == back.view(bits))
