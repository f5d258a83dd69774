"""Which known cells to hide, so that predicting them is as hard as predicting the gaps.

Where gaps lie together, as clouds do, a single hidden cell would be given away by its neighbours. So cells
are hidden in boxes of about the gaps' own size.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from sketchtt import tuning
from sketchtt._support.axes import cells_key
from sketchtt.sources.facts import Gaps
from sketchtt.sources.sparse.prefix_tree import PrefixTree
from sketchtt.train.cores import Cores


class Hidden(NamedTuple):
    """The numbers of some entries, and for each the number of its box among theirs."""

    entries: np.ndarray
    boxes: np.ndarray


class HeldCells(NamedTuple):
    """Cells that a fit does not see. Those of one box are not independent."""

    tree: PrefixTree
    values: np.ndarray
    weights: np.ndarray
    boxes: np.ndarray

    @property
    def mean_square(self) -> float:
        return float(np.average(np.abs(self.values) ** 2, weights=self.weights))

    def losses(self, cores: Cores) -> np.ndarray:
        """Return the weighted squared error of each box."""
        return np.bincount(self.boxes, self.weights * np.abs(self.values - self.tree.evaluate(cores)) ** 2)


def held_entries(
    coords: Sequence[np.ndarray], shape: Sequence[int], gaps: Gaps, rng: np.random.Generator
) -> list[Hidden]:
    """Return the entries to hide, for each fold. No slice loses all its entries."""
    count, steps = len(coords[0]), rng.integers(1 << 64, size=len(shape), dtype=np.uint64)

    def keys_of(cells: Sequence[np.ndarray]) -> np.ndarray:
        # A linear index would overflow; this one does so harmlessly.
        return np.asarray(
            sum(step * index.astype(np.uint64) for step, index in zip(steps, cells, strict=True))
        )

    def is_known(cells: np.ndarray, mode: int, lag: int) -> np.ndarray:
        wanted = probe_keys[cells] + steps[mode : mode + 1] * np.uint64(lag)
        return keys[np.searchsorted(keys[:-1], wanted)] == wanted

    keys, chosen = keys_of(coords), rng.integers(count, size=tuning.Holdout.probes)
    probe_keys, keys = keys[chosen], np.sort(keys)
    sides = _box_sides(shape, gaps, [index[chosen] for index in coords], is_known)
    boxes = np.arange(count)
    if max(sides) > 1:
        corners = keys_of([index // side for index, side in zip(coords, sides, strict=True)])
        boxes = np.unique(corners, return_inverse=True)[1]
    total = int(boxes.max()) + 1
    each = _boxes_to_hold(total, count)
    wanted = max(tuning.Holdout.enough_boxes, tuning.Holdout.fewest_cells * total // count)
    folds = min(tuning.Holdout.most_folds, total // each, -(-wanted // each))
    fold_of = np.full(total, -1, np.int8)
    fold_of[rng.choice(total, folds * each, replace=False)] = np.arange(folds * each) % folds
    sizes, fold_of = [np.bincount(index) for index in coords], fold_of[boxes]
    found = []
    for fold in range(folds):
        held = np.flatnonzero(fold_of == fold)
        for index, size in zip(coords, sizes, strict=True):
            held = held[np.bincount(index[held])[index[held]] < size[index[held]]]
        found.append(held)
    return [Hidden(held, np.unique(boxes[held], return_inverse=True)[1]) for held in found if len(held)]


def held_cells(mask: np.ndarray, gaps: Gaps, rng: np.random.Generator) -> np.ndarray:
    """Return the sorted coordinates of the cells to hide, among those where `mask` is false."""
    shape, lengths = mask.shape, np.array(mask.shape)[:, None]

    def is_known(cells: np.ndarray, mode: int, lag: int) -> np.ndarray:
        return ~mask[cells_key(probes[:, cells] + lag * (np.arange(mask.ndim) == mode)[:, None], shape)]

    probes = rng.integers(lengths, size=(mask.ndim, tuning.Holdout.probes * mask.size // gaps.known))
    probes = probes[:, ~mask[cells_key(probes, shape)]]
    sides = _box_sides(shape, gaps, probes, is_known)
    grid = [-(-length // side) for length, side in zip(shape, sides, strict=True)]
    boxes = rng.choice(math.prod(grid), _boxes_to_hold(math.prod(grid), gaps.known), replace=False)
    is_held = np.zeros(grid, bool)
    is_held.reshape(-1)[boxes] = True
    for mode in np.flatnonzero(np.array(sides) > 1):
        is_held = is_held.take(np.arange(shape[mode]) // sides[mode], axis=mode)
    return np.array(np.nonzero(is_held & ~mask), np.int32)


def _boxes_to_hold(boxes: int, known: int) -> int:
    enough = max(tuning.Holdout.enough_boxes, tuning.Holdout.enough_cells * boxes // known)
    return min(enough, math.ceil(tuning.Holdout.share * boxes))


def _box_sides(
    shape: Sequence[int],
    gaps: Gaps,
    probes: Sequence[np.ndarray] | np.ndarray,
    is_known: Callable[[np.ndarray, int, int], np.ndarray],
) -> list[int]:
    """Measure how far along each mode a known cell makes it likely that another is known.

    `is_known` looks up the cells that lie a lag beyond some of the `probes`, which are known cells.
    """
    share, sides = gaps.share, []
    for mode, (length, empty) in enumerate(zip(shape, gaps.empty_slices, strict=True)):
        lag = 1
        while lag < length:
            reached = probes[mode].astype(np.int64) + lag
            cells = np.flatnonzero((reached < length) & ~np.isin(reached, empty))
            chance = share + tuning.Holdout.least_correlation * (1 - share)
            if len(cells) and is_known(cells, mode, lag).mean() <= chance:
                break
            lag = math.ceil(1.4 * lag)
        sides.append(min(length, 1 + tuning.Holdout.box_per_reach * (lag - 1)))

    def is_too_large() -> bool:
        """Few boxes would judge by chance, and nothing can predict a whole slice."""
        is_slice = sum(side < length for side, length in zip(sides, shape, strict=True)) < 2
        return is_slice or gaps.known / math.prod(sides) < tuning.Holdout.enough_boxes * share

    # Whole fibres are cut last.
    while max(sides) > 1 and is_too_large():
        mode = max(range(len(sides)), key=lambda k: (1 < sides[k] < shape[k], sides[k]))
        sides[mode] = -(-sides[mode] // 2)
    return sides
