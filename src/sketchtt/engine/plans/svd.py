"""The forms of TT-SVD."""

from dataclasses import dataclass
from functools import partial
from typing import Any

from sketchtt import tuning
from sketchtt._support.threads import serial_blas
from sketchtt.engine.plans.plan import SKETCHING, Plan
from sketchtt.engine.reads import cheapest_read
from sketchtt.solvers.als.solve import refine
from sketchtt.solvers.settings import Outcome, Settings
from sketchtt.solvers.svd.small import small_svd
from sketchtt.solvers.svd.solve import (
    Attempt,
    from_either_end,
    from_the_left,
    meet_target,
    reference_svd,
    rounding,
    sparse_svd,
    two_pass_svd,
)
from sketchtt.solvers.svd.two_pass import Bases
from sketchtt.sources.dense.array import ArraySource
from sketchtt.sources.dense.source import DenseSource
from sketchtt.sources.sparse.source import SparseSource
from sketchtt.sources.train import TrainSource


@dataclass(frozen=True)
class Rounding(Plan):
    def solve(self, source: TrainSource, settings: Settings) -> Outcome:
        return rounding(source, settings)


@dataclass(frozen=True)
class ReferenceSvd(Plan):
    def solve(self, source: DenseSource, settings: Settings) -> Outcome:
        return reference_svd(source, settings)


@dataclass(frozen=True)
class SmallSvd(Plan):
    def run(self, source: ArraySource, settings: Settings) -> Outcome:
        # Holding back BLAS's threads would take about as long as the work.
        return self.solve(source, settings)

    def solve(self, source: ArraySource, settings: Settings) -> Outcome:
        return small_svd(source, settings)


@dataclass(frozen=True)
class DenseSvd(Plan):
    """TT-SVD of the data itself."""

    is_in_memory: bool = True

    def attempt(self, source: Any, settings: Settings) -> Attempt:
        if self.is_in_memory:
            return partial(from_either_end, source, settings, cheapest_read)
        return partial(from_the_left, source, settings)

    def solve(self, source: DenseSource, settings: Settings) -> Outcome:
        return meet_target(source, settings, [self.attempt(source, settings)])


@dataclass(frozen=True)
class TwoPasses(Plan):
    """A sketch, a projection and TT-SVD of that. A tolerance may need all `bases`, then `otherwise`."""

    bases: tuple[Bases, ...]
    otherwise: DenseSvd

    @property
    def uses(self) -> frozenset[str]:
        return SKETCHING

    @property
    def first_bases(self) -> Bases | None:
        return self.bases[0]

    def solve(self, source: DenseSource, settings: Settings) -> Outcome:
        otherwise = self.otherwise.attempt(source, settings)
        return two_pass_svd(source, settings, self.bases, cheapest_read, otherwise)


@dataclass(frozen=True)
class SparseSvd(Plan):
    def solve(self, source: SparseSource, settings: Settings) -> Outcome:
        return sparse_svd(source, settings)


@dataclass(frozen=True)
class Refined(Plan):
    """A form of TT-SVD, and then exact sweeps if it may be more than 1% from the exact one."""

    first: Plan

    @property
    def uses(self) -> frozenset[str]:
        return self.first.uses

    @property
    def first_bases(self) -> Bases | None:
        return self.first.first_bases

    def run(self, source: DenseSource, settings: Settings) -> Outcome:
        return self.solve(source, settings)

    def solve(self, source: DenseSource, settings: Settings) -> Outcome:
        outcome = self.first.run(source, settings)
        if outcome.excess <= tuning.TwoPasses.excess_allowed:
            return outcome
        with serial_blas():
            return refine(source, outcome, settings)
