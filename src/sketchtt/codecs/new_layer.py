"""The cells of a chunk that have changed become a layer."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from sketchtt._support.progress import Progress
from sketchtt._support.threads import resolve_workers
from sketchtt._support.tiling import bounding_box, grid_overlaps
from sketchtt.codecs.layers import Chunk, Layer, Painted, Spent, norm_of, painted
from sketchtt.codecs.stamps import Multiples, Stamp
from sketchtt.codecs.written import Written
from sketchtt.coding.settings import Effort, held_in
from sketchtt.engine.encode import encode_tiles
from sketchtt.engine.tiles import Marked
from sketchtt.engine.tiling import plan_tiles
from sketchtt.sources.opening import default_budget
from sketchtt.stt.container import Header
from sketchtt.stt.tile_decoder import Mark
from sketchtt.target import Target

_LOSSLESS = Target("max_error", 0.0)
# The cells of a rarer value take fewer bytes as patches than as a mark.
_FEWEST_MARKED, _MOST_MARKED = 16, 8
# Stamping adds to the errors, so they are measured afterwards. If they miss, less is allowed.
_SHARES = (1, 0.95, 0.8, 0.4)
_STAMPED_RMSE, _BIAS_SHARE = 0.985, 0.0095
# Cells that bear the stamp by chance are patched. Beyond this share of them, nothing is gained by a loss.
_MOST_BY_CHANCE = 1 / 4
# Beyond this share, cells that will be patched would sway the mean that a layer keeps.
_MOST_PATCHED = 1 / 1000
_SAMPLED_CELLS, _USUAL_SHARE = 4093, 0.98


def new_layer(
    written: Written, is_new: np.ndarray, is_kept: np.ndarray, chunk: Chunk, norm: float
) -> Painted:
    """Return a layer for `chunk`. Under an average target, its errors have at most this `norm`.

    Where a cell `is_kept` it will be patched, and so have no error.
    """
    part = _Part(written, is_new)
    if not written.is_lossless and norm and part.is_rough.any():
        if not chunk.stamp:
            return part.in_multiples()
        if layer := part.stamped(is_kept, chunk, norm):
            return layer
    return part.lossless()


class _Part:
    """The box around the new cells. The free cells in it that stay are gaps."""

    def __init__(self, written: Written, is_new: np.ndarray) -> None:
        self._written, self._target, self._box = written, written.target, bounding_box(is_new)
        self._cells = cells = written.cells[self._box]
        is_free, is_new = written.is_free[self._box], is_new[self._box]
        self._gaps, self.is_rough, self._not_finite = is_free & ~is_new, is_free & is_new, []
        if not np.isfinite(cells).all():
            self._not_finite = [Mark(cells == end, end) for end in np.array([np.inf, -np.inf], cells.dtype)]
            self._not_finite.append(Mark(np.isnan(cells), cells.take(np.isnan(cells).argmax())))
        exact = written.exact
        if written.options.may_gain_zeros(cells.dtype):
            exact, self.is_rough = [value for value in exact if value], self.is_rough | (cells == 0)
        counts = {value: np.count_nonzero(cells == value) for value in exact}
        commonest = sorted(exact, key=lambda value: -counts[value])[:_MOST_MARKED]
        self._marked = [value for value in commonest if counts[value] >= _FEWEST_MARKED]
        self._patched = [value for value in exact if value not in self._marked]

    def lossless(self) -> Painted:
        return self._layer(self._cells, [Mark(self._gaps), *self._not_finite], _LOSSLESS)

    def in_multiples(self) -> Painted:
        """Return a layer of integers."""
        rough = self._cells[self.is_rough]
        step = 2 * min(math.floor(self._target.value), np.iinfo(rough.dtype).max // 2) + 1
        multiples = Multiples(step, int(rough.min()), int(rough.max()), tuple(map(int, self._marked)))
        counts = multiples.counts_of(np.clip(self._cells, multiples.low, multiples.high))
        marks = [
            Mark(self._cells == value, counts.dtype.type(count))
            for count, value in enumerate(self._marked, multiples.first_exact)
        ]
        return self._layer(counts, [Mark(self._gaps), *marks], _LOSSLESS, multiples=multiples)

    def stamped(self, is_kept: np.ndarray, chunk: Chunk, norm: float) -> Painted | None:
        """Return a layer of stamped floats, unless none meets the target and keeps the mean."""
        assert chunk.stamp
        rough = self._cells[self.is_rough]
        if not (target := self._goal_before_stamping(rough, chunk.stamp, norm)):
            return None
        cells, is_patched = (
            np.clip(self._cells, rough.min(), rough.max()),
            np.isin(self._cells, self._patched),
        )
        gaps = self._gaps | is_patched if is_patched.sum() > _MOST_PATCHED * rough.size else self._gaps
        marks = [
            Mark(gaps),
            *self._not_finite,
            *(Mark(self._cells == value, value) for value in self._marked),
        ]
        for share in _SHARES:
            found = self._layer(cells, marks, target._replace(value=share * target.value), is_stamped=True)
            decoded = chunk.composed([found])
            np.copyto(decoded, self._written.cells, where=is_kept | self._written.is_wrong(decoded))
            misses = np.subtract(decoded[self._box][self.is_rough], rough, dtype=float)
            spent = Spent() if target.is_bound else Spent(norm_of(misses), float(np.abs(misses).max()))
            scale = self._target.value if target.is_bound else spent.norm / math.sqrt(rough.size)
            if spent.norm <= norm and abs((misses / rough.size).sum()) <= _BIAS_SHARE * scale:
                return found._replace(layer=found.layer._replace(spent=spent))
        return None

    def _goal_before_stamping(self, rough: np.ndarray, stamp: Stamp, norm: float) -> Target | None:
        """Leave the stamp room within the target and within the data's range, if there is any."""
        least, most = rough.min(), rough.max()
        low, high = float(least) + stamp.spacing(least) / 2, float(most) - stamp.spacing(most) / 2
        is_narrow = high - low <= max(stamp.spacing(least), stamp.spacing(most))
        if is_narrow or stamp.chances(rough[rough != 0]) > _MOST_BY_CHANCE * rough.size:
            return None
        # The largest cells have the widest stamps, and are patched if those take them beyond the bound.
        usual = np.quantile(np.abs(rough[:: 1 + rough.size // _SAMPLED_CELLS]), _USUAL_SHARE, method="higher")
        if self._target.is_bound:
            target = Target("max_error", self._target.value - stamp.spacing(usual) / 2, low=low, high=high)
        else:
            target = Target("rmse", _STAMPED_RMSE * norm / math.sqrt(rough.size), low=low, high=high)
        return held_in(rough.dtype, target)._replace(repays_clipping=True)

    def _layer(self, cells: np.ndarray, marks: list[Mark], target: Target, **kind: Any) -> Painted:
        tiling = plan_tiles(cells.shape, cells.itemsize, default_budget(), None)
        blank = Header(cells.shape, cells.dtype, (), False, 0, 0, 0)
        tiles, effort = _tiles(cells, marks, tiling.tile), Effort(0, resolve_workers(None))
        container = encode_tiles(tiles, blank, cells.size, tiling, target, effort, Progress())
        return painted(Layer(tuple(side.start for side in self._box), container, **kind))


def _tiles(cells: np.ndarray, marks: list[Mark], tile: tuple[int, ...]) -> Iterator[Marked]:
    for place, box, _ in grid_overlaps((0,) * cells.ndim, cells.shape, tile):
        yield Marked(place, cells[box], [Mark(mask[box], value) for mask, value in marks if mask[box].any()])
