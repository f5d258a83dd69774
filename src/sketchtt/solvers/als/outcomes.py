"""After the last sweep: the error to report, and the train to keep."""

import math
from dataclasses import replace

from sketchtt.sketching.probe import Probe
from sketchtt.solvers.settings import Outcome, Settings
from sketchtt.solvers.svd.solve import is_unresolved
from sketchtt.sources.source import Repeatable
from sketchtt.train.orthogonal import norm

KEPT_START = "no sweep improved on the start, so that was kept"


def measured(outcome: Outcome, source: Repeatable) -> Outcome:
    """Return `outcome` with the exact error of the cores that the user gets, from one read."""
    return replace(outcome, error=source.stored_error(outcome.cores), is_estimate=False)


def resolved(outcome: Outcome, source: Repeatable) -> Outcome:
    """Measure the error again only if it is too small to be trusted."""
    return measured(outcome, source) if is_unresolved(outcome.error, source) else outcome


def with_sweeps_of(swept: Outcome, kept: Outcome) -> Outcome:
    """Return the train that is `kept`, with the record of the sweeps that were made."""
    return replace(kept, stop_reason=swept.stop_reason, history=swept.history)


def no_worse_than_start(swept: Outcome, start: Outcome, tol: float | None) -> Outcome:
    """Go back to the start if the sweeps have left both it and the tolerance behind."""
    return with_sweeps_of(swept, start) if tol and swept.error > max(tol, start.error) else swept


def better_than_start(swept: Outcome, start: Outcome, source: Repeatable) -> Outcome:
    """Return sweeps whose error was measured, or their start if they have not improved on it."""
    start = measured(start, source) if start.is_estimate or math.isnan(start.error) else start
    if swept.error < start.error or swept.stop_reason == "callback":
        return swept
    kept = replace(start, method=start.method or swept.method, remark=KEPT_START, excess=0.0)
    return with_sweeps_of(swept, kept)


def is_final(swept: Outcome, settings: Settings) -> bool:
    """Say whether the user wants the cores as they are: from the published algorithm, or a callback."""
    return settings.steering.sigma is not None or swept.stop_reason == "callback"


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
