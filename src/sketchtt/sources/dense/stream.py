"""An iterator of slices, which can be read only once."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from sketchtt._support.axes import require_axes
from sketchtt._support.magnitude import Peak, clamp_exponent, relative
from sketchtt.arrays import aligned_slices, plain_array
from sketchtt.sketching.contents import Contents
from sketchtt.sketching.scheme import Scheme
from sketchtt.sketching.sketch import Sketch, place_block
from sketchtt.sources.dense.array import ArraySource
from sketchtt.sources.dense.blockwise import Block
from sketchtt.sources.dense.stacking import SliceStack, resolve_axis, slice_offset, slices_per_block
from sketchtt.sources.dense.summaries import Residual
from sketchtt.sources.facts import Survey, Traits
from sketchtt.sources.source import Draw, Reading, Sketchable, Source
from sketchtt.sources.units import require_shape
from sketchtt.train import TensorTrain
from sketchtt.train.orthogonal import right_orthogonalize


class StreamSource(Sketchable):
    """An iterator of slices along `axis`, which is read once and only in the calling thread.

    Its length and its type are known only from that read. Until then ``shape`` has ``None`` at `axis`.
    """

    def __init__(
        self, iterable: Iterable[Any], axis: int, memory: int, reading: Reading | None = None
    ) -> None:
        iterator = aligned_slices(iterable)
        try:
            first = plain_array(next(iterator), "slice 0")
        except StopIteration:
            raise ValueError("the iterator gave no slices; it is empty or has been used up") from None
        require_axes(first.ndim + 1, "a block of the slices")
        self.axis = resolve_axis(axis, first.ndim + 1)
        self._slice_shape = first.shape
        self._memory = memory
        self._unread: Iterator[Any] | None = itertools.chain(iter([first.copy()]), iterator)
        super().__init__(self._shape_with(None), first.dtype.newbyteorder("="), reading)

    @property
    def traits(self) -> Traits:
        return super().traits._replace(can_reread=False)

    @property
    def block_order(self) -> tuple[int, ...]:
        return tuple(range(len(self.shape)))

    def blocks(self, start: int = 0) -> Iterator[Block]:
        """Yield runs of slices. Those before block number `start` are drawn and dropped."""
        if self._unread is None:
            raise ValueError(
                "an iterator of slices can be read only once; "
                "use method='one-pass', or pass data that can be read again"
            )
        slices, self._unread = self._unread, None
        return self._join(slices, start)

    def add_to(self, sketch: Sketch, offset: Sequence[int] | None) -> None:
        """Add the data to `sketch`, with its first cell at `offset`."""
        corner, _ = place_block(sketch.shape, tuple(length or 1 for length in self.shape), offset)
        for start, block in self._read():
            sketch.add(block, [a + b for a, b in zip(start, corner, strict=True)], workers=self.workers)

    def sketch_once(self, draw: Draw, make_room: Callable[[int], None]) -> tuple[Scheme, list[Any]]:
        contents = Contents.empty(draw())
        for start, block in self._read():
            corner, length = place_block(contents.scheme.grouping.shape, block.shape, start)
            make_room(length)
            contents.add_dense(block, corner, length, self.workers)
        matrices, exponent = contents.normalized()
        # No two slices overlap, so their energies add up to the tensor's.
        energy = math.ldexp(contents.fibres.energy, 2 * (contents.fibres.exponent - exponent))
        self._survey = Survey(exponent, energy, self.dtype)
        return contents.scheme, matrices

    def load(self) -> Source:
        blocks = [block.copy() for _, block in self._read()]
        return ArraySource(np.concatenate(blocks, self.axis), Reading(self.workers))

    def error_of(self, train: TensorTrain) -> float:
        # There is no second read in which to rescale, so the train's magnitude stands for the data's.
        exponent = clamp_exponent(right_orthogonalize(train.cores)[1])
        residual, length = Residual(train.cores, 0, exponent), train.shape[self.axis]
        for offset, block in self._read():
            if offset[self.axis] + block.shape[self.axis] > length:
                raise ValueError(f"the data has more than the train's {length} slices")
            residual.absorb(block, offset, self.workers)
            if not math.isfinite(residual.energy):
                Peak().absorb(block, offset, self.workers)
        require_shape(self.shape, train, "the train")
        self._survey = Survey(exponent, residual.energy, self.dtype)
        return relative(residual.lost, residual.energy)

    def _read(self) -> Iterator[Block]:
        self.reading.begin(None)
        for offset, block in self.blocks():
            yield offset, block
            self.reading.progress.advance(block.size)

    def _join(self, slices: Iterator[Any], start: int) -> Iterator[Block]:
        position = 0
        scratch = None
        for number, stack in enumerate(self._fill(slices)):
            if number >= start:
                if scratch is None or scratch.dtype != stack.dtype:
                    scratch = stack.new_scratch()
                yield slice_offset(position, self.axis, len(self.shape)), stack.block(scratch)
            position += stack.count
        self.shape = self._shape_with(position)

    def _fill(self, slices: Iterator[Any]) -> Iterator[SliceStack]:
        stack = self._new_stack()
        for number, values in enumerate(slices):
            array = plain_array(values, f"slice {number}", self._slice_shape)
            if (dtype := np.promote_types(self.dtype, array.dtype)) != self.dtype:
                if stack.count:
                    yield stack
                self._dtype = dtype
                stack = self._new_stack()
            stack.append(array)
            if stack.count == stack.capacity:
                yield stack
                stack.count = 0
        if stack.count:
            yield stack

    def _new_stack(self) -> SliceStack:
        slice_bytes = math.prod(self._slice_shape) * self.dtype.itemsize
        capacity = slices_per_block(slice_bytes, self.axis, self._memory // 2)
        return SliceStack(self._slice_shape, self.dtype, self.axis, capacity)

    def _shape_with(self, length: int | None) -> tuple[Any, ...]:
        return (*self._slice_shape[: self.axis], length, *self._slice_shape[self.axis :])
