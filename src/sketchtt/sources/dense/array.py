"""Arrays in memory, and the loading of stored data into one."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from sketchtt import tuning
from sketchtt._support.axes import cells_key
from sketchtt._support.magnitude import AnyMeasured, squared_norm
from sketchtt._support.pieces import is_ready, readable, runs_as_fortran
from sketchtt._support.tiling import box_offset, storage_order, tile
from sketchtt.arrays import Missing
from sketchtt.linalg.matrices import ArrayMatrix, Matrix
from sketchtt.linalg.short_side import ShortSide
from sketchtt.sources.dense.blockwise import Block, BlockSource
from sketchtt.sources.dense.source import Unfolding
from sketchtt.sources.dense.summaries import ShortSideSum, Whole
from sketchtt.sources.facts import Survey
from sketchtt.sources.source import Reading, Source
from sketchtt.sources.units import Units

# The progress bar moves once a block.
_BLOCK_CELLS = 1 << 27
# Below this size, threads do not speed up a sum of squares.
_SERIAL_CELLS = 1 << 18
# Data that the kernels cannot read as it stands is copied in blocks of this size.
_COPIED_CELLS = 1 << 21


class ArraySource(BlockSource):
    """An array of any numeric type and layout, which is neither copied nor changed."""

    def __init__(
        self,
        array: np.ndarray,
        reading: Reading | None = None,
        missing: Missing | None = None,
        units: Units | None = None,
    ) -> None:
        may_have_gaps = missing or isinstance(array, np.ma.MaskedArray)
        super().__init__(array.shape, array.dtype, reading, missing if may_have_gaps else None, units)
        self._array = array
        self.layout = "F" if runs_as_fortran(array) else "C"

    def blocks(self, start: int = 0) -> Iterator[Block]:
        return iter(self._cut(_BLOCK_CELLS)[start:])

    def sample(self, indices: np.ndarray) -> list[np.ndarray]:
        # Only the sampled cells are touched, which is no pass.
        fibres = self._samples(indices)()
        fibres.absorb(self._array, (0,) * len(self.shape), self.workers)
        return fibres.by_mode()

    def load(self) -> Source:
        self.reading.passes += 1
        return ArraySource(self._array, Reading(self.workers, self.reading.progress), self.missing)

    def cells(self) -> np.ndarray:
        """Return the data in its own units, contiguous and in a type that the kernels read."""
        array = np.asarray(self._array)
        return array if is_ready(array) else readable(array, self.layout == "F")

    def exponent_given(self, energy: float) -> int:
        """Return the exponent of the units. The `energy` that a solver found in `cells` spares a survey."""
        self._survey = self._survey or Survey(0, energy, self.dtype)
        return self._survey.exponent

    def unfolding(self, split: int) -> Matrix:
        return _ArrayUnfolding(self, split)

    def short_side(self, modes: range, dtype: np.dtype | None) -> ShortSide:
        """Return the Gram matrix of the leading or trailing `modes` in `dtype`, or else their factor."""
        whole = [length if k in modes else 1 for k, length in enumerate(self.shape)]
        blocks = self._cut(_BLOCK_CELLS if is_ready(self._array) else _COPIED_CELLS, whole)
        summary = self._measure(partial(ShortSideSum, modes, dtype), dtype == self.single, blocks)
        return summary.in_units(self._exponent)

    def sampled_energies(self, split: int) -> np.ndarray | None:
        # The same cells every time, since they only guide the choice of a method.
        rng, halves = np.random.default_rng(0), (self.shape[:split], self.shape[split:])
        side, counts = tuning.Costs.sampled_side, [math.prod(half) for half in halves]
        rows, columns = (
            np.unravel_index(rng.choice(count, min(count, side * (1 + (count > other))), replace=False), half)
            for half, count, other in zip(halves, counts, counts[::-1], strict=True)
        )
        key = cells_key([*(index[:, None] for index in rows), *columns], self.shape)
        sample = np.asarray(self._array)[key].astype(self.double)
        peak = float(np.abs(sample).max())
        if not 0 < peak < math.inf:
            return None
        energies = np.linalg.svd(sample / peak, compute_uv=False) ** 2
        return energies / energies.sum()

    def _cut(self, most_cells: int, whole: list[int] | None = None) -> list[Block]:
        if self._array.size <= most_cells:
            return [((0,) * len(self.shape), self._array)]
        boxes = tile(self.shape, most_cells, storage_order(self._array), whole)
        return [(box_offset(box), self._array[box]) for box in boxes]


class _ArrayUnfolding(Unfolding):
    has_gram = True
    _source: ArraySource

    def gram(self, dtype: np.dtype) -> np.ndarray:
        split = len(self._rows)
        if self.is_wide:
            return self._source.short_side(range(split), dtype).square
        return self._source.short_side(range(split, len(self._source.shape)), dtype).square.conj()


class Intermediate(ArraySource):
    """An array that we have made, and that is therefore finite, in range and of a floating type."""

    def __init__(self, array: np.ndarray, workers: int, units: Units | None = None) -> None:
        array = array if array.flags.f_contiguous else np.ascontiguousarray(array)
        super().__init__(array, Reading(workers), None, units)

    @property
    def survey(self) -> Survey:
        if self._survey is None and self.dtype == self.double and self._array.size < _SERIAL_CELLS:
            self._survey = Survey(0, squared_norm(self._array), self.dtype)
        return super().survey

    def unfolding(self, split: int) -> Matrix:
        if not self._array.flags.c_contiguous and len(self.shape) > 2:
            return super().unfolding(split)
        matrix = self._array.reshape(math.prod(self.shape[:split]), -1)
        return ArrayMatrix(matrix, self.energy, self.workers)

    @property
    def _exponent(self) -> int:
        return 0

    def _measure(
        self, make: Callable[[int], AnyMeasured], in_single: bool = False, blocks: list[Block] | None = None
    ) -> AnyMeasured:
        summary = self.reduce_masked(partial(make, 0), blocks)
        self._survey = self._survey or Survey(0, summary.energy, self.dtype)
        return summary


class StoredSource(BlockSource):
    """Dense data that lies outside memory and can be read again."""

    def load(self) -> Source:
        read = self.reduce if self.missing is None else self.reduce_masked
        whole = read(partial(Whole, self.shape, self.dtype))
        values = whole.values if whole.mask is np.ma.nomask else np.ma.array(whole.values, mask=whole.mask)
        return ArraySource(values, Reading(self.workers, self.reading.progress), self.missing)
