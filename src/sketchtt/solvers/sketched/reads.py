"""Subproblems on the latest read of the data, and the rule by which it is read again."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sketchtt import tuning
from sketchtt.sketching.chains import Chains
from sketchtt.sketching.hashes import TableHash
from sketchtt.sketching.hashing import Hashing
from sketchtt.sketching.scheme import Scheme
from sketchtt.solvers.als.control import Rules
from sketchtt.solvers.als.history import ROUNDING, History
from sketchtt.solvers.als.sketched import SketchedSubproblems
from sketchtt.solvers.als.stopping import threshold
from sketchtt.solvers.als.sweep import Problem
from sketchtt.solvers.settings import Settings
from sketchtt.sources.source import Complete
from sketchtt.train.cores import Cores


class OneRead(SketchedSubproblems):
    """The sketch of each group, for hashes that are written out. A stream had `open_length` slices."""

    def __init__(
        self, sketches: Sequence[Any], hashings: Sequence[Hashing], open_length: int, workers: int
    ) -> None:
        super().__init__([], [], workers)
        self.open_length = open_length
        # If it is set, this is the result of the next update, which is that of the first core.
        self.first_update: np.ndarray | None = None
        self._take(sketches, hashings)

    @property
    def is_single(self) -> bool:
        """Whether the data was read in single precision."""
        return self.sketches[0].dtype != self.dtype

    def pose(self, cores: Cores, k: int) -> Problem:
        known, self.first_update = self.first_update, None
        return super().pose(cores, k) if known is None else lambda sigma: known

    def of_part(self, sketches: Sequence[Any]) -> "OneRead":
        """Return the subproblems for other `sketches` with these hashes."""
        return OneRead(sketches, self.hashings, self.open_length, self._workers)

    def skip_sweeps(self) -> bool:
        """Note that the start has all that this sketch can give, and say whether that ends the fit."""
        return True

    def in_double(self) -> None:
        """See to it that the sketches are in double precision."""

    def _take(self, sketches: Sequence[Any], hashings: Sequence[Hashing]) -> None:
        def chains(hashes: Sequence[Any]) -> Chains:
            tables = [(hash_.buckets, hash_.signs) for hash_ in hashes]
            return Chains(tables, hashes[0].size, sketches[0].dtype, self._workers)

        shared = {hashes: chains(hashes) for hashes in {hashing.hashes for hashing in hashings}}
        self.sketches, self.hashings = sketches, hashings
        self.chains = [shared[hashing.hashes] for hashing in hashings]


class Rereading(OneRead):
    """Keeps a sketch while the error falls, and then reads the data into a new one.

    `whole` is the sketch behind the probe, for the last hashing of the `first` scheme.
    """

    def __init__(
        self, read: OneRead, whole: np.ndarray, first: Scheme, source: Complete, settings: Settings
    ) -> None:
        super().__init__(read.sketches, read.hashings, read.open_length, settings.workers)
        self._whole, self._first, self._source, self._settings = whole, first, source, settings
        # With three groups, one sweep from any start finds both end cores, so the error does not idle.
        self._schedule = _Schedule(may_idle=len(self.sketches) > 3)
        self.rules = Rules(self._schedule.has_converged, 0.0, self._schedule.next_sigma)

    def skip_sweeps(self) -> bool:
        self._schedule.is_due, self.rules = True, self.rules._replace(sigma=1.0)
        return False

    def in_double(self) -> None:
        if self.is_single:
            self._read(may_use_single=False)

    def begin_sweep(self, error: float) -> None:
        self.expect(error)
        if self._schedule.is_due:
            self._read(self._hides_single() and self.is_single)
        elif not self._hides_single():
            self.in_double()

    def _read(self, may_use_single: bool) -> None:
        scheme = self._first.sizes.draw(self._settings.rng, self._settings.hashes)
        # The probe keeps its hashes, so that errors can be compared, but it must be as precise as the fit.
        is_finer = not may_use_single and self.is_single
        hashings = scheme.hashings[:-1] + self._first.hashings[-1:] * is_finer
        # The old sketch goes before the new one is made.
        self.sketches, self.chains = [], []
        sketches = self._source.sketch(scheme.grouping, hashings, may_use_single)
        if is_finer:
            # What the ends seemed to lose may have been rounding.
            self._whole[...], self.least_loss = sketches.pop(), 0.0
        self._take(sketches, written_out(scheme, self._source.shape)[:-1])


class _Schedule:
    """σ counts the earlier sketches, so that one sweep on a new one gives the mean of all their fits."""

    def __init__(self, may_idle: bool) -> None:
        self._may_idle = may_idle
        self.is_due = False

    def next_sigma(self, history: History) -> float:
        """Decide also whether a new sketch `is_due`."""
        sigma = history.last.sigma
        # Averaging lowers the error only a little. After a larger fall, the earlier fits no longer count.
        falling = tuning.Sweeps.beyond_averaging if sigma else 1 - tuning.Sweeps.stalled
        self.is_due = not (self._may_idle and history.may_idle) and _fall(history) > falling
        return sigma + 1 if self.is_due else 0.0

    def has_converged(self, history: History) -> bool:
        """The noise that is left in a mean is σ times what its last term has removed."""
        sigma, fall = history.last.sigma, _fall(history)
        noise = sigma * (1 - fall**2)
        is_averaged = sigma > 0 and noise <= (threshold(history, tuning.Sweeps.averaged) * fall) ** 2
        return history.error <= ROUNDING or is_averaged


def _fall(history: History) -> float:
    """Return the error after the last sweep over that before it."""
    before = history.sweeps[-2].error if len(history.sweeps) > 1 else history.error_before
    return history.last.error / before if before else 1.0


def written_out(scheme: Scheme, shape: Sequence[int]) -> list[Hashing]:
    """Return the hashings of `scheme` as tables, for the indices that a tensor of `shape` has."""
    written = {
        hashes: tuple(TableHash(hashes[0].size, *pair) for pair in scheme.grouping.tables(hashes, shape))
        for hashes in {hashing.hashes for hashing in scheme.hashings}
    }
    return [Hashing(written[hashing.hashes], hashing.keep) for hashing in scheme.hashings]
