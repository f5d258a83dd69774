"""What is left of a dense tensor while cores are split off its two ends.

One read can give the short side of several modes, and so the spectra of several bonds. The bases found there
wait in a frame until the next read.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sketchtt.linalg.short_side import ShortSide
from sketchtt.linalg.spectrum import Spectrum
from sketchtt.linalg.subspace import find_spectrum
from sketchtt.linalg.truncation import Budget, Precision
from sketchtt.solvers.settings import Settings
from sketchtt.sources.dense.array import ArraySource, Intermediate
from sketchtt.sources.dense.summaries import Frames
from sketchtt.train.cores import Cores

LEFT, RIGHT = 0, 1


class Read(NamedTuple):
    """The next spectra at an `end` come from the short side of so many `modes`, or if 0, by iteration."""

    end: int
    modes: int
    # The short side is only that of so many fibres, unless this is 0. The projection then makes the survey.
    samples: int = 0
    # Whether a Gram matrix is taken in double precision though single would do, since it costs so little.
    in_double: bool = False


# Chooses the next read. Before the first it is also told the share of the energy that a bond may lose.
ReadRule = Callable[["Remainder", float | None], Read]


class End:
    """The cores at one end of the tensor, from the outside inwards."""

    def __init__(self) -> None:
        self.cores: Cores = []
        self.rank = 1
        # The axes of the source that the cores stand for, and the projection that they have yet to undergo.
        self.axes = 0
        self.frame: np.ndarray | None = None

    @property
    def is_lossy(self) -> bool:
        """Whether the frame does more than rotate."""
        return self.frame is not None and self.rank < len(self.frame)


class Remainder:
    """The tensor between the cores of two ends."""

    def __init__(self, source: ArraySource, settings: Settings, precision: Precision) -> None:
        self.source, self.settings, self.precision = source, settings, precision
        self.ends = End(), End()
        # The lengths of the modes that have no core yet.
        self.modes: tuple[int, ...] = source.shape
        self.whole_cells = math.prod(source.shape)
        # The end of the next cut, and the short side of its rank and one or more modes.
        self.turn = LEFT
        self.short_side: ShortSide | None = None
        self.is_sampled = False
        # Whether any loss so far is known only to single precision.
        self.is_rough = False

    @property
    def cells(self) -> int:
        return self.ends[LEFT].rank * math.prod(self.modes) * self.ends[RIGHT].rank

    @property
    def bond(self) -> int:
        """The number, from 0, of the bond that is cut next."""
        return len(self.ends[LEFT].cores) + (len(self.modes) - 2 if self.turn == RIGHT else 0)

    @property
    def energy(self) -> float:
        """The squared norm of what is left, after `prepare`; only a `Gram` form tells it."""
        return self.source.energy if self.short_side is None else float(self.short_side.square.trace().real)

    def side(self, end: int) -> int:
        """Return the rows of the unfolding that splits the next core off `end`."""
        return self.ends[end].rank * self.modes[-end]

    def prepare(self, rule: ReadRule, share: float | None = None) -> None:
        """Make the read that `rule` chooses for the next cut, unless the last one still serves."""
        if self.short_side is not None:
            return
        read = rule(self, share)
        self.turn = read.end
        if self.ends[LEFT].is_lossy or self.ends[RIGHT].is_lossy:
            self.source = Intermediate(self._project(rotations=False), self.source.workers)
        self.is_sampled = False
        end, source, order = self.ends[self.turn], self.source, len(self.source.shape)
        axes = end.axes + read.modes
        modes = range(order - axes, order) if self.turn else range(axes)
        dtype = source.double if read.in_double else self.precision.gram
        if read.samples and dtype is not None:
            self.short_side = source.sampled_gram(modes, read.samples, dtype)
            if self.short_side is not None:
                self.is_sampled = True
                return
        self.is_rough |= dtype == source.single
        if read.modes:
            self.short_side = source.short_side(modes, dtype)
            if end.frame is not None:
                self.short_side = self.short_side.projected(end.frame, self.turn == RIGHT)

    def spectrum(self, budget: Budget, weight: float) -> Spectrum:
        """Return the spectrum of the next bond, at least as far as `budget` keeps it at `weight`."""
        end, side, source = self.ends[self.turn], self.side(self.turn), self.source
        if self.short_side is not None:
            in_single = self.is_rough and budget.hides_single_solver(side)
            return self.short_side.spectrum(side, self.turn == RIGHT, in_single, source.workers)
        matrix = source.unfolding(len(source.shape) - end.axes - 1 if self.turn else end.axes + 1)
        found = find_spectrum(matrix, budget, self.settings.rng, weight, transposed=self.turn == RIGHT)
        if (frame := end.frame) is None:
            return found
        return found._replace(left_basis=lambda count: self._times(frame.conj().T, found.left_basis(count)))

    def cut(self, basis: np.ndarray | None) -> None:
        """Split off the core whose unfolding is `basis`. ``None`` is the identity, which costs no product."""
        end, length, side = self.ends[self.turn], self.modes[-self.turn], self.side(self.turn)
        if self.short_side is None or len(self.short_side.square) == side:
            self.short_side = None
        elif basis is not None:
            self.short_side = self.short_side.projected(basis, self.turn == RIGHT)
        core = np.eye(side) if basis is None else basis
        end.frame = basis if end.frame is None else self._times(end.frame, core)
        end.cores.append(
            core.T.reshape(-1, length, end.rank) if self.turn else core.reshape(end.rank, length, -1)
        )
        end.rank, end.axes = core.shape[1], end.axes + 1
        self.modes = self.modes[:-1] if self.turn else self.modes[1:]

    def cores(self) -> Cores:
        """Return the train, once a single mode is left. Its core may be in single precision."""
        left, right = self.ends
        centre = self._project(rotations=True).reshape(left.rank, -1, right.rank)
        return [*left.cores, centre, *reversed(right.cores)]

    def _times(self, matrix: np.ndarray, basis: np.ndarray) -> np.ndarray:
        """Multiply the outer index of the rows of `basis`, which at the right end is the faster one."""
        depth, count = matrix.shape[1], basis.shape[1]
        return (matrix @ basis.reshape((-1, depth, count) if self.turn else (depth, -1))).reshape(-1, count)

    def _project(self, rotations: bool) -> np.ndarray:
        """Apply the lossy frames, or all of them, and return the values."""
        frames: list[np.ndarray | None] = [None, None]
        shape = self.source.shape
        for number, end in enumerate(self.ends):
            if end.frame is not None and (rotations or end.is_lossy):
                lengths = shape[-end.axes :] if number else shape[: end.axes]
                frames[number] = end.frame.conj().reshape(*lengths, -1)
                end.axes, end.frame = 1, None
        # What a sample's basis loses is found by subtraction.
        dtype = self.source.double if self.is_sampled and not self.is_rough else self.precision.projection
        return self.source.project(Frames(*frames), dtype)
