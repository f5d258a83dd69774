"""A user's dense data, which may have gaps and any magnitude."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial

import numpy as np

from sketchtt._support.magnitude import (
    AnyMeasured,
    AnySummary,
    Peak,
    clamp_exponent,
    measure_in_range,
)
from sketchtt._support.tiling import Box, box_offset, overlap
from sketchtt.arrays import Missing
from sketchtt.sketching.data.fibres import FibreSums
from sketchtt.sketching.sketch import Sketch, contents_of, place_block
from sketchtt.sources.dense.filling import Filling
from sketchtt.sources.dense.source import DenseSource
from sketchtt.sources.dense.surveying import Surveyor
from sketchtt.sources.facts import Survey
from sketchtt.sources.source import Reading
from sketchtt.sources.units import Units

Block = tuple[tuple[int, ...], np.ndarray]

# Outside this range, squares in single precision have overflowed or underflowed unless the data was scaled.
SINGLE_ENERGY = (1e-15, 1e30)


class BlockSource(DenseSource):
    """A subclass supplies `blocks`. The first read checks that the data is finite, and makes the survey.

    The data reads as zeros in its gaps, which are its masked cells and those that are `missing`. If that is
    ``None``, they are refused.
    """

    def __init__(
        self,
        shape: tuple[int, ...],
        dtype: np.dtype,
        reading: Reading | None,
        missing: Missing | None,
        units: Units | None = None,
    ) -> None:
        super().__init__(shape, dtype, reading, units=units)
        self.missing = missing

    @property
    def block_order(self) -> tuple[int, ...]:
        """The axes from that along which `blocks` move most slowly to the fastest."""
        return tuple(range(len(self.shape)))

    @abstractmethod
    def blocks(self, start: int = 0) -> Iterator[Block]:
        """Yield ``(offset, block)`` for every block from number `start` on, always in the same order.

        A block may have any memory layout, is masked if it declares gaps, and is valid only until the next
        one is requested.
        """

    def blocks_in(self, box: Box) -> Iterator[Block]:
        """Yield the parts of the blocks that lie in `box`."""
        for offset, block in self._blocks_near(box):
            if (part := overlap(box, offset, block.shape)) is not None:
                own = (slice(side.start - at, side.stop - at) for side, at in zip(part, offset, strict=True))
                yield box_offset(part), block[tuple(own)]
            del block

    def _blocks_near(self, box: Box) -> Iterator[Block]:
        """Yield blocks that cover `box`. A subclass may leave out some of the others."""
        return self.blocks()

    def reduce(self, empty: Callable[[], AnySummary], blocks: Iterable[Block] | None = None) -> AnySummary:
        if self.missing is not None and self.survey.gaps:
            return self.reduce_masked(partial(Filling, empty, self.missing, 1.0, None), blocks).summary
        return self.reduce_masked(partial(Surveyor, empty, self.shape), blocks).summary

    def reduce_masked(
        self, empty: Callable[[], AnySummary], blocks: Iterable[Block] | None = None
    ) -> AnySummary:
        """Like `reduce`, for a summary that takes blocks with gaps. `blocks` may cut the data another way."""
        summary = empty()
        self.reading.begin(math.prod(self.shape))
        for offset, block in blocks or self.blocks():
            summary.absorb(block, offset, self.workers)
            self.reading.progress.advance(block.size)
        return summary

    def add_to(self, sketch: Sketch, offset: Sequence[int] | None) -> None:
        """Add the data, in its own units, to `sketch`, with its first cell at `offset`."""
        corner, open_length = place_block(sketch.shape, self.shape, offset)
        contents = contents_of(sketch)
        grouping, hashings = contents.scheme.grouping, contents.scheme.hashings
        fibres = self._fibres(partial(FibreSums, grouping, hashings, open_length=open_length, origin=corner))
        contents.include(fibres, self.dtype, open_length, is_shared=False)

    def peak(self) -> float | None:
        return self._peak().value

    def _peak(self) -> Peak:
        if self.missing is None:
            return self.reduce(Peak)
        return self.reduce_masked(partial(Filling, Peak, self.missing, 1.0, None)).summary

    @property
    def _exponent(self) -> int:
        return self.survey.exponent

    def _measure(
        self, make: Callable[[int], AnyMeasured], in_single: bool = False, blocks: list[Block] | None = None
    ) -> AnyMeasured:
        if self._survey is not None:
            return self.reduce(partial(make, self._exponent), blocks)

        def read(make: Callable[[int], AnyMeasured], exponent: int) -> Surveyor:
            surveyor = partial(Surveyor, partial(make, exponent), self.shape, self.missing, exponent)
            seen = self.reduce_masked(surveyor, blocks)
            return self.reduce_masked(partial(surveyor, True), blocks) if seen.has_missed_gaps else seen

        seen, tried = measure_in_range(partial(read, make), self._peak)
        exponent = clamp_exponent(tried + math.frexp(seen.energy)[1] // 2)
        self._survey = Survey(
            exponent,
            math.ldexp(seen.energy, 2 * (tried - exponent)),
            np.promote_types(self.dtype, seen.dtype),
            seen.census.gaps(exponent) if seen.census else None,
        )
        if in_single and seen.energy and not SINGLE_ENERGY[0] < seen.energy < SINGLE_ENERGY[1]:
            return self._measure(make, blocks=blocks)
        return seen.summary
