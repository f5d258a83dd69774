"""The methods without sweeps, and the loop that makes sure of a tolerance."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._support.magnitude import relative
from ..sketching.probe import Probe
from ..sources.blockwise import BlockSource
from ..sources.source import Source, as_stored
from ..sources.sparse import SparseSource
from ..sources.train import TrainSource
from ..train import TensorTrain
from ..train.cores import core_type, ranks_of
from ..train.ranks import feasible_ranks
from .goal import CANCELLED_BELOW, Goal
from .settings import Outcome, Settings
from .starts import with_ranks
from .tt_svd import Truncated, require_first_cut, sparse_tt_svd, tt_svd
from .two_pass import plan_passes, two_pass

# Below this size, single precision saves too little to be worth its rounding.
_SINGLE_FROM_CELLS = 1 << 18
_ATTEMPTS = 4
# An estimate from a probe is trusted to this factor.
_PROBE_MARGIN = 1.15

Route = Callable[[Callable[[], Goal], int], tuple[Truncated, Probe | None, str]]


def reference_svd(source: BlockSource, settings: Settings) -> Outcome:
    """Textbook TT-SVD: exact spectra, and an equal share of a tolerance at each bond."""

    def route(make_goal: Callable[[], Goal], attempt: int) -> tuple[Truncated, None, str]:
        require_first_cut(source, _goal(source, settings, 1.0, 1.0), with_gram=True)
        goal = make_goal()
        share = goal.allowance and goal.allowance / max(1, len(goal.caps))
        goal = replace(goal, is_reference=True, even_share=share, may_use_single=False)
        return tt_svd(source, goal, np.random.default_rng(0)), None, "tt-svd"

    return _meet_goal(source, settings, route)


def sketched_svd(source: BlockSource, settings: Settings, always_sketch: bool) -> Outcome:
    """Two passes; or, in memory and where a sketch does not pay, TT-SVD by Gram matrices and iteration."""

    def route(make_goal: Callable[[], Goal], attempt: int) -> tuple[Truncated, Probe | None, str]:
        plan = plan_passes(source, _goal(source, settings, 1.0, 1.0), settings.sketch_size, boost=4**attempt)
        if plan is not None and (always_sketch or not source.in_memory or (plan.pays and not attempt)):
            return *two_pass(source, plan, make_goal, settings.rng, settings.hashes), "two-pass"
        require_first_cut(source, _goal(source, settings, 1.0, 1.0), with_gram=False)
        return (
            tt_svd(source, make_goal(), settings.rng, search=True),
            None,
            "two-pass" if always_sketch else "tt-svd",
        )

    return _meet_goal(source, settings, route)


def sparse_svd(source: SparseSource, settings: Settings) -> Outcome:
    """TT-SVD on sparse unfoldings, which finds the ranks for a tolerance."""

    def route(make_goal: Callable[[], Goal], attempt: int) -> tuple[Truncated, None, str]:
        return sparse_tt_svd(source, make_goal(), settings.rng, as_start=False), None, "tt-svd"

    return _meet_goal(source, settings, route)


def rounding(source: TrainSource, settings: Settings) -> Outcome:
    """TT-SVD of a train."""
    cores = source.rounded(settings.ranks, settings.tol and _allowed(source, settings.tol) ** 0.5)
    if settings.tol is None:
        cores = with_ranks(cores, settings.ranks, settings.rng)
    return Outcome(cores, source.error(as_stored(cores, source.dtype)), False, "tt-svd")


def is_blurred(error: float, source: Source) -> bool:
    """Say whether an error found by subtracting energies is too small to be trusted."""
    return error**2 < max(CANCELLED_BELOW, 1e4 * _rounding(source) ** 2)


def _rounding(source: Source) -> float:
    return float(np.finfo(core_type(source.dtype)).eps) * math.sqrt(len(source.shape))


def _allowed(source: Source, tol: float) -> float:
    """Return the share of the energy that truncation may discard; the rest is left for rounding errors."""
    return max(0.997 * tol**2 - (2 * _rounding(source)) ** 2, tol**2 / 4)


def _goal(source: Source, settings: Settings, total: float, tightening: float) -> Goal:
    allowance = None if settings.tol is None else _allowed(source, settings.tol) * tightening * total
    return Goal(
        settings.ranks[1:-1],
        total,
        0.0,
        allowance,
        may_use_single=math.prod(source.shape) >= _SINGLE_FROM_CELLS,
    )


def _meet_goal(source: Source, settings: Settings, route: Route) -> Outcome:
    """Run `route`, and again more strictly if it missed a tolerance that the caps on the ranks allow."""
    tol, tightening = settings.tol, 1.0
    best = None

    def make_goal() -> Goal:
        return _goal(source, settings, source.energy(), tightening)

    for attempt in range(_ATTEMPTS):
        (cores, goal), probe, method = route(make_goal, attempt)
        cores = [core.astype(source.double, copy=False) for core in cores]
        if tol is None:
            cores = with_ranks(cores, settings.ranks, settings.rng)
        elif (ranks := feasible_ranks(source.shape, ranks_of(cores))) != ranks_of(cores):
            cores = TensorTrain(cores).round(ranks).cores
        outcome = Outcome(cores, relative(goal.spent, goal.total), False, method)
        if is_blurred(outcome.error, source) or goal.cancels(0.0):
            outcome = _measured(outcome, source, probe, tol)
        if best is not None and outcome.error > 0.99 * best.error:
            break
        best = outcome
        if tol is None or outcome.error <= tol or ranks_of(cores) == settings.ranks:
            break
        tightening *= 0.9 if attempt == 0 and outcome.error < 1.05 * tol else 0.4
    assert best is not None
    return best if best.error <= outcome.error else outcome


def _measured(outcome: Outcome, source: Source, probe: Probe | None, tol: float | None) -> Outcome:
    stored = as_stored(outcome.cores, source.dtype)
    if probe is not None:
        estimate = probe.error(stored, source.energy())
        if tol is None or estimate * _PROBE_MARGIN <= tol:
            return replace(outcome, error=estimate, is_estimate=True)
    return replace(outcome, error=source.error(stored))
