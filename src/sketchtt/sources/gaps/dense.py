"""Dense data with gaps, which are filled in as each block is read."""

import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np

from sketchtt._support.magnitude import AnyMeasured, AnySummary, Energy, relative
from sketchtt.arrays import Missing
from sketchtt.sources.dense.blockwise import Block, BlockSource, Reader
from sketchtt.sources.dense.census import Census, working_type
from sketchtt.sources.gaps.entries import KnownEntries
from sketchtt.sources.gaps.loaded import LoadedGaps
from sketchtt.sources.gaps.summaries import Filling, KnownList, KnownWhole
from sketchtt.sources.source import Filled, Frames, Gaps, Source
from sketchtt.sparse_tensor import SparseTensor
from sketchtt.train import TensorTrain
from sketchtt.train.cores import Cores
from sketchtt.train.gaps.gap_map import GapMap
from sketchtt.train.scaling import in_units


class DenseGaps(BlockSource):
    """The known cells of `base`. Read as it stands, it has zeros in its gaps.

    A `census` that has seen every cell saves the first read.
    """

    gaps: Gaps

    def __init__(self, base: BlockSource, missing: Missing, census: Census | None = None) -> None:
        super().__init__(base.shape, base.dtype)
        self.kind, self._layout, self.passes = base.kind, base._layout, base.passes
        self.memory, self.workers, self.progress = base.memory, base.workers, base.progress
        self._base, self._missing = base, missing
        taken = [census] if census and census.cells == math.prod(self.shape) else []
        census = self._measure(
            partial(Census, self.shape, missing), lambda empty: taken.pop() if taken else self.read(empty)
        )
        mean = census.total * 2.0 ** (census.exponent - self.exponent) / max(1, census.known)
        self._known_fibres = {
            k: seen
            for k, seen in sorted(census.fibres.items())
            if np.count_nonzero(seen) * self.shape[k] == census.known
        }
        empty_slices = [np.flatnonzero(~seen) for seen in census.slices]
        where = GapMap(self.shape, census.boxes.places())
        self.gaps = Gaps(census.known, mean, empty_slices, where, tuple(self._known_fibres))

    def read(self, empty: Callable[[], AnySummary]) -> AnySummary:
        """Read the data once into a summary that takes blocks with gaps."""
        summary = self._base.reduce_masked(empty)
        self.passes, self.dtype = self._base.passes, np.promote_types(self.dtype, self._base.dtype)
        return summary

    def read_filled(self, empty: Callable[[], Any], cores: Cores) -> Filling:
        """Read the data once, in this source's units and with a train in its gaps."""
        return self.read(partial(Filling, empty, self._missing, 2.0**-self.exponent, cores))

    def reduce(self, empty: Callable[[], AnySummary], blocks: Iterable[Block] | None = None) -> AnySummary:
        return self.read(partial(Filling, empty, self._missing, 1.0, None)).summary

    def filled(self, cores: Cores) -> Filled:
        source = _FilledBlocks(self, cores)
        return Filled(source, lambda: source.lost)

    def squared_error(self, cores: Cores) -> float:
        return self.read_filled(Energy, cores).lost

    def error(self, cores: Cores) -> float:
        return relative(self.squared_error(cores), self.energy)

    def error_of(self, train: TensorTrain) -> float:
        return self.error(in_units(train.cores, self.exponent, self.double))

    def load(self) -> Source:
        dtype, scale = working_type(self.dtype), 2.0**-self.exponent
        whole = self.read(partial(KnownWhole, self.shape, dtype, self._layout, self._missing, scale))
        return LoadedGaps(whole.cells, whole.gaps, self, self.constant(), self.energy)

    def known_entries(self) -> Source:
        found = self.read(partial(KnownList, self._missing))
        tensor = SparseTensor(np.hstack(found.coords), np.concatenate(found.values), self.shape)
        entries = KnownEntries(tensor, self.workers, self.exponent)
        entries.dtype = self.dtype
        return entries

    def projected(self, basis: np.ndarray, mode: int) -> Source:
        frames = Frames(right=basis.conj()) if mode else Frames(left=basis.conj())
        cells = self.project(frames, self.double)
        gaps = np.empty_like(cells, bool)
        gaps[...] = ~self._known_fibres[mode]
        constant = self.constant()
        constant[mode] = basis.conj().T @ constant[mode]
        return LoadedGaps(cells, gaps, self, constant)


class _FilledBlocks(BlockSource):
    """The blocks of `origin`, in its units, with a train in their gaps."""

    def __init__(self, origin: DenseGaps, cores: Cores) -> None:
        super().__init__(origin.shape, origin.dtype)
        self.kind, self._layout = origin.kind, origin._layout
        self.memory, self.workers = origin.memory, origin.workers
        self._origin, self._cores = origin, cores
        self.lost = math.nan

    @property
    def exponent(self) -> int:
        return 0

    def root_mean_square(self, energy: float) -> float:
        return self._origin.root_mean_square(energy)

    def reduce(self, empty: Callable[[], AnySummary], blocks: Iterable[Block] | None = None) -> AnySummary:
        filling = self._origin.read_filled(empty, self._cores)
        self.lost = filling.lost
        return filling.summary

    def _measure(
        self, make: Callable[[int], AnyMeasured], read: Reader | None = None, in_single: bool = False
    ) -> AnyMeasured:
        summary = self.reduce(partial(make, 0))
        self._energy = summary.energy
        return summary
