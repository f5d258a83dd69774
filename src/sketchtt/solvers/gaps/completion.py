"""Proximal ALS on a list of known entries."""

import math
from functools import partial

from sketchtt import tuning
from sketchtt.solvers.als.control import Rules
from sketchtt.solvers.als.outcomes import measured, no_worse_than_start
from sketchtt.solvers.als.solve import run_sweeps
from sketchtt.solvers.als.starts import first_cores
from sketchtt.solvers.als.stopping import error_has_stalled
from sketchtt.solvers.als.sweep import Problem, Subproblems
from sketchtt.solvers.gaps.spectral_start import spectral_start
from sketchtt.solvers.settings import Outcome, Settings, Steering
from sketchtt.solvers.svd.solve import allowed_error, rounding_error
from sketchtt.sources.gaps.entries import KnownEntries
from sketchtt.train.cores import Cores, ranks_of
from sketchtt.train.ranks import feasible_ranks
from sketchtt.train.resizing import with_ranks
from sketchtt.train.rounding import round_cores


def complete(source: KnownEntries, settings: Settings) -> Outcome:
    """Fit the entries of `source`, with ranks that grow to those asked for, or to meet a tolerance."""
    tol = settings.tol_for(source)
    aim = tol and allowed_error(source, tol)
    if not aim:
        grown = _grown(source, settings) if settings.steering.init is None else None
        return measured(_sweep(source, first_cores(source, grown, settings), settings), source)
    found = _within(source, aim, settings)
    swept = _sweep(source, first_cores(source, found, settings), settings)
    return measured(no_worse_than_start(swept, found, aim), source)


class _Subproblems(Subproblems):
    """Each slice is fitted to its own entries, by conjugate gradients."""

    # A small σ keeps slices with few entries solvable.
    rules = Rules(error_has_stalled, tuning.Sweeps.least_sigma)

    def __init__(self, source: KnownEntries) -> None:
        self._source = source

    def begin_sweep(self, error: float) -> None:
        self._problems = self._source.entry_problems()

    def pose(self, cores: Cores, k: int) -> Problem:
        return partial(
            self._problems.improve,
            cores,
            k,
            reduction=tuning.Completion.reduction,
            most_steps=tuning.Completion.most_steps,
        )


def _sweep(source: KnownEntries, start: Cores, settings: Settings) -> Outcome:
    return run_sweeps(start, _Subproblems(source), source.error, source.units.restore, settings)


def _briefly(source: KnownEntries, start: Cores, settings: Settings) -> Outcome:
    steering = Steering(max_sweeps=tuning.Completion.sweeps_each, stop_tol=tuning.Completion.stop_tol)
    return _sweep(source, start, settings._replace(steering=steering))


def _capped(rank: int, source: KnownEntries, settings: Settings) -> tuple[int, ...]:
    return feasible_ranks(source.shape, [min(rank, cap) for cap in settings.ranks])


def _widened(source: KnownEntries, cores: Cores, ranks: tuple[int, ...], settings: Settings) -> Outcome:
    """Sweep from `cores` with more ranks, and also from a spectral start if that explains too little."""
    runs = [_briefly(source, with_ranks(cores, ranks, settings.rng), settings)]
    if runs[0].error ** 2 > tuning.Completion.unexplained * source.survey.spread**2:
        runs.append(_briefly(source, spectral_start(source, ranks, settings), settings))
    return min(runs, key=lambda run: run.error)


def _grown(source: KnownEntries, settings: Settings) -> Outcome:
    """Double the ranks from 1, so that heavy components settle before light ones can disturb them."""
    cores, rank = source.constant(), 1
    while (ranks := _capped(rank, source, settings)) != settings.ranks:
        cores, rank = _briefly(source, with_ranks(cores, ranks, settings.rng), settings).cores, 2 * rank
    return _widened(source, cores, ranks, settings)


def _within(source: KnownEntries, aim: float, settings: Settings) -> Outcome:
    """Raise all ranks until the error is within `aim`, and then lower those that can spare it."""
    cores, rank = source.constant(), 1
    while True:
        ranks = _capped(rank, source, settings)
        run = _widened(source, cores, ranks, settings)
        # A run that was cut short is still falling fast, and may need no more ranks.
        while run.error > aim and run.stop_reason == "max_sweeps":
            run = _briefly(source, run.cores, settings)
        if run.error <= aim or ranks == settings.ranks or run.error < rounding_error(source):
            break
        cores, rank = run.cores, math.ceil(rank * tuning.Completion.growth)
    while run.error < aim:
        rounded = round_cores(run.cores, ranks, math.sqrt(aim**2 - run.error**2))
        if ranks_of(rounded) == ranks or (smaller := _briefly(source, rounded, settings)).error > aim:
            break
        run, ranks = smaller, ranks_of(rounded)
    return run
