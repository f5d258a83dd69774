"""Sweeps on data without gaps."""

import math
from dataclasses import dataclass, replace

from sketchtt import tuning
from sketchtt._support.memory import require_memory
from sketchtt.engine.plans.plan import SKETCHING, STEERING, Plan
from sketchtt.sketching.scheme import Sizes
from sketchtt.sketching.sizes import rows_for, widened
from sketchtt.solvers.als.outcomes import better_than_start, measured
from sketchtt.solvers.als.sampled import SampledSubproblems
from sketchtt.solvers.als.sketched import ResketchedSubproblems
from sketchtt.solvers.als.solve import sweep
from sketchtt.solvers.als.sparse_start import sparse_start
from sketchtt.solvers.als.sweep import Subproblems
from sketchtt.solvers.settings import Outcome, Settings
from sketchtt.solvers.sketched.solve import SketchedSolver, footprint_of
from sketchtt.solvers.svd.solve import (
    rounding,
)
from sketchtt.solvers.svd.two_pass import Bases
from sketchtt.sources.opening import default_budget
from sketchtt.sources.source import Complete, Sketchable
from sketchtt.sources.sparse.source import SparseSource
from sketchtt.sources.train import TrainSource
from sketchtt.train.cores import as_double, ranks_of
from sketchtt.train.ranks import unknowns


@dataclass(frozen=True)
class SparseStart(Plan):
    def solve(self, source: SparseSource, settings: Settings) -> Outcome:
        return Outcome(sparse_start(source, settings), math.nan, False, None)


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
            pilot = SketchedSolver(source, self.pilot, settings)
            return sweep(source, pilot.start(), self.method, subproblems, pilot.probe, settings)
        probe = source.probe(settings.rng) if self.is_dense else None
        start = self.start.solve(source, settings) if self.start else None
        return sweep(source, start, self.method, subproblems, probe, settings)

    def _size(self, source: Complete, ranks: tuple[int, ...], settings: Settings) -> int:
        """Return the rows of a sketch or a sample, and refuse a number that would not fit in memory."""
        counts = unknowns(ranks)
        rows = settings.sketch_size or rows_for(sum(counts), self.rows)
        slices = sum(source.shape) if source.traits.entries is None else 0
        # A sketched design is never held whole, but a sampled one is.
        design = max(counts) if self.method == "tt-random" else 0
        nbytes = (rows * (design + slices) + 3 * max(counts) ** 2) * source.double.itemsize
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
        return replace(SketchedSolver(source, self.sizes, settings).solve(), method="one-pass")


@dataclass(frozen=True)
class OnePassOfTrain(OnePass):
    """At a high order a sketch has too few effective rows to give a start, so the rounded train does."""

    def solve(self, source: TrainSource, settings: Settings) -> Outcome:  # type: ignore[override]
        start = None if settings.steering.init else rounding(source, settings).cores
        outcome = SketchedSolver(source, self.sizes, settings).solve(start)
        return measured(replace(outcome, method="one-pass"), source)


@dataclass(frozen=True)
class ReusedSketches(Plan):
    """The solver of one pass, which reads the data again whenever its sweeps have stalled.

    `start` gives the first cores, and for a tolerance their ranks. The result is then measured against it.
    """

    start: Plan | None

    @property
    def uses(self) -> frozenset[str]:
        return STEERING | SKETCHING

    def solve(self, source: Complete, settings: Settings) -> Outcome:
        start = self.start.solve(source, settings) if self.start else None
        own = settings.aiming_at(None, ranks_of(start.cores)) if start else settings
        solver = SketchedSolver(source, self._sizes(source, own), own, may_reread=True)
        is_named = isinstance(settings.steering.init, str)
        swept = solver.solve(as_double(start.cores) if start and not is_named else None)
        swept = replace(swept, method="tt-ts")
        swept = measured(swept, source) if start or not source.traits.is_dense else swept
        return swept if start is None else better_than_start(swept, start, source)

    def _sizes(self, source: Complete, settings: Settings) -> Sizes:
        """Return the user's sizes, or the largest usual ones within the budget."""
        shape, ranks = source.shape, settings.ranks
        if settings.sketch_size:
            sizes = Sizes.given(shape, settings.sketch_size)
            sizes.require_support(ranks, "give a larger sketch_size or resketch=True")
            return sizes
        for share in tuning.Rows.rereading_shares:
            sizes = Sizes.for_rank(shape, ranks, share)
            footprint = footprint_of(source, sizes, settings)
            nbytes = footprint.nbytes(widened(sizes.bond_ranks(ranks)))
            if nbytes <= (footprint.limit or default_budget()):
                break
        return sizes
