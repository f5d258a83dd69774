"""Completion: held cells choose the model, which is then fitted to all known cells."""

from collections.abc import Sequence
from dataclasses import replace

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


def complete_entries(source: KnownEntries, settings: Settings) -> Outcome:
    """Complete a list of entries by sweeps on those alone."""
    whole = ListedFold(source, None, settings)
    hidden = held_entries(source.coords, source.shape, source.gaps, settings.rng)
    chosen, error = _choose(
        [ListedFold(source, part, settings) for part in hidden] or [whole], whole, settings
    )
    return _fit_all(whole, chosen, error, settings)


def complete_cells(source: LoadedGaps, svd: Svd, settings: Settings) -> Outcome:
    """Complete an array by refilling its gaps."""
    whole = FilledFold(source, None, svd, settings)
    with source.hiding_some(settings.rng) as held:
        chosen, error = _choose([FilledFold(source, held, svd, settings)], whole, settings)
    return _fit_all(whole, chosen, error, settings)


def _choose(folds: Sequence[Fold], whole: Fold, settings: Settings) -> tuple[Run | None, float | None]:
    """Return the run to go on from, unless the mean is best, and the relative error on the held cells."""
    init = settings.steering.init
    aim, start = _aim(whole, settings), None
    if isinstance(init, TensorTrain):
        start = _from_init(
            whole, tuple(map(min, init.ranks, settings.ranks)) if aim else settings.ranks, settings
        )
    search = Search(folds, whole, aim)
    best = search.best(start)
    run = best.leader
    # Only a fold that is far ahead of the others has a noise of its own.
    if run.held_error > tuning.Search.far_ahead * best.error:
        run = run._replace(held_error=best.error)
    # Sweeps from the user's start end elsewhere, and that start may have seen the held cells.
    is_judged = init is None and folds[0].held is not None
    return None if best is search.mean else run, best.error if is_judged else None


def _fit_all(fold: Fold, chosen: Run | None, validation_error: float | None, settings: Settings) -> Outcome:
    """Give the held cells back, and run the sweeps that the user sees and steers."""
    source, init, aim = fold.source, settings.steering.init, _aim(fold, settings)
    found = Outcome(source.constant(), 0.0, False, "tt-als", "stalled", validation_error=validation_error)
    if chosen is None:
        found = measured(found, source)
        if init is None and found.error <= (aim or found.error):
            is_enough = found.error <= max(aim or 0.0, fold.exact_error)
            return replace(found, stop_reason="converged") if is_enough else found
        chosen = Run(fold.constant(), tuning.Search.first_ridge, found.error, found.error)
    if aim:
        chosen = _within(fold, chosen, aim)
        found = measured(replace(found, cores=fold.to_source(chosen.cores)), source)

    def is_done(history: History) -> bool:
        gain = settings.steering.stop_tol
        usual = tuning.Completion.final if init is None else tuning.Completion.thorough
        return not history.may_idle and has_stalled(history, usual if gain is None else gain, fold.patience)

    start = chosen.cores
    if init is not None:
        start = _from_init(
            fold, ranks_of(start) if aim or isinstance(init, str) else settings.ranks, settings
        )
    fold.begin(start, chosen.ridge, chosen.held_error)
    fold.rules = Rules(is_done, tuning.Sweeps.least_sigma)
    swept = run_sweeps(start, fold, fold.measure_sweep, fold.as_train, settings)
    swept = replace(swept, cores=fold.to_source(swept.cores), validation_error=validation_error)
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


def _aim(fold: Fold, settings: Settings) -> float | None:
    tol = settings.tol_for(fold.source)
    return tol and allowed_error(fold.source, tol)
