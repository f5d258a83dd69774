"""Dense data with gaps, which are filled in as each block is read."""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from sketchtt import tuning
from sketchtt._support.magnitude import AnySummary, Energy
from sketchtt.arrays import Missing
from sketchtt.sources.dense.blockwise import BlockSource
from sketchtt.sources.dense.filling import Filling, working_type
from sketchtt.sources.dense.source import DenseSource
from sketchtt.sources.dense.summaries import Frames
from sketchtt.sources.gaps.boxes import GapBoxes
from sketchtt.sources.gaps.entries import KnownEntries
from sketchtt.sources.gaps.loaded import LoadedGaps
from sketchtt.sources.gaps.summaries import KnownList, KnownWhole
from sketchtt.sources.source import Filled, Incomplete, Reading, Source
from sketchtt.sparse_tensor import SparseTensor
from sketchtt.train.cores import Cores


class DenseGaps(Incomplete):
    """The known cells of a source whose survey has found gaps. That source has zeros in them."""

    def __init__(self, zero_filled: BlockSource) -> None:
        assert zero_filled.missing is not None
        super().__init__(zero_filled.shape, zero_filled.dtype, zero_filled.reading, zero_filled.survey)
        self.zero_filled, self._missing = zero_filled, zero_filled.missing
        self._scale = 2.0**-self.survey.exponent

    @cached_property
    def gap_boxes(self) -> GapBoxes:
        """Where the gaps are, without a read."""
        memory = self.reading.memory or 0
        fewest, most = tuning.Refill.box_cells
        cells = memory // (4 * self.workers * (self.single.itemsize + 1))
        return GapBoxes(self.gaps.where, min(most, max(fewest, cells)), memory // 8)

    def read_known(self, empty: Callable[[Missing, float], AnySummary]) -> AnySummary:
        """Read the data once, into a summary that is told the gaps and the factor to this source's units."""
        return self.zero_filled.reduce_masked(partial(empty, self._missing, self._scale))

    def read_filled(self, empty: Callable[[], Any], cores: Cores) -> Filling:
        """Read the data once, in this source's units and with a train in its gaps."""
        return self.read_known(partial(Filling, empty, cores=cores))

    def filled(self, cores: Cores) -> Filled:
        source = _FilledBlocks(self, cores)
        return Filled(source, lambda: source.lost)

    def squared_error(self, cores: Cores) -> float:
        return self.read_filled(Energy, cores).lost

    def peak(self) -> float | None:
        return self.zero_filled.peak()

    def load(self) -> Source:
        dtype, layout = working_type(self.dtype), self.zero_filled.layout
        whole = self.read_known(partial(KnownWhole, self.shape, dtype, layout))
        return LoadedGaps(whole.cells, whole.gaps, self, self.constant(), self.energy)

    def known_entries(self) -> KnownEntries:
        """Return the known cells as a list of entries."""
        return KnownEntries(known_tensor(self.zero_filled), Reading(self.workers), self.units)

    def projected(self, basis: np.ndarray, mode: int) -> LoadedGaps:
        """Return the data in memory, with one of the gaps' constant modes in an orthonormal basis."""
        assert self.gaps.constant_modes
        frames = Frames(right=basis.conj()) if mode else Frames(left=basis.conj())
        cells = self.zero_filled.project(frames, self.double)
        gaps = np.empty_like(cells, bool)
        gaps[...] = ~self.gaps.constant_modes[mode]
        constant = self.constant()
        constant[mode] = basis.conj().T @ constant[mode]
        return LoadedGaps(cells, gaps, self, constant)


def known_tensor(source: BlockSource) -> SparseTensor:
    """Read the cells that are not gaps into a list."""
    found = source.reduce_masked(partial(KnownList, source.missing or Missing()))
    return SparseTensor(np.hstack(found.coords), np.concatenate(found.values), source.shape)


class _FilledBlocks(DenseSource):
    """The blocks of `origin`, in its units, with a train in their gaps."""

    def __init__(self, origin: DenseGaps, cores: Cores) -> None:
        super().__init__(origin.shape, origin.dtype, origin.reading, units=origin.units)
        self.layout, self._origin, self._cores = origin.zero_filled.layout, origin, cores
        self.lost = math.nan

    def reduce(self, empty: Callable[[], AnySummary]) -> AnySummary:
        filling = self._origin.read_filled(empty, self._cores)
        self.lost = filling.lost
        return filling.summary
