"""Cutting a tensor into boxes that follow its storage."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

Box = tuple[slice, ...]

# Larger blocks make no kernel faster, and delay the first one.
LARGEST_BLOCK_BYTES = 64 << 20


def storage_order(array: np.ndarray) -> tuple[int, ...]:
    """Return the axes of `array` from the slowest in memory to the fastest."""
    # The strides of axes of length 1 are arbitrary, so the flags go first.
    if array.flags.c_contiguous:
        return tuple(range(array.ndim))
    if array.flags.f_contiguous:
        return tuple(reversed(range(array.ndim)))
    return tuple(sorted(range(array.ndim), key=lambda axis: -abs(array.strides[axis])))


def tile(
    shape: Sequence[int],
    max_cells: int,
    order: Sequence[int] | None = None,
    chunks: Sequence[int] | None = None,
) -> Iterator[Box]:
    """Cover a tensor with disjoint boxes of at most `max_cells` cells, in storage order.

    `order` lists the axes from slowest to fastest, and defaults to C order. Without `chunks` each box is
    contiguous in storage. With it each box is made of whole chunks of that shape, and holds at least one,
    even if that is more than `max_cells`. Every slice has an explicit start and stop within `shape`.
    """
    axes = list(range(len(shape)))
    order = axes if order is None else list(order)
    chunks = [1] * len(shape) if chunks is None else list(chunks)
    if sorted(order) != axes:
        raise ValueError(f"order must name each of the {len(shape)} axes once, not {tuple(order)}")
    if len(chunks) != len(shape) or any(length < 1 for length in chunks):
        raise ValueError(f"chunks must be {len(shape)} positive lengths, not {tuple(chunks)}")
    if max_cells < 1:
        raise ValueError(f"max_cells must be positive, not {max_cells}")
    if 0 in shape:
        return iter(())
    return _boxes(shape, box_shape(shape, max_cells, order, chunks), order)


def box_offset(box: Box) -> tuple[int, ...]:
    """Return the index of the first cell of `box`."""
    return tuple(side.start for side in box)


def overlap(box: Box, offset: Sequence[int], shape: Sequence[int]) -> Box | None:
    """Return the part of `box` that the block at `offset` covers, if there is one."""
    sides = zip(box, offset, shape, strict=True)
    part = tuple(slice(max(side.start, start), min(side.stop, start + n)) for side, start, n in sides)
    return part if all(side.start < side.stop for side in part) else None


def grid_overlaps(
    offset: Sequence[int], shape: Sequence[int], sides: Sequence[int]
) -> Iterator[tuple[tuple[int, ...], Box, Box]]:
    """Yield each tile of a grid that a block meets: its place, and the overlap as a box of each."""
    along = []
    for start, length, side in zip(offset, shape, sides, strict=True):
        edges = [start, *range((start // side + 1) * side, start + length, side), start + length]
        along.append(
            [
                (a // side, slice(a - start, b - start), slice(a % side, (b - 1) % side + 1))
                for a, b in itertools.pairwise(edges)
            ]
        )
    for parts in itertools.product(*along):
        place, in_block, in_tile = zip(*parts, strict=True)
        yield place, in_block, in_tile


def box_shape(shape: Sequence[int], max_cells: int, order: Sequence[int], chunks: Sequence[int]) -> list[int]:
    """Grow one chunk along the fastest axes until it holds as many cells as it may."""
    sides = [int(min(chunk, length)) for chunk, length in zip(chunks, shape, strict=True)]
    for axis in reversed(order):
        length, chunk = int(shape[axis]), sides[axis]
        room = max_cells // (math.prod(sides) // chunk)
        if room >= length:
            sides[axis] = length
            continue
        # Equal steps leave no sliver at the end of the axis.
        count = -(-length // chunk)
        steps = -(-count // max(1, room // chunk))
        sides[axis] = -(-count // steps) * chunk
        break
    return sides


def _boxes(shape: Sequence[int], sides: list[int], order: list[int]) -> Iterator[Box]:
    places = [order.index(axis) for axis in range(len(shape))]
    for starts in itertools.product(*(range(0, shape[axis], sides[axis]) for axis in order)):
        yield tuple(
            slice(starts[place], min(starts[place] + side, int(length)))
            for place, side, length in zip(places, sides, shape, strict=True)
        )


def bounding_box(mask: np.ndarray) -> Box:
    """Return the smallest box around the true cells, of which there must be one."""
    along = (np.flatnonzero(mask.any(axis=tuple(set(range(mask.ndim)) - {k}))) for k in range(mask.ndim))
    return tuple(slice(int(indices[0]), int(indices[-1]) + 1) for indices in along)
