"""Completion: held cells choose the model, which is then fitted to all known cells."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from sketchtt import tuning
from sketchtt.solvers.als.control import Rules
from sketchtt.solvers.als.history import History
from sketchtt.solvers.als.outcomes import measured, no_worse_than_start
from sketchtt.solvers.als.solve import run_sweeps
from sketchtt.solvers.als.starts import first_cores
from sketchtt.solvers.gaps.folds import FilledFold, Fold, ListedFold
from sketchtt.solvers.gaps.refill import Svd
from sketchtt.solvers.gaps.search import Search
from sketchtt.solvers.gaps.trials import Run, has_stalled, tighten
from sketchtt.solvers.settings import Outcome, Settings
from sketchtt.solvers.svd.solve import allowed_error
from sketchtt.sources.gaps.entries import KnownEntries
from sketchtt.sources.gaps.holdout import held_entries
from sketchtt.sources.gaps.loaded import LoadedGaps
from sketchtt.train import TensorTrain
from sketchtt.train.cores import Cores, ranks_of
from sketchtt.train.ranks import feasible_ranks


class _Choice(NamedTuple):
    """The run to go on from, the error that all known cells must come within, and that of the held ones."""

    run: Run
    is_mean: bool
    aim: float | None
    validation_error: float | None
    # One of the folds that chose.
    judge: Fold


def complete_entries(source: KnownEntries, settings: Settings) -> Outcome:
    """Complete a list of entries by sweeps on those alone. Slices without any come back as zeros."""
    source = source.without_empty_slices()
    settings = settings._replace(
        target=settings.target._replace(ranks=feasible_ranks(source.shape, settings.ranks))
    )
    whole = ListedFold(source, None, settings)
    hidden = held_entries(source.coords, source.shape, source.gaps, settings.rng)
    choice = _choose([ListedFold(source, part, settings) for part in hidden] or [whole], whole, settings)
    outcome = _fit_all(whole, choice, settings)
    return replace(outcome, cores=source.units.padded(outcome.cores))


def complete_cells(source: LoadedGaps, svd: Svd, settings: Settings) -> Outcome:
    """Complete an array by refilling its gaps."""
    whole = FilledFold(source, None, svd, settings)
    with source.hiding_some(settings.rng) as held:
        choice = _choose([FilledFold(source, held, svd, settings)], whole, settings)
    return _fit_all(whole, choice, settings)


def _choose(folds: Sequence[Fold], whole: Fold, settings: Settings) -> _Choice:
    init, tol, start = settings.steering.init, settings.tol_for(whole.source), None
    aim = tol and allowed_error(whole.source, tol)
    if isinstance(init, TensorTrain):
        ranks = tuple(map(min, init.ranks, settings.ranks)) if aim else settings.ranks
        start = _from_init(whole, ranks, settings)
    search = Search(folds, whole, aim)
    best = search.best(start)
    if aim and best.known_error > aim:
        tight = search.within(best, aim)
        # An aim that the caps put out of reach is not worth worse predictions.
        is_futile = tight.known_error > aim and best.beats(tight, tuning.Selection.growth_gain)
        best, aim = (best, None) if is_futile else (tight, aim)
    run = best.leader
    # Only a fold that is far ahead of the others has a noise of its own.
    if run.held_error > tuning.Selection.leap * best.error:
        run = run._replace(held_error=best.error)
    # Sweeps from the user's start end elsewhere, and that start may have seen the held cells.
    error = _relative_to_held(best.error, folds) if init is None else None
    return _Choice(run, best is search.mean, aim, error, folds[0])


def _relative_to_held(error: float, folds: Sequence[Fold]) -> float | None:
    """Give an error over the held cells' own size, which a huge cell among the others cannot flatter."""
    source, sizes = folds[0].source, [fold.held.mean_square for fold in folds if fold.held]
    if not any(sizes):
        return error if sizes else None
    return error * math.sqrt(source.energy / source.gaps.known * len(sizes) / sum(sizes))


def _fit_all(fold: Fold, choice: _Choice, settings: Settings) -> Outcome:
    """Give the held cells back, and run the sweeps that the user sees and steers."""
    source, init, (run, is_mean, aim, validation_error, judge) = fold.source, settings.steering.init, choice
    found = Outcome(source.constant(), math.nan, False, "tt-als", validation_error=validation_error)
    if is_mean and init is None:
        found = measured(found, source)
        if found.error <= max(aim or 0.0, fold.exact_error):
            return replace(found, stop_reason="converged")
        if not aim:
            return replace(found, stop_reason="stalled")
    if aim:
        run = _within(fold, run, aim)
        found = measured(replace(found, cores=fold.to_source(run.cores)), source)

    def is_done(history: History) -> bool:
        gain = settings.steering.stop_tol
        usual = tuning.Completion.final if init is None else tuning.Completion.thorough
        return not history.may_idle and has_stalled(history, usual if gain is None else gain, fold.patience)

    start = run.cores
    if init is not None:
        keeps_ranks = settings.target.measure or isinstance(init, str)
        start = _from_init(fold, ranks_of(start) if keeps_ranks else settings.ranks, settings)
    fold.begin(start, run.ridge, run.held_error)
    fold.rules = Rules(is_done, tuning.Sweeps.least_sigma)
    swept = run_sweeps(start, fold, fold.measure_sweep, fold.as_train, settings)
    # The last sweeps have no held cells to stop them if they run wild.
    is_wild = init is None and not aim and judge.spikes(swept.cores, run.held_error) > run.held_error
    cores = fold.to_source(run.cores if is_wild else swept.cores)
    swept = replace(swept, cores=cores, validation_error=validation_error)
    return no_worse_than_start(measured(swept, source), found, aim)


def _within(fold: Fold, chosen: Run, aim: float) -> Run:
    """Meet the aim on all known cells. That may take more ranks than it took on most of them."""
    ranks = ranks_of(chosen.cores)
    for wider in dict.fromkeys([ranks, *fold.rungs(2 * max(ranks))]):
        run = tighten(fold, fold.widened(chosen.cores, wider), chosen.ridge, chosen.held_error, aim)
        if run.known_error <= max(aim, fold.exact_error):
            break
    return run._replace(held_error=chosen.held_error)


def _from_init(fold: Fold, ranks: tuple[int, ...], settings: Settings) -> Cores:
    ranks = feasible_ranks(fold.source.shape, ranks)
    cores = first_cores(fold.source, None, settings.aiming_at(None, ranks))
    # A named start has only directions.
    return cores if isinstance(settings.steering.init, str) else fold.from_source(cores)
