"""Gaps that are the same all along one mode, as land is over time.

Each fibre of that mode is then known or not as a whole, so the mode can be projected on its leading singular
vectors without filling anything in. Only the much smaller projection is refilled, in memory.
"""

import math
from dataclasses import replace

from sketchtt._support.magnitude import squared_norm
from sketchtt.linalg.truncation import Budget
from sketchtt.solvers.gaps.refill import refill
from sketchtt.solvers.settings import Outcome, Settings, Steering, Tolerance
from sketchtt.solvers.svd.solve import is_unresolved
from sketchtt.solvers.svd.two_pass import Bases, find_bases, sketch_for
from sketchtt.sources.source import Source
from sketchtt.train.ranks import feasible_ranks


def refill_projection(
    source: Source, bases: Bases, most_vectors: int, most_lost: float, settings: Settings
) -> Outcome | None:
    """Return ``None`` if `most_vectors` would lose more than the share `most_lost` of a squared tolerance."""
    tol, mode = settings.tol and settings.tol.relative_to(source), 0 if bases.left else len(source.shape) - 1
    caps = tuple(min(cap, most_vectors) for cap in settings.ranks[1:-1])
    budget = Budget(caps, allowance=tol and settings.tuning.refill.basis_share * tol**2)
    (sketch,) = sketch_for(source, bases, settings)
    head, tail = find_bases(source, [sketch], bases, budget, settings)
    basis = (tail.cores[0][..., 0].T if mode else head.cores[0][0])[:, :most_vectors]
    if tol and squared_norm(sketch - basis @ (basis.conj().T @ sketch)) > most_lost * tol**2 * squared_norm(
        sketch
    ):
        return None
    small = source.projected(basis.astype(source.double), mode)
    lost = max(0.0, 1 - small.energy / source.energy)
    if tol and lost >= tol**2:
        return None

    def whole(error: float) -> float:
        return math.sqrt(lost + (1 - lost) * error**2)

    rest = Tolerance(math.sqrt((tol**2 - lost) / (1 - lost))) if tol else None
    ranks = feasible_ranks(small.shape, settings.ranks)
    steering = Steering(stop_tol=settings.tuning.refill.projected_stop_tol)
    outcome = refill(small, settings._replace(ranks=ranks, tol=rest, steering=steering), (), must_sweep=False)
    cores, error = list(outcome.cores), whole(outcome.error)
    cores[mode] = basis @ cores[mode]
    error = source.error(source.as_stored(cores)) if is_unresolved(error, source) else error
    history = [replace(sweep, error=whole(sweep.error)) for sweep in outcome.history]
    return None if tol and error > tol else replace(outcome, cores=cores, error=error, history=history)
