"""The plans that the planner chooses among. Each runs the solver that it names."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from sketchtt import tuning
from sketchtt._support.memory import require_memory
from sketchtt._support.threads import serial_blas
from sketchtt.engine.reads import cheapest_read
from sketchtt.sketching.scheme import Sizes
from sketchtt.sketching.sizes import rows_for
from sketchtt.solvers.als.outcomes import measured
from sketchtt.solvers.als.sampled import SampledSubproblems
from sketchtt.solvers.als.sketched import ResketchedSubproblems
from sketchtt.solvers.als.solve import refine, sweep
from sketchtt.solvers.als.sparse_start import sparse_start
from sketchtt.solvers.als.sweep import Subproblems
from sketchtt.solvers.gaps.completion import complete_cells, complete_entries
from sketchtt.solvers.gaps.projection import Projection, refill_projection
from sketchtt.solvers.gaps.refill import refill
from sketchtt.solvers.one_pass.solve import OnePassSolver
from sketchtt.solvers.settings import Outcome, Settings, Steering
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
from sketchtt.sources.source import Complete, Incomplete, Sketchable
from sketchtt.sources.sparse.source import SparseSource
from sketchtt.sources.train import TrainSource
from sketchtt.train.ranks import unknowns

STEERING = frozenset(Steering._fields)
SKETCHING = frozenset({"sketch_size", "hashes"})


class Plan(ABC):
    """A solver and its choices. `solve` names the class of the sources for which the planner picks it."""

    @property
    def uses(self) -> frozenset[str]:
        """The optional arguments of `decompose` that have an effect on it."""
        return frozenset()

    @property
    def first_bases(self) -> Bases | None:
        """The bases for which its first read takes a sketch, if that is how it begins."""
        return None

    def run(self, source: Any, settings: Settings) -> Outcome:
        with serial_blas():
            return self.solve(source, settings)

    @abstractmethod
    def solve(self, source: Any, settings: Settings) -> Outcome: ...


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
class SparseStart(Plan):
    def solve(self, source: SparseSource, settings: Settings) -> Outcome:
        return Outcome(sparse_start(source, settings), math.nan, False, None)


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


@dataclass(frozen=True)
class ExactSweeps(Plan):
    """`start` gives the first cores, and for a tolerance their ranks. `init` replaces those cores."""

    start: Plan | None

    @property
    def uses(self) -> frozenset[str]:
        return STEERING | (self.start.uses - {"sketch_size"} if self.start else set())

    @property
    def first_bases(self) -> Bases | None:
        return self.start.first_bases if self.start else None

    def solve(self, source: Complete, settings: Settings) -> Outcome:
        start = self.start.solve(source, settings) if self.start else None
        return sweep(source, start, "tt-als", None, None, settings)


@dataclass(frozen=True)
class NoisySweeps(Plan):
    """Sweeps that each draw a sketch or a sample, with `rows` for each unknown.

    They begin as exact sweeps do, or from a `pilot` sketch. A probe judges them if the data `is_dense`, since
    its true error would cost one more read for each sweep.
    """

    method: str
    rows: int
    is_dense: bool
    start: Plan | None = None
    pilot: Sizes | None = None

    @property
    def uses(self) -> frozenset[str]:
        is_hashed = self.method == "tt-ts" or self.pilot or (self.start and self.start.uses)
        return STEERING | (SKETCHING if is_hashed else {"sketch_size"})

    def solve(self, source: Complete, settings: Settings) -> Outcome:
        def subproblems(ranks: tuple[int, ...]) -> Subproblems:
            pose = ResketchedSubproblems if self.method == "tt-ts" else SampledSubproblems
            return pose(source, self._size(source, ranks, settings), settings)

        if not settings.target.measure:
            # What cannot fit is refused before any read.
            subproblems(settings.ranks)
        if self.pilot:
            pilot = OnePassSolver(source, self.pilot, settings)
            return sweep(source, pilot.start(), self.method, subproblems, pilot.probe, settings)
        probe = source.probe(settings.rng) if self.is_dense else None
        start = self.start.solve(source, settings) if self.start else None
        return sweep(source, start, self.method, subproblems, probe, settings)

    def _size(self, source: Complete, ranks: tuple[int, ...], settings: Settings) -> int:
        """Return the rows of a sketch or a sample, and refuse a number that would not fit in memory."""
        counts = unknowns(ranks)
        rows = settings.sketch_size or rows_for(sum(counts), self.rows)
        slices = sum(source.shape) if source.traits.entries is None else 0
        nbytes = (rows * (max(counts) + slices) + 3 * max(counts) ** 2) * source.double.itemsize
        require_memory(nbytes, f"a sweep with sketch_size {rows}", "lower sketch_size or the rank")
        return rows


@dataclass(frozen=True)
class OnePass(Plan):
    """The fit of one sketch, which the user has made already unless it `is_new`."""

    sizes: Sizes
    is_new: bool = True

    @property
    def uses(self) -> frozenset[str]:
        return STEERING | (SKETCHING if self.is_new else {"sketch_size"})

    def solve(self, source: Sketchable, settings: Settings) -> Outcome:
        return OnePassSolver(source, self.sizes, settings).solve(None)


@dataclass(frozen=True)
class OnePassOfTrain(OnePass):
    """At a high order a sketch has too few effective rows to give a start, so the rounded train does."""

    def solve(self, source: TrainSource, settings: Settings) -> Outcome:  # type: ignore[override]
        start = None if settings.steering.init else rounding(source, settings).cores
        return measured(OnePassSolver(source, self.sizes, settings).solve(start), source)


@dataclass(frozen=True)
class Completion(Plan):
    """A fit that held cells choose: on a list of the known cells, or with an `svd` on a refilled array."""

    svd: Plan | None = None

    @property
    def uses(self) -> frozenset[str]:
        return STEERING | {"ridge"}

    def solve(self, source: Any, settings: Settings) -> Outcome:
        if self.svd:
            return _with_mean_slices(complete_cells(source.load(), self.svd.solve, settings), source)
        return _with_mean_slices(complete_entries(source.known_entries(), settings), source)


@dataclass(frozen=True)
class Refilling(Plan):
    """Rounds of `svd` and of sweeps on the data with a train in its gaps, in memory if it is to `load`."""

    svd: Plan
    load: bool
    # The share of the squared error that each round on the way to a tolerance removes.
    step: float
    # Whether sweeps follow even if a tolerance is met.
    must_sweep: bool
    # If the gaps are constant along a mode, the basis that may shrink it first.
    projection: Projection | None = None

    @property
    def uses(self) -> frozenset[str]:
        return STEERING

    def solve(self, source: Any, settings: Settings) -> Outcome:
        def refill_all() -> Outcome:
            whole = source.load() if self.load else source
            return refill(whole, settings, self.svd.solve, self.step, self.must_sweep)

        if self.projection:
            outcome = refill_projection(source, self.projection, DenseSvd().solve, refill_all, settings)
        else:
            outcome = refill_all()
        return _with_mean_slices(outcome, source)


def _with_mean_slices(outcome: Outcome, source: Incomplete) -> Outcome:
    """Nothing is known about a slice without a known cell, so it becomes the mean of the others."""
    cores = list(outcome.cores)
    for k, empty in enumerate(source.gaps.empty_slices):
        if len(empty):
            cores[k] = cores[k].copy()
            cores[k][:, empty] = np.delete(cores[k], empty, axis=1).mean(axis=1, keepdims=True)
    return replace(outcome, cores=cores)
