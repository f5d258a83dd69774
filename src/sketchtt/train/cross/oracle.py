"""The user's function, behind a cache, a budget and checks on what it returns."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from sketchtt._kernels.cell_table import CellTable
from sketchtt._support.progress import Progress
from sketchtt.train.cores import core_type

# The most indices in one call, which bounds the temporary arrays of the function.
_BATCH_INDICES = 1 << 20
# An error of this many roundings may be the function's own noise.
_NEAR_NOISE = 300


class BudgetSpentError(Exception):
    """The cells that were asked for would exceed the budget. None of them was evaluated."""


class Oracle:
    """Gives the values at cells, in double precision, and never asks `function` twice for one."""

    def __init__(
        self, function: Callable[[np.ndarray], Any], shape: tuple[int, ...], budget: int, progress: Progress
    ) -> None:
        self.shape, self.budget = shape, budget
        # The type of core that holds what the function has returned. This one is below all others.
        self.dtype = np.dtype(np.float32)
        # The relative size of their rounding.
        self.precision = float(np.finfo(self.dtype).eps)
        # The largest magnitude so far, and its cell as a column.
        self.peak, self.peak_cell = 0.0, np.zeros((len(shape), 1), np.intp)
        # The root of the share of the tensor that one cell is, or the least that can be squared.
        self.cell_weight = 1 / math.sqrt(min(math.prod(shape), 10**300))
        self._function, self._progress = function, progress
        self._table, self._values = CellTable(shape), np.empty(4096)

    @property
    def calls(self) -> int:
        """The number of cells evaluated."""
        return int(self._table.count)

    @property
    def rounding(self) -> float:
        """The relative error that rounding gives a product with a factor for each mode."""
        return self.precision * math.sqrt(len(self.shape))

    @property
    def noise(self) -> float:
        """The relative error below which the function's own rounding may be all that is left."""
        return _NEAR_NOISE * self.rounding

    def __call__(self, cells: np.ndarray) -> np.ndarray:
        """Return the values at the columns of `cells`, which is C-contiguous."""
        known, numbers, firsts = (
            self.calls,
            np.empty(cells.shape[1], np.intp),
            np.empty(cells.shape[1], np.intp),
        )
        count = self._table.add(cells, numbers, firsts)
        if known + count > self.budget:
            self._table.keep_first(known)
            raise BudgetSpentError
        if known + count > len(self._values):
            self._values = np.concatenate([self._values, np.empty(known + count)])
        step = max(1, _BATCH_INDICES // len(cells))
        for start in range(0, count, step):
            values = self._evaluate(cells, firsts[start : min(start + step, count)])
            self._values[known + start : known + start + len(values)] = values
            self._progress.advance(len(values))
        if count:
            magnitudes = np.abs(self._values[known : known + count])
            if magnitudes[top := magnitudes.argmax()] > self.peak:
                self.peak, self.peak_cell = float(magnitudes[top]), cells.take([firsts[top]], axis=1)
        return self._values.take(numbers)

    def _evaluate(self, cells: np.ndarray, columns: np.ndarray) -> np.ndarray:
        # The function gets a copy, which it may keep or change.
        result = self._function(cells.take(columns, axis=1))
        values = np.asarray(result)
        if values.shape != columns.shape:
            raise ValueError(
                f"the function must return {len(columns)} values for indices of shape "
                f"{(len(cells), len(columns))}, one for each column, but it returned "
                f"{'None' if result is None else f'shape {values.shape}'}; "
                f"the first cell was {tuple(cells[:, columns[0]].tolist())}"
            )
        if values.dtype != self.dtype:
            self._widen(values.dtype)
        is_usable = np.isfinite(values)
        if isinstance(result, np.ma.MaskedArray):
            is_usable &= ~np.ma.getmaskarray(result)
        if not is_usable.all():
            first = int(is_usable.argmin())
            raise ValueError(
                f"the function returned {'a masked value' if np.isfinite(values[first]) else values[first]} "
                f"at the cell {tuple(cells[:, columns[first]].tolist())}; its values must be finite"
            )
        return values

    def _widen(self, dtype: np.dtype) -> None:
        if dtype.kind not in "biufc":
            raise TypeError(f"the function must return real or complex numbers, not {dtype}")
        self.dtype = core_type(self.dtype, core_type(dtype))
        self.precision = float(np.finfo(self.dtype).eps)
        if dtype.kind == "c" and self._values.dtype.kind != "c":
            with np.errstate(invalid="ignore"):
                self._values = self._values.astype(complex)
