"""A variable becomes a train: open its source, choose a plan, run it, and report."""

import math
import time
from dataclasses import replace
from typing import Any

from sketchtt import tuning
from sketchtt._support.memory import require_memory
from sketchtt.engine import cautions
from sketchtt.engine.fit import Fit
from sketchtt.engine.planner import choose
from sketchtt.engine.planner.request import Choice, Request
from sketchtt.engine.plans.plan import Plan
from sketchtt.engine.saved_gaps import SavedGaps
from sketchtt.io.variable import Variable
from sketchtt.sketching.hashes import LARGEST_INDEX
from sketchtt.sketching.sizes import checked_size
from sketchtt.solvers.settings import Outcome, Settings
from sketchtt.solvers.svd.solve import rounding_error
from sketchtt.solvers.svd.two_pass import first_sketch
from sketchtt.sources.gaps.weighting import weighted
from sketchtt.sources.opening import known_cells, open_source
from sketchtt.sources.source import Source
from sketchtt.sources.units import require_shape
from sketchtt.target import Target, full_scale
from sketchtt.train import TensorTrain
from sketchtt.train.ranks import NO_CAP, count_parameters, feasible_ranks


def factorize(variable: Variable, method: str, settings: Settings, memory: int | None = None) -> Fit:
    """Return the train of `variable` that meets the target of `settings`."""
    source = open_source(variable, memory, settings.workers, settings.progress)
    asked, given, reading = settings.target, settings.given, source.reading
    settings = _checked(settings, source)
    target = settings.target
    saved = SavedGaps(variable.values, variable.gaps) if variable.gaps else None
    settings = settings._replace(target=saved.for_all_cells(target)) if saved else settings

    if variable.weights is not None:
        source, given = weighted(variable, source), given | {"weights"}
    if asked.ranks is None and not asked.measure:
        source = _with_gaps(variable, source)

    trimmed = source.trimmed(1 if asked.ranks is None else max(target.ranks))
    source, settings = trimmed, _refitted(settings, source.shape, trimmed)
    source, choice, settings = _planned(source, method, given, settings)
    settings.progress.stage("decomposing", None)
    source, outcome = _in_enough_precision(choice.plan, source, settings)

    # Against zeros, the relative error says nothing of the absolute one.
    energy, units, gaps = source.energy, source.units, source.survey.gaps
    train = units.restore(outcome.cores)
    rmse = units.root_mean_square(outcome.error**2 * energy if energy else source.energy_of(outcome.cores))
    if saved:
        error, rmse = saved.errors(train)
        outcome = replace(outcome, error=error, is_estimate=False)
    # An estimate may be low, so it must keep half of the margin that its fit aims for.
    doubt = tuning.OnePass.estimate_margin**0.5 if outcome.is_estimate else 1.0
    is_missed = doubt * target.reached(rmse, outcome.error) > target.value
    reason = "; ".join(filter(None, [choice.reason, outcome.remark]))
    fit = Fit(
        train,
        outcome.error,
        outcome.is_estimate,
        str(choice.method or outcome.method),
        len(outcome.history),
        reading.passes,
        "tol not reached" if is_missed else outcome.stop_reason,
        tuple(outcome.history),
        time.perf_counter() - settings.began,
        f"{reason[0].upper()}{reason[1:]}.",
        rmse,
        variable.labels,
        gaps=gaps.where if gaps and gaps.known < math.prod(source.shape) else variable.gaps,
        validation_error=outcome.validation_error,
    )
    cautions.warn_of_unused(choice, given, settings.steering)
    if is_missed:
        cautions.warn_of_miss(asked, target, fit)
    elif target.measure == "tol" and not saved:
        cautions.warn_if_above_spread(target.value, source, fit)
    cautions.warn_of_excess(outcome, method, reading.memory)
    if gaps:
        cautions.warn_of_unknowable(source.survey, fit)
    return fit


