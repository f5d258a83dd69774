"""Refilling: put the train's values into the gaps, fit the filled tensor by a dense method, and repeat.

The filled tensor's error is never below that of the known cells, and equals it for the train in the gaps. So
whatever lowers the first lowers the second. Gaps change slowly that way, which momentum makes up for.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from sketchtt import tuning
from sketchtt._support.magnitude import relative
from sketchtt.linalg.least_squares import NormalEquations
from sketchtt.solvers.als.control import Rules, SweepState
from sketchtt.solvers.als.outcomes import measured, no_worse_than_start, resolved
from sketchtt.solvers.als.solve import run_sweeps
from sketchtt.solvers.als.starts import first_cores
from sketchtt.solvers.als.stopping import gaps_have_settled
from sketchtt.solvers.als.sweep import Subproblems
from sketchtt.solvers.settings import Outcome, Settings, Steering
from sketchtt.solvers.svd.solve import rounding_error
from sketchtt.sources.dense.contractions import numbers_in_halves
from sketchtt.sources.gaps.stand_in import Around
from sketchtt.sources.source import Incomplete
from sketchtt.train.cores import Cores, as_double, ranks_of, times_core
from sketchtt.train.orthogonal import move_center
from sketchtt.train.ranks import degrees_of_freedom

# TT-SVD of the filled tensor.
Svd = Callable[[Any, Settings], Outcome]


def refill(source: Incomplete, settings: Settings, svd: Svd, step: float, must_sweep: bool) -> Outcome:
    """Fit the known cells. Each round on the way to a tolerance removes a `step` of the squared error.

    With a tolerance, sweeps follow only if they `must_sweep`, or if the caps on the ranks are in the way.
    """
    if (tol := settings.tol_for(source)) is None:
        has_init = settings.steering.init is not None
        start = None if has_init else filled_svd(source, source.constant(), settings, svd)
        return resolved(_sweep(source, first_cores(source, start, settings), settings), source)
    found = _within(source, tol, settings, svd, step)
    if found.error <= tol and not must_sweep:
        return found
    swept = resolved(_sweep(source, first_cores(source, found, settings), settings), source)
    return no_worse_than_start(swept, found, tol)


def filled_svd(source: Incomplete, cores: Cores, settings: Settings, svd: Svd) -> Outcome:
    """Return TT-SVD of the data with `cores` in its gaps."""
    outcome = svd(source.filled(cores).source, settings)
    return replace(outcome, cores=as_double(outcome.cores), excess=0.0)


def tightening_for(source: Incomplete, step: float) -> float:
    """Return the factor by which the error falls with each `step` on the way to a tolerance."""
    # Of a component that the train lacks, the filled tensor shows only the known cells' share.
    return math.sqrt(1 - max(tuning.Refill.least_share, source.known_share) * step)


def _within(source: Incomplete, tol: float, settings: Settings, svd: Svd, step: float) -> Outcome:
    """Approach the tolerance from above, and then go on for as long as the train shrinks.

    Ranks that come too early fit what stands in the gaps, which then stays. So each step of the approach
    waits until sweeps at its ranks no longer help much.
    """
    size = source.units.root_mean_square(source.energy)
    tightening = tightening_for(source, step)

    def truncate(model: Cores, level: float) -> Outcome:
        return filled_svd(source, model, settings._replace(target=settings.target.as_rmse(level * size)), svd)

    model, level, cells = source.constant(), source.survey.spread, math.prod(source.shape)
    while (level := level * tightening) > max(tol, rounding_error(source)):
        model = truncate(model, level).cores
        ranks = ranks_of(model)
        # A train that can match every known cell learns nothing more about the gaps.
        if ranks == settings.ranks or degrees_of_freedom(source.shape, ranks) / cells >= source.known_share:
            break
        if (
            numbers_in_halves(source.shape, ranks) * source.double.itemsize
            <= (source.reading.memory or math.inf) / 2
        ):
            settled = _settled(source, model, level, tol * tightening, settings)
            model, level = settled.cores, min(level, settled.error)
    found = [truncate(model, tol)]
    while len(found) < tuning.Refill.most_rounds:
        found.append(truncate(found[-1].cores, tol))
        sizes = [outcome.n_parameters for outcome in found]
        if len(sizes) > 2 and min(sizes) >= (1 - tuning.Refill.least_saving) * min(sizes[:-2]):
            break
    return measured(min(reversed(found), key=lambda outcome: outcome.n_parameters), source)


def _settled(source: Incomplete, start: Cores, error: float, enough: float, settings: Settings) -> Outcome:
    """Sweep from a start with at most this `error`, until it is small `enough`, or falls only slowly."""

    def is_done(state: SweepState) -> bool:
        errors.append(state.error)
        return state.error <= enough or min(errors[-2:]) > tuning.Refill.headway * errors[-3]

    errors = [math.inf, error]
    return _sweep(source, start, settings._replace(steering=Steering(stop="never", callback=is_done)))


class Refilled(Subproblems):
    """Exact subproblems on the filled tensor, and Nesterov's momentum between sweeps."""

    rules = Rules(gaps_have_settled)

    def __init__(self, source: Incomplete, settings: Settings) -> None:
        self._source, self._settings = source, settings
        self._before: Cores = []
        self._rounds = 0
        self._error = 1.0

    def error(self, cores: Cores) -> float:
        """Fill in `cores` and return their error, from the read that also begins the next sweep."""
        (self._around, lost), cores = self._fill(cores), list(cores)
        move_center(cores, len(cores) - 1, 0, self._settings.workers)
        self._first = self._around(cores, 0)
        error = relative(lost(), self._source.energy)
        # Momentum that has overshot starts afresh.
        self._rounds, self._error = (self._rounds + 1) * (error <= self._error), error
        return error

    def _fill(self, cores: Cores) -> tuple[Around, Callable[[], float]]:
        filled = self._source.filled(cores)
        return filled.source.contractions().around, filled.lost

    def begin_sweep(self, error: float) -> None:
        """`error` has begun it."""

    def pose(self, cores: Cores, k: int) -> NormalEquations:
        return NormalEquations(None, self._around(cores, k) if k else self._first)

    def finish(self, cores: Cores) -> Cores:
        """Carry on in the direction from the last sweep's result to this one's, at the same ranks."""
        before, self._before = self._before, list(cores)
        if not before or not self._rounds:
            return cores
        weight = self._rounds / (self._rounds + 3)
        return [
            core + weight * (core - old) for core, old in zip(cores, _aligned(before, cores), strict=True)
        ]


def _aligned(cores: Cores, other: Cores) -> Cores:
    """Write left-orthogonal `cores` in the bases that `other` has at its bonds, so that the two subtract."""
    aligned, overlap = [], np.ones((1, 1))
    for core, guide in zip(cores[:-1], other, strict=False):
        columns = times_core(overlap, core).reshape(-1, core.shape[2])
        overlap = guide.reshape(len(columns), -1).conj().T @ columns
        aligned.append((columns @ overlap.conj().T).reshape(core.shape))
    return [*aligned, times_core(overlap, cores[-1])]


def _sweep(source: Incomplete, start: Cores, settings: Settings) -> Outcome:
    subproblems = Refilled(source, settings)
    start_error = subproblems.error(start)
    return run_sweeps(start, subproblems, subproblems.error, source.units.restore, settings, start_error)
