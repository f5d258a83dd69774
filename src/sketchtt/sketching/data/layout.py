"""How a contiguous piece of a tensor is handed to the fibre kernel, and shared among threads."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from sketchtt._kernels.dispatch import kernels
from sketchtt._support.pieces import Piece
from sketchtt._support.threads import run_parallel, split_range, threads_for
from sketchtt.sketching.grouping import Grouping
from sketchtt.sketching.hashes import Tables, combine
from sketchtt.sketching.hashing import Hashing

# Below this mean length of a run of buckets, a scatter beats vector additions.
_SHORTEST_RUN = 3
_SLOW_TILE = 32
# A thread that takes a part of every line needs this many cells of it, or memory is read in scraps.
_SHORTEST_SHARE = 128


class LineGrid:
    """A piece seen as the kernel's grid of lines: its last group is the line, and the one before is fast."""

    def __init__(self, piece: Piece, grouping: Grouping) -> None:
        groups = range(len(grouping.groups))
        self._indices = [grouping.box_indices(g, piece.box, piece.is_fortran) for g in groups]
        # A group with a single index can stand anywhere in the order, and would make a poor line.
        order = sorted(groups[:: -1 if piece.is_fortran else 1], key=lambda g: len(self._indices[g]) > 1)
        self._slow, self._fast, self._line = order[:-2], order[-2:-1], order[-1]
        self._data = piece.stored.reshape(-1, self._count(self._fast), self._count([self._line]))

    def add_to(
        self, hashings: Sequence[Hashing], outs: Sequence[np.ndarray], scale: float, workers: int
    ) -> float:
        """Add the piece, times `scale`, to the sketch of each hashing, and return its energy."""
        threads, shared_out = self._plan_threads(hashings, workers)
        tables = [self._hash_axes(hashing) for hashing in hashings]
        ways = [self._way(hashing, hashed[2]) for hashing, hashed in zip(hashings, tables, strict=True)]
        slow_order, tile = self._plan_visits(hashings, tables)

        sketches_of: list[list[tuple]] = [[] for _ in range(threads)]
        private = []
        for number, sketches in enumerate(sketches_of):
            for hashing, out, hashed, way in zip(hashings, outs, tables, ways, strict=True):
                rows = self._rows_of(hashing)
                if (number and [hashing.keep] not in shared_out) or not self._can_write_to(hashing, out):
                    own = np.zeros(
                        (len(rows), hashing.size), out.dtype, "F" if hashing.keep == self._line else "C"
                    )
                    private.append((out, rows, own))
                    out, rows = own, np.arange(len(rows))
                sketches.append(self._describe(hashing, hashed, way, out, rows))
        slow_parts, *other_parts = (
            split_range(self._count(axis), threads if axis in shared_out else 1)
            for axis in (self._slow, self._fast, [self._line])
        )

        def add(turn: int, thread: int) -> float:
            slow = slow_order[slow_parts[(thread + turn) % len(slow_parts)]]
            fast, line = (parts[thread % len(parts)] for parts in other_parts)
            return kernels().sketch_fibres(self._data, slow, tile, fast, line, scale, sketches_of[thread])

        # With both axes shared out, the threads take turns at the slow parts, as in a Latin square.
        turns = range(threads if len(shared_out) == 2 else 1)
        energy = sum(sum(run_parallel(partial(add, turn), range(threads))) for turn in turns)
        with np.errstate(invalid="ignore", over="ignore"):
            for out, rows, own in private:
                out[slice(rows[0], rows[-1] + 1) if _is_run(rows) else rows] += own
        return energy

    def _plan_visits(
        self, hashings: Sequence[Hashing], tables: Sequence[list[Tables]]
    ) -> tuple[np.ndarray, int]:
        """Order the slow indices, and say how many to take together.

        Indices with near buckets add to nearly the same place in a sketch that keeps a faster axis. Taken
        together, they find it in the cache.
        """
        for kept in (self._fast, [self._line]):
            for hashing, (slow, _, _) in zip(hashings, tables, strict=True):
                if [hashing.keep] == kept:
                    return np.argsort(slow[0], kind="stable"), _SLOW_TILE
        return np.arange(len(self._data)), 1

    def _count(self, groups: Sequence[int]) -> int:
        return math.prod(len(self._indices[g]) for g in groups)

    def _rows_of(self, hashing: Hashing) -> np.ndarray:
        return np.zeros(1, np.int64) if hashing.keep is None else self._indices[hashing.keep]

    def _plan_threads(self, hashings: Sequence[Hashing], workers: int) -> tuple[int, list[list[int]]]:
        """Choose the threads, and what they share out: the slow axis, the fast one, both, or the line.

        Threads write to the same sketch only if it keeps such an axis. Of every other sketch each needs a
        copy, and the copies must stay small beside the piece.
        """
        wanted = threads_for(self._data.size * len(hashings), workers)

        def merit(axes: list[list[int]]) -> tuple[int, int]:
            copied = sum(len(self._rows_of(own)) * own.size for own in hashings if [own.keep] not in axes)
            affordable = 1 + self._data.size // (4 * copied + 1)
            shares = [self._count(axis) // (_SHORTEST_SHARE if axis == [self._line] else 1) for axis in axes]
            return min(wanted, affordable, *shares), -copied

        choices = [[self._fast], [self._slow], [self._slow, self._fast]]
        keeps_line = all(hashing.keep == self._line for hashing in hashings)
        best = max(choices + [[[self._line]]] * keeps_line, key=merit)
        return merit(best)[0], best

    def _hash_axes(self, hashing: Hashing) -> list[Tables]:
        def hashed(g: int) -> Tables:
            if g == hashing.keep:
                return np.zeros(len(self._indices[g]), np.int32), np.ones(len(self._indices[g]))
            return hashing.hashes[g].at(self._indices[g])

        outer = [combine([hashed(g) for g in axis], hashing.size) for axis in (self._slow, self._fast)]
        return [*outer, hashed(self._line)]

    def _can_write_to(self, hashing: Hashing, out: np.ndarray) -> bool:
        if hashing.keep == self._line:
            return out.flags.f_contiguous and _is_run(self._indices[self._line])
        return out.flags.c_contiguous

    def _way(self, hashing: Hashing, line: Tables) -> tuple[int, np.ndarray]:
        """Return how the kernel adds a line, and how many consecutive buckets follow from each cell."""
        if hashing.keep == self._line:
            return kernels().WAYS["keep"], self._indices[self._line]
        lengths = np.empty(len(line[0]), np.int64)
        runs = kernels().measure_runs(line[0], lengths)
        return kernels().WAYS["runs" if len(lengths) >= _SHORTEST_RUN * runs else "cells"], lengths

    def _describe(
        self,
        hashing: Hashing,
        hashed: list[Tables],
        way: tuple[int, np.ndarray],
        out: np.ndarray,
        rows: np.ndarray,
    ) -> tuple:
        """Return one sketch as the kernel takes it. The kept indices go to `rows` of `out`."""
        axes = []
        hashed = [(buckets, signs.astype(out.dtype, copy=False)) for buckets, signs in hashed]
        for axis, tables in zip((self._slow, self._fast), hashed, strict=False):
            offsets = np.zeros([len(self._indices[g]) for g in axis], np.int64)
            if hashing.keep is not None and hashing.keep in axis:
                offsets += rows.reshape(-1, *[1] * (len(axis) - 1 - axis.index(hashing.keep)))
            axes.append((offsets.reshape(-1), *tables))
        view = out.T[:, rows[0] :] if hashing.keep == self._line else out
        return view, hashing.size, way[0], *axes, (way[1], *hashed[2])


def _is_run(indices: np.ndarray) -> bool:
    return bool((np.diff(indices) == 1).all())
