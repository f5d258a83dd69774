"""The solvers without sweeps, and the loop that makes sure of a tolerance."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from sketchtt import tuning
from sketchtt._support.checks import Randomness
from sketchtt._support.magnitude import relative
from sketchtt._support.memory import require_memory
from sketchtt.linalg.truncation import CANCELLED_BELOW, Budget
from sketchtt.sketching.probe import Probe
from sketchtt.solvers.settings import Outcome, Settings
from sketchtt.solvers.svd.remainder import ReadRule
from sketchtt.solvers.svd.tolerance import within_tolerance
from sketchtt.solvers.svd.tt_svd import Truncated, first_split, sparse_tt_svd, tt_svd
from sketchtt.solvers.svd.two_pass import Bases, sketch_for, two_pass
from sketchtt.sources.dense.array import ArraySource
from sketchtt.sources.dense.source import DenseSource
from sketchtt.sources.source import Complete, Source
from sketchtt.sources.sparse.source import SparseSource
from sketchtt.sources.train import TrainSource
from sketchtt.train.cores import as_double, ranks_of
from sketchtt.train.ranks import feasible_ranks
from sketchtt.train.resizing import with_ranks
from sketchtt.train.rounding import round_cores

# The result, any probe, and the method.
Attempted = tuple[Truncated, Probe | None, str]
# Takes a budget for unit energy.
Attempt = Callable[[Budget], Attempted]

_EPSILON = {char: float(np.finfo(char).eps) for char in "fFdD"}


def reference_svd(source: DenseSource, settings: Settings) -> Outcome:
    """Textbook TT-SVD: exact spectra, and an equal share of a tolerance at each bond."""

    def attempt(budget: Budget) -> Attempted:
        share = budget.allowance and budget.allowance / max(1, len(budget.caps))
        budget = budget._replace(is_reference=True, even_share=share, may_use_single=False)
        return from_the_left(source, settings._replace(randomness=Randomness(0)), budget)

    return meet_target(source, settings, [attempt])


def two_pass_svd(
    source: DenseSource, settings: Settings, bases: Sequence[Bases], rule: ReadRule, otherwise: Attempt
) -> Outcome:
    """Two passes with each of `bases` in turn until the target is met, and `otherwise` after them."""
    # An absolute tolerance needs the norm, which the first sketch gives without a read of its own.
    if settings.target.measure == "rmse" and not source.is_surveyed:
        settings = settings._replace(first_sketch=[sketch_for(source, bases[0], settings)])

    def attempt(chosen: Bases, budget: Budget) -> Attempted:
        return *two_pass(source, chosen, budget, settings, rule), "two-pass"

    return meet_target(source, settings, [*(partial(attempt, chosen) for chosen in bases), otherwise])


def sparse_svd(source: SparseSource, settings: Settings) -> Outcome:
    """TT-SVD on sparse unfoldings."""

    def attempt(budget: Budget) -> Attempted:
        budget = budget.rescaled(source.energy)
        return sparse_tt_svd(source, budget, settings.rng), None, "tt-svd"

    return meet_target(source, settings, [attempt])


def rounding(source: TrainSource, settings: Settings) -> Outcome:
    """TT-SVD of a train."""
    tol = settings.tol_for(source)
    source.reading.passes += 1
    cores = round_cores(source.cores, settings.ranks, tol and allowed_error(source, tol))
    if tol is None:
        cores = with_ranks(cores, settings.ranks, settings.rng)
    return Outcome(cores, source.stored_error(cores), False, "tt-svd")


def is_unresolved(error: float, source: Source) -> bool:
    """Say whether an error found by subtracting energies is too small to be trusted."""
    return error**2 < CANCELLED_BELOW or _is_near_rounding(error, source)


def _is_near_rounding(error: float, source: Source) -> bool:
    return error < 100 * rounding_error(source)


def _rounding_floor(source: Source) -> float:
    """Return the squared singular value, at unit energy, that the cores' type or our arithmetic can make."""
    return (_EPSILON[source.result_type.char] / 4) ** 2 + (2 * _EPSILON["d"]) ** 2


