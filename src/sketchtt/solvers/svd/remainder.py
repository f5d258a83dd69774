"""What is left of a dense tensor while cores are split off its two ends.

One read can give the short side of several modes, and so the spectra of several bonds. The bases found there
wait in a frame until the next read.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sketchtt.linalg.products import row_gram
from sketchtt.linalg.short_side import Gram, ShortSide
from sketchtt.linalg.spectrum import Spectrum
from sketchtt.linalg.subspace import find_spectrum
from sketchtt.linalg.truncation import Budget, Precision
from sketchtt.solvers.settings import Settings
from sketchtt.solvers.svd.sides import COPIES, sketch_sides
from sketchtt.sources.dense.array import ArraySource, Intermediate
from sketchtt.sources.dense.summaries import Frames
from sketchtt.train.cores import Cores

LEFT, RIGHT = 0, 1


class Read(NamedTuple):
    """The next spectra at an `end` come from the short side of so many `modes`, or if 0, by iteration."""

    end: int
    modes: int
    # The short side is that of a sketch of this size, unless it is 0.
    sketch_size: int = 0


# Chooses the next read. Before the first it is also told the share of the energy that a bond may lose.
ReadRule = Callable[["Remainder", float | None], Read]


@dataclass(frozen=True)
class End:
    """One end of the tensor. Indices count from the outside inwards, so the right end is a mirrored left."""

    cores: tuple[np.ndarray, ...] = ()
    # The axes of the source that the cores stand for, and the projection that those axes have yet to undergo.
    axes: int = 0
    frame: np.ndarray | None = None

    @property
    def rank(self) -> int:
        return self.cores[-1].shape[2] if self.cores else 1

    @property
    def is_lossy(self) -> bool:
        """Whether the frame does more than rotate."""
        return self.frame is not None and self.rank < len(self.frame)


@dataclass(frozen=True)
class Remainder:
    """The tensor between the cores of two ends."""

    source: ArraySource
    settings: Settings
    precision: Precision
    ends: tuple[End, End] = (End(), End())
    # The end of the next cut, and the short side of its rank and one or more modes.
    turn: int = LEFT
    short_side: ShortSide | None = None
    is_sketched: bool = False

    @property
    def modes(self) -> tuple[int, ...]:
        """The lengths of the modes that have no core yet."""
        return self.source.shape[self.ends[LEFT].axes : len(self.source.shape) - self.ends[RIGHT].axes]

    @property
    def cells(self) -> int:
        return self.ends[LEFT].rank * math.prod(self.modes) * self.ends[RIGHT].rank

    @property
    def bond(self) -> int:
        """The number, from 0, of the bond that is cut next."""
        return len(self.ends[LEFT].cores) + (len(self.modes) - 2 if self.turn == RIGHT else 0)

    @property
    def energy(self) -> float:
        """The squared norm of what is left, after `prepared`; only a `Gram` form tells it."""
        return self.source.energy if self.short_side is None else float(self.short_side.square.trace().real)

    def side(self, end: int) -> int:
        """Return the rows of the unfolding that splits the next core off `end`."""
        return self.ends[end].rank * self.modes[-end]

    def prepared(self, rule: ReadRule, share: float | None = None) -> "Remainder":
        """Make the read that `rule` chooses for the next cut, unless the last one still serves."""
        if self.short_side is not None:
            return self
        read = rule(self, share)
        chosen = replace(self, turn=read.end)
        if any(end.is_lossy for end in self.ends):
            values, ends = self._projection(rotations=False)
            chosen = replace(chosen, source=Intermediate(values, self.source.workers), ends=ends)
        return chosen._with_short_side(read) if read.modes else chosen

    def spectrum(self, budget: Budget, weight: float) -> Spectrum:
        """Return the spectrum of the next bond, at least as far as `budget` keeps it at `weight`."""
        if self.short_side is not None:
            return self.short_side.spectrum(self.side(self.turn))
        end = self.ends[self.turn]
        matrix = self.source.unfolding(len(self.source.shape) - end.axes - 1 if self.turn else end.axes + 1)
        found = find_spectrum(matrix, budget, self.settings.rng, weight, transposed=self.turn == RIGHT)

        def left_basis(count: int) -> np.ndarray:
            vectors = found.left_basis(count)[self._inwards(self.turn, end.axes + 1)]
            if end.frame is None:
                return vectors
            return (end.frame.conj().T @ vectors.reshape(len(end.frame), -1)).reshape(-1, count)

        return found._replace(left_basis=left_basis)

    def cut(self, basis: np.ndarray) -> "Remainder":
        """Split off the core whose unfolding is `basis`."""
        end, rank = self.ends[self.turn], basis.shape[1]
        frame = basis if end.frame is None else (end.frame @ basis.reshape(end.rank, -1)).reshape(-1, rank)
        end = End((*end.cores, basis.reshape(end.rank, -1, rank)), end.axes + 1, frame)
        ends = (self.ends[LEFT], end) if self.turn else (end, self.ends[RIGHT])
        is_used_up = self.short_side is None or len(self.short_side.square) == len(basis)
        short_side = None if is_used_up or self.short_side is None else self.short_side.projected(basis)
        return replace(
            self, ends=ends, short_side=short_side, is_sketched=self.is_sketched and not is_used_up
        )

    def cores(self) -> Cores:
        """Return the train, once a single mode is left. Its core may be in single precision."""
        left, right = self.ends
        centre = self._projection(rotations=True)[0].reshape(left.rank, -1, right.rank)
        return [*left.cores, centre, *(core.T for core in reversed(right.cores))]

    def _lengths(self, end: int, axes: int) -> tuple[int, ...]:
        """Return the lengths of the outer `axes` of the source, from the outside inwards."""
        return self.source.shape[:: -1 if end else 1][:axes]

    def _inwards(self, end: int, axes: int) -> np.ndarray:
        """Return where the cells of the outer `axes`, counted inwards, stand in the source's own order."""
        lengths = self._lengths(end, axes)
        positions = np.arange(math.prod(lengths))
        return positions.reshape(lengths[::-1]).T.reshape(-1) if end else positions

    def _with_short_side(self, read: Read) -> "Remainder":
        end, source = self.ends[self.turn], self.source
        axes, order = end.axes + read.modes, len(source.shape)
        if read.sketch_size:
            left, right = (0, order - axes) if self.turn else (axes, order)
            (sketch,) = sketch_sides(
                source, left, right, read.sketch_size, self.settings, may_use_single=True
            )
            short_side: ShortSide = Gram(row_gram(sketch, COPIES**-0.5, sketch.dtype, source.workers))
        else:
            short_side = source.short_side(
                range(order - axes, order) if self.turn else range(axes), self.precision.gram
            )
        if self.turn == RIGHT and axes > 1:
            short_side = short_side.reordered(self._inwards(RIGHT, axes))
        short_side = short_side if end.frame is None else short_side.projected(end.frame)
        return replace(self, short_side=short_side, is_sketched=read.sketch_size > 0)

    def _projection(self, rotations: bool) -> tuple[np.ndarray, tuple[End, End]]:
        """Apply the lossy frames, or all of them. Return the values, and the ends that go with them."""
        frames: list[np.ndarray | None] = [None, None]
        ends = list(self.ends)
        for number, end in enumerate(self.ends):
            if end.frame is not None and (rotations or end.is_lossy):
                frame = end.frame.conj().reshape(*self._lengths(number, end.axes), -1)
                frames[number] = np.moveaxis(frame.T, 0, -1) if number else frame
                ends[number] = End(end.cores, axes=1)
        return self.source.project(Frames(*frames), self.precision.projection), (ends[LEFT], ends[RIGHT])
