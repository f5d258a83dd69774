"""The cells of a chunk that have changed become a layer."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from sketchtt import tuning
from sketchtt._support.progress import Progress
from sketchtt._support.threads import resolve_workers
from sketchtt._support.tiling import bounding_box, box_offset
from sketchtt.codecs.layers import Chunk, Layer, Painted, Spent, norm_of, painted
from sketchtt.codecs.stamps import Multiples, Stamp
from sketchtt.codecs.written import Written
from sketchtt.coding.settings import Effort, bias_allowed, held_in
from sketchtt.engine.encode import Means, encode_tiles
from sketchtt.engine.tiles import tiles_of_array
from sketchtt.sources.opening import default_budget
from sketchtt.stt.marks import Mark
from sketchtt.stt.store import Store
from sketchtt.stt.tile import Tile
from sketchtt.target import Target

# Lays a layer on the chunk and patches what is wrong. It returns the result and its cells.
Patching = Callable[[Painted], tuple[Chunk, np.ndarray]]

_LOSSLESS = Target("max_error", 0.0)


def with_new_layer(
    written: Written, is_new: np.ndarray, stamp: Stamp | None, norm: float, patched: Patching
) -> Chunk:
    """Return a chunk that holds the new cells. Under an average target, their errors have at most `norm`."""
    part = _Part(written, is_new)
    if not written.is_lossless and norm and part.is_rough.any():
        if not stamp:
            return patched(part.in_multiples())[0]
        if chunk := part.stamped(stamp, norm, patched):
            return chunk
    return patched(part.lossless())[0]


class _Part:
    """The box around the new cells. The free cells in it that stay are gaps."""

    def __init__(self, written: Written, is_new: np.ndarray) -> None:
        self._target, self._box = written.target, bounding_box(is_new)
        self._effort = Effort(resolve_workers(None), written.options.effort)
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
        commonest = sorted(exact, key=lambda value: -counts[value])[: tuning.Chunks.most_marked]
        self._marked = [value for value in commonest if counts[value] >= tuning.Chunks.fewest_marked]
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

    def stamped(self, stamp: Stamp, norm: float, patched: Patching) -> Chunk | None:
        """Add a layer of stamped floats, unless none meets the target and keeps the mean."""
        rough = self._cells[self.is_rough]
        if not (target := self._target_before_stamping(rough, stamp, norm)):
            return None
        cells = np.clip(self._cells, rough.min(), rough.max())
        is_patched = np.isin(self._cells, self._patched)
        would_sway = is_patched.sum() > tuning.Chunks.most_patched * rough.size
        gaps = self._gaps | is_patched if would_sway else self._gaps
        exact = [Mark(self._cells == value, value) for value in self._marked]
        marks = [Mark(gaps), *self._not_finite, *exact]
        for share in tuning.Chunks.shares:
            found = self._layer(cells, marks, target._replace(value=share * target.value), is_stamped=True)
            chunk, decoded = patched(found)
            misses = np.subtract(decoded[self._box][self.is_rough], rough, dtype=float)
            spent = Spent() if target.is_bound else Spent(norm_of(misses), float(np.abs(misses).max()))
            bias, rmse = abs((misses / rough.size).sum()), spent.norm / math.sqrt(rough.size)
            if spent.norm <= norm and bias <= bias_allowed(self._target, rmse, is_stamped=True):
                layers = [old._replace(spent=spent) if old is found.layer else old for old in chunk.layers]
                return chunk._replace(layers=layers)
        return None

    def _target_before_stamping(self, rough: np.ndarray, stamp: Stamp, norm: float) -> Target | None:
        """Leave the stamp room within the target and within the data's range, if there is any."""
        least, most = rough.min(), rough.max()
        low, high = float(least) + stamp.spacing(least) / 2, float(most) - stamp.spacing(most) / 2
        widest = max(stamp.spacing(least), stamp.spacing(most))
        is_narrow = high - low <= widest
        if is_narrow or stamp.chances(rough[rough != 0]) > tuning.Chunks.most_by_chance * rough.size:
            return None
        if self._target.is_bound:
            target = Target("max_error", self._target.value - widest / 2)
        else:
            target = Target("rmse", tuning.Chunks.stamped_rmse * norm / math.sqrt(rough.size))
        return held_in(rough.dtype, target._replace(low=low, high=high, repays_clipping=True))

    def _layer(self, cells: np.ndarray, marks: list[Mark], target: Target, **kind: Any) -> Painted:
        tiles = tiles_of_array(Tile(cells, marks), default_budget())
        container, _ = encode_tiles(tiles, target, Means(self._effort, Progress(), Store()))
        return painted(Layer(box_offset(self._box), container, **kind))