def rounding_error(source: Source) -> float:
    """Return the relative error that storing the cores in their type may add."""
    return _EPSILON[source.result_type.char] * math.sqrt(len(source.shape))


def allowed_error(source: Source, tol: float) -> float:
    """Return the part of a tolerance that a solver may use; the rest is left for rounding errors."""
    return math.sqrt(max(0.997 * tol**2 - (2 * rounding_error(source)) ** 2, tol**2 / 4))


def from_either_end(source: ArraySource, settings: Settings, rule: ReadRule, budget: Budget) -> Attempted:
    """Run TT-SVD in memory. A tolerance leaves the order of the cuts free, for `rule` to choose."""
    if budget.allowance is None or len(source.shape) == 1:
        return from_the_left(source, settings, budget)
    return within_tolerance(source, budget, settings, rule), None, "tt-svd"


def from_the_left(source: DenseSource, settings: Settings, budget: Budget) -> Attempted:
    """Run TT-SVD, but refuse before any read if its first truncation would not fit in memory."""
    if (split := first_split(source.shape, budget)) is not None:
        rows, columns = math.prod(source.shape[:split]), math.prod(source.shape[split:])
        rank = budget.caps[split - 1] if budget.allowance is None else 1
        gram = 4 * min(rows, columns) ** 2 * (budget.is_reference and source.reading.memory is None)
        nbytes = (rank * (rows + columns) + gram) * source.double.itemsize
        require_memory(nbytes, "TT-SVD of this tensor", "try method='one-pass'")
    return tt_svd(source, budget.rescaled(source.energy), settings), None, "tt-svd"


def meet_target(source: Complete, settings: Settings, attempts: Sequence[Attempt]) -> Outcome:
    """Make an attempt, and a stricter one if it missed a tolerance that the caps on the ranks allow.

    The last of `attempts` is repeated.
    """
    tol, tightening = settings.tol_for(source), 1.0
    may_use_single = math.prod(source.shape) >= tuning.Subspace.single_from_cells
    outcomes: list[Outcome] = []
    for number in range(tuning.Svd.attempts):
        allowance = tol and allowed_error(source, tol) ** 2 * tightening
        unit = Budget(settings.ranks[1:-1], allowance=allowance, may_use_single=may_use_single)
        unit = unit._replace(floor=_rounding_floor(source) * tightening)
        (cores, budget), probe, method = attempts[min(number, len(attempts) - 1)](unit)
        ranks = settings.ranks if tol is None else feasible_ranks(source.shape, ranks_of(cores))
        if ranks_of(cores) != ranks:
            cores = with_ranks(as_double(cores), ranks, settings.rng)
        error, is_estimate = relative(budget.spent, budget.total), False
        is_hidden = _is_near_rounding(error, source) or not budget.is_resolved
        excess = 0.0 if is_hidden else budget.excess / budget.spent
        if is_hidden:
            stored = source.units.as_stored(as_double(cores))
            error = probe.error(stored) if probe else math.inf
            is_estimate = probe is not None and error * tuning.Svd.probe_margin <= (tol or math.inf)
            error = error if is_estimate else source.error(stored)
        is_stuck = bool(outcomes) and error > 0.99 * outcomes[-1].error
        outcomes.append(Outcome(cores, error, is_estimate, method, excess=excess))
        if tol is None or error <= tol or is_stuck or ranks == settings.ranks:
            break
        if tol < rounding_error(source) and error < 100 * rounding_error(source):
            # Higher ranks would only fit the rounding.
            break
        # A near miss is made up for twice over.
        tightening *= 0.99 * (tol / error) ** 4 if number < 2 and error < 1.05 * tol else 0.4
    return min(outcomes, key=lambda outcome: outcome.error)
