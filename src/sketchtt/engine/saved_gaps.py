"""A saved train as an input, whose goal and errors are over the cells that its data knew."""

import math
from collections.abc import Iterator

import numpy as np

from sketchtt._support.tiling import tile
from sketchtt.target import Target
from sketchtt.train import TensorTrain
from sketchtt.train.expansion import entries
from sketchtt.train.gaps.gap_map import GapMap, places_of
from sketchtt.train.scaling import frobenius

_BLOCK_CELLS = 1 << 22


class SavedGaps:
    """The values of `train` outside its `gaps`."""

    def __init__(self, train: TensorTrain, gaps: GapMap) -> None:
        self._gaps, self._train = gaps, _in_double(train)
        self._norm, self._count = self._measure(self._train)

    def for_all_cells(self, target: Target) -> Target:
        """Return a target for the whole train that keeps `target`, even if no error falls in the gaps."""
        if target.measure == "rmse":
            return target._replace(value=target.value * math.sqrt(self._count / self._train.size))
        return (
            target._replace(value=target.value * min(self._norm / self._train.norm(), 1))
            if self._norm
            else target
        )

    def errors(self, other: TensorTrain) -> tuple[float, float]:
        """Return the relative error and the RMSE of `other`."""
        lost, _ = self._measure(self._train - _in_double(other))
        relative = lost / self._norm if self._norm else math.inf if lost else 0.0
        return relative, lost * math.exp(-math.log(max(self._count, 1)) / 2)

    def _measure(self, train: TensorTrain) -> tuple[float, int]:
        """Return the norm of the known cells, and their number. Lists of cells spare the expansion."""
        places = places_of(self._gaps)
        if places.boxes.size:
            return _norm_and_count(train[box][~places.mask(box)] for box in tile(train.shape, _BLOCK_CELLS))
        norm, count = _norm_and_count(iter([entries(train.cores, list(places.cells))]))
        if places.are_known:
            return norm, count
        whole = train.norm()
        return math.sqrt(max(whole - norm, 0)) * math.sqrt(whole + norm), train.size - count


def _in_double(train: TensorTrain) -> TensorTrain:
    return train.astype(np.promote_types(train.dtype, float))


def _norm_and_count(parts: Iterator[np.ndarray]) -> tuple[float, int]:
    sizes = [(frobenius(part), part.size) for part in parts if part.size]
    return math.hypot(*(size for size, _ in sizes)), sum(count for _, count in sizes)