def _checked(settings: Settings, source: Source) -> Settings:
    """Fit the settings to the source, or refuse them. A PSNR takes one read, for the peak."""
    if isinstance(settings.steering.init, TensorTrain):
        require_shape(source.shape, settings.steering.init, "init")
    size, lengths = settings.sketch_size, [length or 1 for length in source.shape]
    size = None if size is None else checked_size(size, sum(lengths))
    target = _feasible(settings.target, source)
    if not target.measure and settings.target.ranks is not None:
        numbers = count_parameters(lengths, target.ranks)
        require_memory(2 * 8 * numbers, f"a train of ranks {target.ranks}", "lower the rank")
    elif target.measure == "psnr":
        if (peak := full_scale(source.dtype) or source.peak()) is None:
            raise ValueError(
                "psnr needs the data's largest value, which a sketch, a train or an iterator does not show; "
                "give rmse=peak / 10 ** (psnr / 20)"
            )
        target = target.as_rmse(target.rmse_at(peak))
    return settings._replace(target=target, sketch_size=size)


def _with_gaps(variable: Variable, source: Source) -> Source:
    """Return the known cells of data that has gaps, for which the ranks can be chosen. Refuse other data."""
    # Stored data that shows no sign of gaps is not read to find out.
    if (
        source.reading.memory is None
        or variable.missing
        or (variable.conventions and variable.conventions.gaps)
    ):
        source, _ = known_cells(source, lambda dense: None)
    if not source.traits.gaps:
        raise ValueError(
            "give rank, tol or both; rmse or psnr can replace tol, and data with gaps needs none"
        )
    return source


def _feasible(target: Target, source: Source) -> Target:
    """Give the target d + 1 ranks, or caps, that `source` can carry. A stream may have any length."""
    lengths = [length or LARGEST_INDEX for length in source.shape]
    ranks = feasible_ranks(lengths, NO_CAP if target.ranks is None else target.ranks)
    return target._replace(ranks=ranks)


def _refitted(settings: Settings, shape: tuple[int, ...], source: Source) -> Settings:
    """Lower ranks that were for `shape`, if slices were dropped, or if a stream has turned out short."""
    return settings if source.shape == shape else settings._replace(target=_feasible(settings.target, source))


def _planned(
    source: Source, method: str, given: frozenset[str], settings: Settings
) -> tuple[Source, Choice, Settings]:
    """Choose a plan, and return it with the source and the settings that it runs on.

    Dense data is planned for as if it had no gaps. If it may have some, the plan's first read is made here,
    and if that finds any, they get a plan of their own.
    """

    def plan(source: Source) -> Choice:
        is_rough = settings.target.measure == "rmse" and not _has_norm(source)
        tol = tuning.Absolute.usual_tol if is_rough else settings.tol_for(source)
        return choose(source.traits, Request(method, settings.ranks, tol, settings.sketch_size, given))

    def first_read(source: Any) -> list[Any]:
        bases = choice.plan.first_bases
        return [first_sketch(source, bases, settings)] if bases else []

    choice, shape = plan(source), source.shape
    loaded = source.load() if choice.load else source
    known, taken = known_cells(loaded, first_read)
    choice = choice if known is loaded else plan(known)
    settings = settings._replace(first_sketch=taken) if taken else settings
    return known, choice, _refitted(settings, shape, known)


def _has_norm(source: Source) -> bool:
    """Say whether the norm can be had without an extra read of stored data."""
    return source.is_surveyed or source.reading.memory is None


def _in_enough_precision(plan: Plan, source: Source, settings: Settings) -> tuple[Source, Outcome]:
    """Run the plan, for cores in double precision if expanding single ones could miss an RMSE."""
    if settings.target.measure != "rmse":
        return source, plan.run(source, settings)
    outcome = None if _has_norm(source) else plan.run(source, settings)
    is_single = source.result_type != source.double
    if is_single and (settings.tol_for(source) or 0) < tuning.Absolute.double_below * rounding_error(source):
        source, outcome = source.in_double(), None if source.traits.can_reread else outcome
    return source, outcome or plan.run(source, settings)
