"""A whole run of sweeps, from its start to its outcome."""

import math
from collections.abc import Callable
from dataclasses import replace

from sketchtt import tuning
from sketchtt.sketching.probe import Probe
from sketchtt.solvers.als import outcomes
from sketchtt.solvers.als.control import Control
from sketchtt.solvers.als.exact import ExactSubproblems
from sketchtt.solvers.als.history import History
from sketchtt.solvers.als.starts import first_cores
from sketchtt.solvers.als.sweep import Subproblems, proximal_als
from sketchtt.solvers.settings import Outcome, Settings, Steering
from sketchtt.solvers.svd.solve import is_unresolved
from sketchtt.sources.source import Complete
from sketchtt.train import TensorTrain
from sketchtt.train.cores import Cores, as_double, ranks_of


def run_sweeps(
    start: Cores,
    subproblems: Subproblems,
    measure: Callable[[Cores], float],
    as_train: Callable[[Cores], TensorTrain],
    settings: Settings,
    start_error: float = math.inf,
) -> Outcome:
    """Return the best train by `measure`. That may be `start` itself, if its error is given."""
    history = History(start, start_error, settings)
    control = Control(history, subproblems.rules, measure, as_train)
    proximal_als(start, subproblems, control, settings.workers)
    return Outcome(history.cores, history.error, False, "tt-als", str(control.stop_reason), history.sweeps)


def exact_sweeps(source: Complete, start: Cores, settings: Settings) -> Outcome:
    """Run plain proximal ALS."""
    subproblems = ExactSubproblems(source)
    return run_sweeps(start, subproblems, subproblems.error, source.units.restore, settings)


def sweep(
    source: Complete,
    start: Outcome | None,
    method: str,
    noisy: Callable[[tuple[int, ...]], Subproblems] | None,
    probe: Probe | None,
    settings: Settings,
) -> Outcome:
    """Sweep from the user's `init`, or else from `start`, whose ranks are taken in either case.

    `noisy` makes sketched or sampled subproblems for given ranks; without it they are exact. Noisy sweeps
    are judged by `probe`, if there is one.
    """
    start = start and replace(start, cores=as_double(start.cores))
    cores = first_cores(source, start, settings)
    if noisy is None:
        outcome = exact_sweeps(source, cores, settings)
    else:
        measure = probe.error if probe else source.error
        error = start.error if start and start.is_estimate and cores is start.cores else measure(cores)
        outcome = run_sweeps(cores, noisy(ranks_of(cores)), measure, source.units.restore, settings, error)
    outcome = replace(outcome, method=method, is_estimate=probe is not None)

    tol = settings.tol_for(source)
    if not probe:
        outcome = outcomes.resolved(outcome, source)
    elif tol is not None:
        # An estimate cannot vouch for a tolerance.
        outcome = outcomes.measured(outcome, source)
    elif is_unresolved(outcome.error, source):
        outcome = replace(outcome, error=probe.error(source.units.as_stored(outcome.cores)))

    if start and start.method:
        outcome = outcomes.no_worse_than_start(outcome, start, tol)
    if start and outcome.cores is start.cores:
        outcome = outcomes.with_sweeps_of(outcome, start) if start.method else outcome
        outcome = replace(outcome, remark=outcomes.KEPT_START, excess=0.0)
    if probe and outcome.is_estimate and not outcomes.is_final(outcome, settings):
        return outcomes.no_worse_than_zeros(outcome, probe)
    return outcome


def refine(source: Complete, start: Outcome, settings: Settings) -> Outcome:
    """Improve a TT-SVD whose vectors are in doubt, by exact sweeps that the user does not steer."""
    steering = Steering(stop_tol=tuning.Sweeps.refined)
    outcome = sweep(source, start, "tt-als", None, None, settings._replace(steering=steering))
    remark = "noise or equal singular values may have raised its error, so exact sweeps followed"
    return replace(outcome, remark=remark)
