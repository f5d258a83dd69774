"""Stored tensors that are decoded one slice at a time, such as video files."""

import itertools
import math
import threading
from collections.abc import Iterator
from contextlib import closing
from typing import Any

import numpy as np

from sketchtt._support.prefetch import prefetch
from sketchtt.arrays import Missing, known_shape, numeric_dtype, plain_array
from sketchtt.sources.dense.array import StoredSource
from sketchtt.sources.dense.blockwise import Block
from sketchtt.sources.dense.stacking import SliceStack, resolve_axis, slice_offset, slices_per_block
from sketchtt.sources.source import Reading


class SlicedSource(StoredSource):
    """A sequence with ``shape``, ``dtype``, ``slice_axis`` and ``slices(start)``, which can be read again.

    A thread decodes into one of two stacks while the other is transposed into a block and used, so each
    of the three gets a third of `memory`.
    """

    def __init__(
        self, sequence: Any, memory: int, reading: Reading | None = None, missing: Missing | None = None
    ) -> None:
        super().__init__(
            known_shape(sequence.shape), numeric_dtype(sequence.dtype, "the sequence"), reading, missing
        )
        self._sequence = sequence
        self.axis = resolve_axis(sequence.slice_axis, len(self.shape))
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
                yield slice_offset(position, self.axis, len(self.shape)), stack.block(scratch)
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
