"""One decomposition of an opened input: choose a route, follow it, and report."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from sketchtt._support.notices import AccuracyWarning, warn_caller
from sketchtt.api.accuracy import Accuracy, warn_if_above_spread, warn_of_miss
from sketchtt.api.arguments import ranks_for, require_room
from sketchtt.api.fit import Fit
from sketchtt.api.known_cells import KnownCells
from sketchtt.api.routes import follow
from sketchtt.engine.choose import choose
from sketchtt.engine.route import Request, Route
from sketchtt.engine.tuning import DOUBLE_BELOW, EXCESS_ALLOWED, USUAL_TOL
from sketchtt.labels import Labels
from sketchtt.sketching.sizes import checked_size
from sketchtt.solvers.settings import Outcome, Settings, Steering, Tolerance
from sketchtt.solvers.svd.solve import rounding_error
from sketchtt.sources.source import Gaps, Source
from sketchtt.train import TensorTrain
from sketchtt.train.ranks import degrees_of_freedom

_MOST_LISTED = 5


class Job(NamedTuple):
    """The checked arguments of `decompose`. Its `settings` still lack the ranks and the tolerance."""

    method: str
    rank: Any
    accuracy: Accuracy | None
    given: frozenset[str]
    settings: Settings
    labels: Labels | None
    # For a train that was saved with gaps.
    known: KnownCells | None = None

    def run(self, source: Source) -> Fit:
        """Decompose `source`. Nothing is said before its first read, which may yet find gaps."""
        settings, accuracy, ranks = self.settings, self.accuracy, ranks_for(source, self.rank)
        if isinstance(settings.steering.init, TensorTrain):
            source.require_shape(settings.steering.init, "init")
        size = settings.sketch_size
        size = None if size is None else checked_size(size, sum(length or 1 for length in source.shape))
        if accuracy is None:
            require_room(source, ranks)
        goal = accuracy and accuracy.tolerance(source)
        tol = self.known.for_all_cells(goal) if self.known and goal else goal
        trimmed = source.trimmed(1 if self.rank is None else max(ranks))
        source, ranks = trimmed, ranks if trimmed is source else ranks_for(trimmed, ranks)

        route = choose(
            source.traits, Request(self.method, ranks, tol and _planned(tol, source), size, self.given)
        )
        settings.progress.stage("decomposing", None)
        working = source.load() if route.load and not source.gaps else source
        ranks = ranks if working is source else ranks_for(working, ranks)
        solve = partial(follow, route, working, settings._replace(ranks=ranks, tol=tol, sketch_size=size))
        outcome = solve() if tol is None or not tol.is_absolute else _in_enough_precision(solve, working, tol)

        # Against zeros, the relative error says nothing of the absolute one.
        energy = working.energy
        lost = outcome.error**2 * energy if energy else working.energy_of(outcome.cores)
        train, rmse = working.restore(outcome.cores), working.root_mean_square(lost)
        if self.known:
            error, rmse = self.known.errors(train)
            outcome = replace(outcome, error=error, is_estimate=False)
        # An estimate may be low, so it must keep half of the margin that its fit aims for.
        doubt = settings.tuning.one_pass.estimate_margin**0.5 if outcome.is_estimate else 1.0
        is_missed = goal is not None and doubt * (rmse if goal.is_absolute else outcome.error) > goal.value
        reason = "; ".join(filter(None, [route.reason, outcome.remark]))
        fit = Fit(
            train,
            outcome.error,
            outcome.is_estimate,
            str(route.method or outcome.method),
            len(outcome.history),
            source.passes,
            "tol not reached" if is_missed else outcome.stop_reason,
            tuple(outcome.history),
            time.perf_counter() - settings.began,
            f"{reason[0].upper()}{reason[1:]}.",
            rmse,
            self.labels,
            gaps=source.gaps.where if source.gaps else self.known.gaps if self.known else None,
        )
        _warn_of_unused(route, settings.steering)
        if accuracy and goal and is_missed:
            warn_of_miss(accuracy, goal, fit, self.rank is not None)
        elif tol and not tol.is_absolute and not self.known:
            warn_if_above_spread(tol.value, working, fit)
        if outcome.excess > EXCESS_ALLOWED:
            warn_caller(_doubt(self.method, source.memory), AccuracyWarning)
        if source.gaps:
            _warn_of_unknowable(source.gaps, fit)
        return fit


def _planned(tol: Tolerance, source: Source) -> float:
    """Return the relative tolerance to plan for, without an extra read of stored data."""
    return tol.relative_to(source) if not tol.is_absolute or _has_norm(source) else USUAL_TOL


def _has_norm(source: Source) -> bool:
    return source.kind == "array" or source.known_energy is not None


def _in_enough_precision(solve: Callable[[], Outcome], source: Source, tol: Tolerance) -> Outcome:
    """Take the data as double precision if expanding cores in single precision could miss an RMSE."""
    outcome = None if _has_norm(source) else solve()
    is_single = source.result_type != source.double
    if is_single and tol.relative_to(source) < DOUBLE_BELOW * rounding_error(source):
        source.dtype = source.double
        outcome = outcome if source.kind in ("stream", "sketch") else None
    return outcome or solve()


def _warn_of_unused(route: Route, steering: Steering) -> None:
    if route.unused:
        verb = "has" if len(route.unused) == 1 else "have"
        warn_caller(f"{' and '.join(route.unused)} {verb} no effect here: {route.reason}")
    if steering.stop == "never" and steering.stop_tol is not None:
        warn_caller("stop_tol has no effect with stop='never'")


def _doubt(method: str, memory: int | None) -> str:
    remedy = "use method='auto'" if method == "two-pass" else "use method='tt-als'"
    return (
        "the error may be more than 1% above TT-SVD's, because the sketch is too small for this data or "
        f"singular values are tied; {remedy}{' or allow more memory' * (memory is not None)}"
    )


def _warn_of_unknowable(gaps: Gaps, fit: Fit) -> None:
    """Say where the known cells do not determine what the train predicts."""
    places = [
        f"{', '.join(map(str, empty[:_MOST_LISTED]))}"
        f"{f' and {len(empty) - _MOST_LISTED} more' * (len(empty) > _MOST_LISTED)} of axis {k}"
        f"{f' ({fit.labels.dims[k]})' if fit.labels else ''}"
        for k, empty in enumerate(gaps.empty_slices)
        if len(empty)
    ]
    if places:
        warn_caller(
            f"there is no known cell in slice {'; '.join(places)}; "
            "the train gives such a slice the mean of the others"
        )
    lengths = [n - len(empty) for n, empty in zip(fit.train.shape, gaps.empty_slices, strict=True)]
    if (free := degrees_of_freedom(lengths, fit.train.ranks)) > gaps.known:
        warn_caller(
            f"a train of ranks {fit.train.ranks} has {free:,} degrees of freedom, but only {gaps.known:,} "
            "cells are known, so its error says nothing about its values in the gaps; lower the rank to "
            "predict them"
        )
