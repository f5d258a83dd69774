"""A whole run of sweeps, from its start to its outcome."""

from collections.abc import Callable
from dataclasses import replace

from sketchtt import tuning
from sketchtt.sketching.probe import Probe
from sketchtt.solvers.als.control import Control
from sketchtt.solvers.als.exact import ExactSubproblems
from sketchtt.solvers.als.starts import users_start
from sketchtt.solvers.als.sweep import Subproblems, proximal_als
from sketchtt.solvers.settings import Outcome, Settings, Steering
from sketchtt.solvers.svd.solve import is_unresolved
from sketchtt.sources.source import Complete
from sketchtt.train.cores import Cores, as_double, ranks_of
from sketchtt.train.orthogonal import norm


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
    ranks = ranks_of(start.cores) if start else settings.ranks
    cores = users_start(source, ranks, settings) or (start.cores if start else [])

    measure = probe.error if probe else source.error
    if noisy is None:
        control = exact_sweeps(source, cores, settings)
    else:
        control = Control(settings, measure, source.units.restore, "fresh")
        control.offer(cores, start.error if start and start.is_estimate and cores is start.cores else None)
        proximal_als(cores, noisy(ranks), control, settings.workers)

    # An estimate cannot vouch for a tolerance.
    tol = settings.tol_for(source)
    is_estimate = probe is not None and tol is None
    error = control.error
    if is_unresolved(error, source) or (probe and not is_estimate):
        error = (measure if is_estimate else source.error)(source.units.as_stored(control.cores))
    outcome = Outcome(control.cores, error, is_estimate, method, str(control.stop_reason), control.history)

    is_worse = start and tol and error > max(tol, start.error)
    if start is not None and (is_worse or control.cores is start.cores):
        made = start if start.method else outcome
        remark = "no sweep improved on the start, so that was kept"
        made = replace(made, stop_reason=outcome.stop_reason, history=outcome.history)
        outcome = replace(made, remark=remark, excess=0.0)
    if probe and outcome.is_estimate and not control.is_final:
        return no_worse_than_zeros(outcome, probe)
    return outcome


def no_worse_than_zeros(outcome: Outcome, probe: Probe) -> Outcome:
    """Scale a train down if the probe cannot vouch that it is nearer to the data than a train of zeros."""
    # An estimate this far below 1 leaves no doubt.
    if outcome.error < 0.9:
        return outcome
    overlap, energy = probe.least_overlap(outcome.cores), norm(outcome.cores) ** 2
    if 2 * overlap >= energy or not energy:
        return outcome
    cores = [*outcome.cores[:-1], outcome.cores[-1] * (max(overlap, 0) / energy)]
    remark = "the fit was mostly the noise of the sketch or sample, so it was scaled down"
    return replace(outcome, cores=cores, error=probe.error(cores) if overlap > 0 else 1.0, remark=remark)


def refine(source: Complete, start: Outcome, settings: Settings) -> Outcome:
    """Improve a TT-SVD whose vectors are in doubt, by exact sweeps that the user does not steer."""
    steering = Steering(stop_tol=tuning.Sweeps.refined)
    outcome = sweep(source, start, "tt-als", None, None, settings._replace(steering=steering))
    remark = "noise or equal singular values may have raised its error, so exact sweeps followed"
    return replace(outcome, remark=remark)


def exact_sweeps(source: Complete, start: Cores, settings: Settings) -> Control:
    """Run plain proximal ALS."""
    subproblems = ExactSubproblems(source)
    control = Control(settings, subproblems.error, source.units.restore, "exact")
    proximal_als(start, subproblems, control, settings.workers)
    return control
