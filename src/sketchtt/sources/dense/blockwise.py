"""Dense data that is visited block by block."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from sketchtt._support.magnitude import (
    AnyMeasured,
    AnySummary,
    Energy,
    Peak,
    clamp_exponent,
    measure_in_range,
    relative,
)
from sketchtt.arrays import Missing
from sketchtt.linalg.matrices import Matrix
from sketchtt.sketching.data.fibres import FibreSums
from sketchtt.sketching.data.modes import sketch_every_mode
from sketchtt.sketching.grouping import Grouping
from sketchtt.sketching.hashes import Tables
from sketchtt.sketching.hashing import Hashing
from sketchtt.sketching.probe import Probe, probe_hashing
from sketchtt.sketching.sketch import Sketch, contents_of, place_block
from sketchtt.sources.dense.census import GapsFoundError, Watch
from sketchtt.sources.dense.contractions import HalfContractions
from sketchtt.sources.dense.summaries import (
    Projection,
    Residual,
    SampledFibres,
    ScaledWhole,
    Together,
    WidestType,
)
from sketchtt.sources.dense.unfolding import Unfolding
from sketchtt.sources.source import Frames, Source
from sketchtt.train import TensorTrain
from sketchtt.train.cores import Cores
from sketchtt.train.scaling import ldexp

Block = tuple[tuple[int, ...], np.ndarray]
Reader = Callable[[Callable[[], Any]], Any]

# Outside this range, squares in single precision have overflowed or underflowed unless the data was scaled.
_SINGLE_ENERGY = (1e-15, 1e30)


class BlockSource(Source):
    """Dense data. A subclass supplies `blocks`, or `_reduce` if the blocks live elsewhere.

    The first read checks that the data is finite, and settles its units, its energy and its type.
    """

    # The memory order of sketches and projections. That of the data saves a transposition.
    _layout = "C"
    # What counts as a gap, until a read has shown that there is none. Without it, gaps are refused.
    missing: Missing | None = None

    @property
    def energy(self) -> float:
        if self._energy is None:
            self._measure(Energy)
        return super().energy

    @property
    def exponent(self) -> int:
        if self._energy is None:
            self._measure(Energy)
        return self._exponent

    @property
    def block_order(self) -> tuple[int, ...]:
        """The axes from that along which `blocks` move most slowly to the fastest."""
        return tuple(range(len(self.shape)))

    def blocks(self, start: int = 0) -> Iterator[Block]:
        """Yield ``(offset, block)`` for every block from number `start` on, always in the same order.

        A block may have any memory layout, is masked if it declares gaps, and is valid only until the next
        one is requested.
        """
        raise NotImplementedError

    def shows_gaps(self) -> bool:
        """Say whether the data is seen to have gaps without a read."""
        return False

    def reduce(self, empty: Callable[[], AnySummary], blocks: Iterable[Block] | None = None) -> AnySummary:
        """Read the data once and return its summary. `empty` makes a summary of nothing, and pickles."""
        watch = self.reduce_masked(partial(Watch, empty, self.shape, self.missing), blocks)
        if watch.census:
            raise GapsFoundError(watch.census)
        self.missing = None
        return watch.summary

    def reduce_masked(
        self, empty: Callable[[], AnySummary], blocks: Iterable[Block] | None = None
    ) -> AnySummary:
        """Like `reduce`, for a summary that takes blocks with gaps."""
        self.passes += 1
        both = partial(Together, empty, partial(WidestType, self.dtype))
        summary, seen = (self._reduce(both) if blocks is None else self._sum_over(blocks, both)).parts
        self.dtype = seen.dtype
        return summary

    def sketch(
        self, grouping: Grouping, hashings: Sequence[Hashing], may_use_single: bool = False
    ) -> list[np.ndarray]:
        dtype = np.float32 if may_use_single else float
        make = partial(FibreSums, grouping, hashings, dtype=dtype, layout=self._layout)
        return self._fibres(make, may_use_single).matrices()

    def sketch_modes(self, tables: Sequence[Tables], size: int, may_use_single: bool) -> list[np.ndarray]:
        return sketch_every_mode(partial(self.sketch, may_use_single=may_use_single), tables, size)

    def add_to(self, sketch: Sketch, offset: Sequence[int] | None) -> None:
        corner, open_length = place_block(sketch.shape, self.shape, offset)
        contents = contents_of(sketch)
        grouping, hashings = contents.scheme.grouping, contents.scheme.hashings
        fibres = self._fibres(partial(FibreSums, grouping, hashings, open_length=open_length, origin=corner))
        contents.include(fibres, self.dtype, open_length, is_shared=False)

    def unfolding(self, split: int) -> Matrix:
        return Unfolding(self, split)

    def project(self, frames: Frames, dtype: np.dtype) -> np.ndarray:
        return self.reduce(self._projection(frames, dtype)).values

    def project_and_probe(
        self, frames: Frames, dtype: np.dtype, rng: np.random.Generator
    ) -> tuple[np.ndarray, Probe]:
        grouping, hashing = probe_hashing(self.shape, rng)
        makers = self._projection(frames, dtype), partial(FibreSums, grouping, [hashing], self.exponent)
        projection, fibres = self.reduce(partial(Together, *makers)).parts
        return projection.values, self.as_probe(grouping, hashing, fibres.matrices()[0])

    def to_array(self) -> np.ndarray:
        whole = self._measure(partial(ScaledWhole, self.shape, self.double))
        shift = whole.exponent - self.exponent
        return ldexp(whole.values, shift) if shift else whole.values

    def peak(self) -> float:
        return self.reduce(Peak).value

    def sample(self, indices: np.ndarray) -> list[np.ndarray]:
        return self.reduce(self._samples(indices)).by_mode()

    def contractions(self) -> HalfContractions:
        return HalfContractions(self)

    def error(self, cores: Cores) -> float:
        residual = self._measure(partial(Residual, cores, self.exponent))
        return relative(residual.lost, residual.energy)

    def error_of(self, train: TensorTrain) -> float:
        residual = self._measure(partial(Residual, train.cores, 0))
        return relative(residual.lost, residual.energy)

    def _reduce(self, empty: Callable[[], AnySummary]) -> AnySummary:
        return self._sum_over(self.blocks(), empty)

    def _sum_over(self, blocks: Iterable[Block], empty: Callable[[], AnySummary]) -> AnySummary:
        summary = empty()
        self.progress.stage(f"pass {self.passes}", math.prod(self.shape))
        for offset, block in blocks:
            summary.absorb(block, offset, self.workers)
            self.progress.advance(block.size)
        return summary

    def _fibres(self, make: Callable[..., FibreSums], in_single: bool = False) -> FibreSums:
        fibres = self._measure(make, in_single=in_single)
        fibres.rescale(self.exponent)
        return fibres

    def _projection(self, frames: Frames, dtype: np.dtype) -> Callable[[], Projection]:
        scale = 2.0**-self.exponent
        return partial(
            Projection, self.shape, frames, scale, np.promote_types(dtype, self.single), self._layout
        )

    def _samples(self, indices: np.ndarray) -> Callable[[], SampledFibres]:
        return partial(SampledFibres, self.shape, indices, 2.0**-self.exponent, self.double)

    def _measure(
        self, make: Callable[[int], AnyMeasured], read: Reader | None = None, in_single: bool = False
    ) -> AnyMeasured:
        """Read the data into ``make(exponent)``, by `reduce` or another way to `read` it."""
        reader = read or self.reduce
        if self._energy is not None:
            return reader(partial(make, self.exponent))
        summary, exponent = measure_in_range(lambda e: reader(partial(make, e)), partial(self.reduce, Peak))
        self._exponent = clamp_exponent(exponent + math.frexp(summary.energy)[1] // 2)
        self._energy = math.ldexp(summary.energy, 2 * (exponent - self._exponent))
        if in_single and summary.energy and not _SINGLE_ENERGY[0] < summary.energy < _SINGLE_ENERGY[1]:
            return reader(partial(make, self.exponent))
        return summary
