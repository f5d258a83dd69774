"""Fits to the known cells of data with gaps."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sketchtt.engine.plans.plan import STEERING, Plan
from sketchtt.engine.plans.svd import DenseSvd
from sketchtt.solvers.gaps.completion import complete_cells, complete_entries
from sketchtt.solvers.gaps.projection import Projection, refill_projection
from sketchtt.solvers.gaps.proposals import Widths
from sketchtt.solvers.gaps.refill import refill
from sketchtt.solvers.gaps.rounds import refill_in_rounds
from sketchtt.solvers.settings import Outcome, Settings
from sketchtt.sources.source import Incomplete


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
    # With these, stored data is refilled from a stand-in between reads, and `svd` makes the first of them.
    widths: Widths | None = None

    @property
    def uses(self) -> frozenset[str]:
        return STEERING

    def solve(self, source: Any, settings: Settings) -> Outcome:
        def refill_all() -> Outcome:
            if self.widths:
                return refill_in_rounds(source, settings, self.svd.solve, self.widths)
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
