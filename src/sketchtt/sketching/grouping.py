"""Neighbouring modes taken as one."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from sketchtt._support.tiling import Box
from sketchtt.linalg.qr import qr
from sketchtt.sketching.hashes import LARGEST_INDEX, Hash, Tables
from sketchtt.train.cores import Cores, merge_cores

# An open-ended mode is laid out in tiles of this length, so that a run of slices stays contiguous.
OPEN_TILE = 32
_SMALL_GROUP = 128
_TINY_GROUP = 4

Shape = tuple[int | None, ...]


@dataclass(frozen=True)
class Grouping:
    """Group g holds the modes from ``edges[g]`` up to ``edges[g + 1]``, the last running fastest."""

    shape: Shape
    edges: tuple[int, ...]

    @cached_property
    def groups(self) -> list[range]:
        """The modes of each group."""
        return [range(start, stop) for start, stop in pairwise(self.edges)]

    @cached_property
    def sizes(self) -> list[int]:
        """The number of indices of each group, with one tile of an open-ended mode."""
        return [math.prod(self.shape[k] or OPEN_TILE for k in modes) for modes in self.groups]

    def rows(self, open_length: int = 0) -> list[int]:
        """Return the number of indices of each group when the open-ended mode has `open_length` slices."""
        tiles = -(-open_length // OPEN_TILE)
        return [
            size * (tiles if any(self.shape[k] is None for k in modes) else 1)
            for size, modes in zip(self.sizes, self.groups, strict=True)
        ]

    def index(self, group: int, indices: Sequence[np.ndarray]) -> np.ndarray:
        """Return the index within `group` from the indices of its modes, which broadcast together."""
        if len(indices) == 1:
            return indices[0]
        flat = tiles = np.zeros((), np.int64)
        for k, index in zip(self.groups[group], indices, strict=True):
            length = self.shape[k]
            if length is None:
                tiles, index = np.divmod(index, length := OPEN_TILE)
            flat = flat * length + index
        return flat + tiles * self.sizes[group]

    def box_indices(self, group: int, box: Box, fortran: bool = False) -> np.ndarray:
        """Return the indices within `group` that `box` covers, in storage order."""
        sides = [np.arange(box[k].start, box[k].stop) for k in self.groups[group]]
        return self.index(
            group, [side.reshape(-1, *[1] * (len(sides) - 1 - k)) for k, side in enumerate(sides)]
        ).ravel("F" if fortran else "C")

    def indices(self, extent: Sequence[int] | None = None) -> list[np.ndarray]:
        """Return the indices of each group that a tensor of shape `extent` covers; by default, all."""
        if extent is None:
            return [np.arange(size) for size in self.sizes]
        box = tuple(slice(0, length) for length in extent)
        return [self.box_indices(g, box) for g in range(len(self.groups))]

    def tables(self, hashes: Sequence[Hash], extent: Sequence[int] | None = None) -> list[Tables]:
        """Write out the hash of each group at `indices`."""
        return [hash_.at(indices) for hash_, indices in zip(hashes, self.indices(extent), strict=True)]

    def merge(self, cores: Sequence[np.ndarray]) -> Cores:
        """Multiply the cores of each group into one."""
        return [merge_cores(cores[modes.start : modes.stop]) for modes in self.groups]

    def split(self, merged: Sequence[np.ndarray], shape: Sequence[int]) -> Cores:
        """Undo `merge`, exactly, for a tensor of `shape`."""
        cores = []
        for core, modes in zip(merged, self.groups, strict=True):
            rest, last_rank = core, core.shape[2]
            for k in modes[:-1]:
                q, rest = qr(rest.reshape(len(rest) * shape[k], -1))
                cores.append(q.reshape(-1, shape[k], q.shape[1]))
            cores.append(rest.reshape(len(rest), -1, last_rank))
        return cores


def each_mode(shape: Shape) -> Grouping:
    """Leave every mode on its own."""
    return Grouping(shape, tuple(range(len(shape) + 1)))


def small_groups(shape: Shape) -> Grouping:
    """Merge small neighbours, from the two ends inwards, but leave three groups where there can be three.

    An end group has r unknowns a slice and any other r², and the variance of a TensorSketch grows with the
    number of its factors, so few groups are best.
    """
    sizes = [length or OPEN_TILE for length in shape]

    def spare(start: int, stop: int) -> int:
        return sum(size > 1 for size in sizes[start:stop])

    def reach(modes: range, keep: int) -> int:
        """Count the modes, from the first of `modes` on, that make one group and leave `keep` others."""
        product, left = 1, spare(min(modes), max(modes) + 1)
        for count, k in enumerate(modes):
            left -= sizes[k] > 1
            if product > 1 and sizes[k] > 1 and (product * sizes[k] > _SMALL_GROUP or left < keep):
                return count
            product *= sizes[k]
        return len(modes)

    last = len(sizes) - reach(range(len(sizes))[::-1], 2)
    edges = [0]
    while edges[-1] < last:
        edges.append(edges[-1] + reach(range(edges[-1], last), 1 if len(edges) == 1 else 0))
    return Grouping(shape, (*edges, len(sizes)))


def lean_groups(shape: Shape) -> Grouping:
    """Return `small_groups`, with an end group and its neighbour merged too if one of them is tiny.

    An end needs a quarter of an inner group's rows, so this saves an inner group and takes no more memory.
    """
    grouping = small_groups(shape)
    for end, neighbour, edge in ((-1, -2, -2), (0, 1, 1)):
        if len(grouping.groups) <= 3:
            break
        pair = grouping.sizes[end], grouping.sizes[neighbour]
        is_open = any(shape[k] is None for g in (end, neighbour) for k in grouping.groups[g])
        if min(pair) <= _TINY_GROUP and math.prod(pair) <= LARGEST_INDEX and not is_open:
            grouping = Grouping(shape, tuple(e for e in grouping.edges if e != grouping.edges[edge]))
    return grouping
