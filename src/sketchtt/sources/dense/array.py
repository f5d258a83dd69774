"""Arrays in memory, and the loading of stored data into one."""

import math
from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from typing import Any

import numpy as np

from sketchtt import tuning
from sketchtt._support.axes import cells_key
from sketchtt._support.magnitude import AnyMeasured, exponent_near, squared_norm
from sketchtt._support.pieces import is_ready, readable, runs_as_fortran
from sketchtt._support.tiling import box_offset, storage_order, tile
from sketchtt.arrays import Missing
from sketchtt.linalg.eigen import eigenspectrum
from sketchtt.linalg.matrices import ArrayMatrix, Matrix
from sketchtt.linalg.products import gram_and_energy
from sketchtt.linalg.short_side import Gram, ShortSide
from sketchtt.sources.dense.blockwise import SINGLE_ENERGY, Block, BlockSource
from sketchtt.sources.dense.source import Unfolding
from sketchtt.sources.dense.summaries import Frames, Projection, ShortSideSum, Whole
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

    def project(self, frames: Frames, dtype: np.dtype) -> np.ndarray:
        if self.is_surveyed or (frames.left is None and frames.right is None):
            return super().project(frames, dtype)
        dtype = np.promote_types(dtype, self.single)

        def empty(exponent: int) -> Projection:
            return Projection(self.shape, frames, 2.0**-exponent, dtype, self.layout, measures=True)

        with np.errstate(over="ignore", invalid="ignore"):
            projection = self._measure(empty, dtype == self.single)
        projection.values *= 2.0**-self._exponent / projection.scale
        return projection.values

    def short_side(self, modes: range, dtype: np.dtype | None) -> ShortSide:
        """Return the Gram matrix of the leading or trailing `modes` in `dtype`, or else their factor."""
        whole = [length if k in modes else 1 for k, length in enumerate(self.shape)]
        blocks = self._cut(_BLOCK_CELLS if is_ready(self._array) else _COPIED_CELLS, whole)
        summary = self._measure(partial(ShortSideSum, modes, dtype), dtype == self.single, blocks)
        return summary.in_units(self._exponent)

    def sampled_gram(self, modes: range, count: int, dtype: np.dtype) -> Gram | None:
        """Return, with no read, about the Gram matrix of the leading or trailing `modes` over its trace.

        It is that of `count` fibres. ``None`` stands for a sample that shows nothing.
        """
        array, side = np.asarray(self._array), math.prod(self.shape[modes.start : modes.stop])
        chosen, is_leading = _scattered(array.size // side, count), modes.start == 0
        if array.flags.c_contiguous:
            stored = array.reshape((side, -1) if is_leading else (-1, side)).take(chosen, int(is_leading))
        else:
            index = np.unravel_index(chosen, self.shape[: modes.start] + self.shape[modes.stop :])
            key: Any = (..., *index) if is_leading else index
            stored = array[key]
        return _unit_gram(
            stored.reshape(side, -1) if is_leading else stored.reshape(-1, side).T, dtype, self.workers
        )

    def sampled_energies(self, split: int) -> np.ndarray | None:
        array, rows = np.asarray(self._array), math.prod(self.shape[:split])
        side, columns = tuning.Costs.sampled_side, array.size // rows
        tops = _scattered(rows, side * (1 + (rows > columns)))[:, None]
        places = tops * columns + _scattered(columns, side * (1 + (columns >= rows)))
        if array.flags.c_contiguous:
            sample = array.reshape(-1)[places]
        else:
            sample = array[cells_key(np.unravel_index(places, self.shape), self.shape)]
        gram = _unit_gram(sample if len(sample) <= sample.shape[1] else sample.T, self.double, 1)
        return None if gram is None else eigenspectrum(gram.square).energies

    def _cut(self, most_cells: int, whole: list[int] | None = None) -> list[Block]:
        if self._array.size <= most_cells:
            return [((0,) * len(self.shape), self._array)]
        boxes = tile(self.shape, most_cells, storage_order(self._array), whole)
        return [(box_offset(box), self._array[box]) for box in boxes]


@lru_cache(maxsize=64)
def _scattered(length: int, count: int) -> np.ndarray:
    """Return an index in each of up to `count` equal stretches. They are the same every time."""
    edges = np.arange(min(length, count) + 1) * length // min(length, count)
    return np.random.default_rng(count).integers(edges[:-1], edges[1:])


def _unit_gram(sample: np.ndarray, dtype: np.dtype, workers: int) -> Gram | None:
    """Return the Gram matrix over its trace, unless that is zero or not finite."""
    sample = sample if is_ready(sample) else readable(sample)
    gram, energy = gram_and_energy(sample, 1.0, dtype, workers)
    if not SINGLE_ENERGY[0] < energy < SINGLE_ENERGY[1]:
        if not 0 < (peak := float(np.abs(sample).max())) < math.inf:
            return None
        gram, energy = gram_and_energy(sample, 2.0 ** -exponent_near(peak), dtype, workers)
    return Gram(gram / energy)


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

    def project(self, frames: Frames, dtype: np.dtype) -> np.ndarray:
        projection = Projection(self.shape, frames, 1.0, np.promote_types(dtype, self.single), self.layout)
        projection.absorb(self._array, (0,) * len(self.shape), self.workers)
        return projection.values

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
