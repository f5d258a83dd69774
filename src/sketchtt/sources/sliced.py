"""Tensors that arrive one slice at a time: video files and iterators."""

import itertools
import math
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from numbers import Integral
from typing import Any

import numpy as np

from .._support.arrays import known_shape, numeric_dtype, plain_array
from .._support.magnitude import AnySummary
from .blockwise import Block, BlockSource
from .prefetch import prefetch
from .stacking import SliceStack, slices_per_block


class SlicedSource(BlockSource):
    """A sequence with ``shape``, ``dtype``, ``slice_axis`` and ``slices(start)``, which can be read again.

    A thread decodes into one of two stacks while the other is transposed into a block and used, so each
    of the three gets a third of `memory`.
    """

    def __init__(self, sequence: Any, memory: int) -> None:
        super().__init__(known_shape(sequence.shape), numeric_dtype(sequence.dtype, "the sequence"))
        self._sequence = sequence
        self.axis = _resolve_axis(sequence.slice_axis, len(self.shape))
        self._slice_shape = self.shape[: self.axis] + self.shape[self.axis + 1 :]
        slice_bytes = math.prod(self._slice_shape) * self.dtype.itemsize
        self._capacity = min(slices_per_block(slice_bytes, self.axis, memory // 3), self.shape[self.axis])

    def blocks(self, start: int = 0) -> Iterator[Block]:
        """Yield runs of slices, asking the sequence for none before block number `start`."""
        position = start * self._capacity
        if position >= self.shape[self.axis] or 0 in self.shape:
            return
        stacks = [SliceStack(self._slice_shape, self.dtype, self.axis, self._capacity) for _ in range(2)]
        scratch = stacks[0].new_scratch()
        stop = threading.Event()
        with closing(prefetch(self._fill(stacks, position, stop), stop)) as filled:
            for stack in filled:
                yield _offset(position, self.axis, len(self.shape)), stack.block(scratch)
                position += self._capacity

    def _fill(self, stacks: list[SliceStack], first: int, stop: threading.Event) -> Iterator[SliceStack]:
        length = self.shape[self.axis]
        turns = itertools.cycle(stacks)
        stack = next(turns)
        number = first
        for values in self._sequence.slices(first):
            if stop.is_set():
                return
            if number == length:
                raise ValueError(f"the sequence has more than the {length} slices that its shape declares")
            stack.append(self._checked(values, number))
            number += 1
            if stack.count == stack.capacity or number == length:
                yield stack
                stack = next(turns)
                stack.count = 0
        if number < length:
            raise ValueError(f"the sequence ended after {number} of the {length} slices that it declares")

    def _checked(self, values: Any, number: int) -> np.ndarray:
        array = plain_array(values, f"slice {number}", self._slice_shape)
        if not np.can_cast(array.dtype, self.dtype):
            raise TypeError(f"slice {number} has dtype {array.dtype}, but the sequence declares {self.dtype}")
        return array


class StreamSource(BlockSource):
    """An iterator of slices along `axis`, which is read once and only in the calling thread.

    ``shape`` has ``None`` at `axis` until the iterator is exhausted. ``dtype`` widens when a slice needs it.
    """

    def __init__(self, iterable: Iterable[Any], axis: int, memory: int) -> None:
        iterator = iter(iterable)
        try:
            first = plain_array(next(iterator), "slice 0")
        except StopIteration:
            raise ValueError("the iterator gave no slices; it is empty or has been used up") from None
        self.axis = _resolve_axis(axis, first.ndim + 1)
        self._slice_shape = first.shape
        self._memory = memory
        self._unread: Iterator[Any] | None = itertools.chain(iter([first.copy()]), iterator)
        super().__init__(self._shape_with(None), first.dtype.newbyteorder("="))

    def blocks(self, start: int = 0) -> Iterator[Block]:
        """Yield runs of slices. Those before block number `start` are drawn and dropped."""
        if self._unread is None:
            raise ValueError(
                "an iterator of slices can be read only once; "
                "use method='one-pass', or pass data that can be read again"
            )
        slices, self._unread = self._unread, None
        return self._join(slices, start)

    def _reduce(self, empty: Callable[[], AnySummary]) -> AnySummary:
        blocks = self.blocks()
        summary = empty()
        self.progress.stage(f"pass {self.passes}", None)
        for offset, block in blocks:
            summary.absorb(block, offset, self.workers)
            self.progress.advance(block.size)
        return summary

    def _join(self, slices: Iterator[Any], start: int) -> Iterator[Block]:
        position = 0
        scratch = None
        for number, stack in enumerate(self._fill(slices)):
            if number >= start:
                if scratch is None or scratch.dtype != stack.dtype:
                    scratch = stack.new_scratch()
                yield _offset(position, self.axis, len(self.shape)), stack.block(scratch)
            position += stack.count
        self.shape = self._shape_with(position)

    def _fill(self, slices: Iterator[Any]) -> Iterator[SliceStack]:
        stack = self._new_stack()
        for number, values in enumerate(slices):
            array = plain_array(values, f"slice {number}", self._slice_shape)
            if (dtype := np.promote_types(self.dtype, array.dtype)) != self.dtype:
                if stack.count:
                    yield stack
                self.dtype = dtype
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


def _resolve_axis(axis: int, order: int) -> int:
    if isinstance(axis, bool) or not isinstance(axis, Integral):
        raise TypeError(f"axis must be an integer, not {axis!r}")
    if not -order <= axis < order:
        raise ValueError(f"axis {axis} is out of range: the slices form a tensor of order {order}")
    return int(axis) % order


def _offset(position: int, axis: int, order: int) -> tuple[int, ...]:
    return tuple(position if other == axis else 0 for other in range(order))
