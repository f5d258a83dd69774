"""Gaps that are the same all along one mode, as land is over time.

Each fibre of that mode is then known or not as a whole, so the mode can be projected on its leading singular
vectors without filling anything in. Only the much smaller projection is refilled, in memory.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from sketchtt import tuning
from sketchtt._support.magnitude import squared_norm
from sketchtt.linalg.truncation import Budget
from sketchtt.solvers.als.outcomes import resolved
from sketchtt.solvers.gaps.refill import Svd, refill
from sketchtt.solvers.settings import Outcome, Settings, Steering
from sketchtt.solvers.svd.two_pass import Bases, find_bases, sketch_for
from sketchtt.sources.gaps.dense import DenseGaps
from sketchtt.train.ranks import feasible_ranks


class Projection(NamedTuple):
    """The basis of a constant mode, its most vectors, and the share of a squared tolerance it may lose."""

    bases: Bases
    most_vectors: int
    most_lost: float


def refill_projection(
    source: DenseGaps, projection: Projection, svd: Svd, refill_all: Callable[[], Outcome], settings: Settings
) -> Outcome:
    """Refill the projection with `svd`, or all the data if the projection turns out to lose too much."""
    bases, most_vectors, most_lost = projection
    tol, mode = settings.tol_for(source), 0 if bases.left else len(source.shape) - 1
    caps = tuple(min(cap, most_vectors) for cap in settings.ranks[1:-1])
    budget = Budget(caps, allowance=tol and tuning.Refill.basis_share * tol**2)
    (sketch,) = sketch_for(source.zero_filled, bases, settings)
    head, tail = find_bases(source.zero_filled, [sketch], bases, budget, settings)
    basis = (tail.cores[0][..., 0].T if mode else head.cores[0][0])[:, :most_vectors]
    missed = sketch - basis @ (basis.conj().T @ sketch)
    if tol and squared_norm(missed) > most_lost * tol**2 * squared_norm(sketch):
        return refill_all()
    small = source.projected(basis.astype(source.double), mode)
    lost = max(0.0, 1 - small.energy / source.energy)
    if tol and lost >= tol**2:
        return refill_all()

    def whole(error: float) -> float:
        return math.sqrt(lost + (1 - lost) * error**2)

    rest = math.sqrt((tol**2 - lost) / (1 - lost)) if tol else None
    ranks = feasible_ranks(small.shape, settings.ranks)
    settings = settings.aiming_at(rest, ranks)._replace(steering=Steering())
    outcome = refill(small, settings, svd, tuning.Refill.step, must_sweep=False)
    cores = list(outcome.cores)
    cores[mode] = basis @ cores[mode]
    history = [replace(sweep, error=whole(sweep.error)) for sweep in outcome.history]
    remark = "they are constant along one mode, which was compressed first"
    outcome = replace(outcome, cores=cores, error=whole(outcome.error), history=history, remark=remark)
    outcome = resolved(outcome, source)
    return refill_all() if tol and outcome.error > tol else outcome
