"""The start and the sketch of sweeps on data without gaps."""

from sketchtt import tuning
from sketchtt.engine.planner.loading import loaded, reason_to_load
from sketchtt.engine.planner.request import Choice, Request
from sketchtt.engine.planner.svd import choose_svd
from sketchtt.engine.plans.plan import Plan
from sketchtt.engine.plans.svd import DenseSvd, Refined, SparseSvd
from sketchtt.engine.plans.sweeps import (
    ExactSweeps,
    NoisySweeps,
    OnePass,
    OnePassOfTrain,
    ReusedSketches,
    SparseStart,
)
from sketchtt.sketching.grouping import lean_groups
from sketchtt.sketching.scheme import Sizes
from sketchtt.sources.facts import Traits


def choose_sweeps(traits: Traits, request: Request, method: str, reason: str) -> Choice:
    """Choose a start for sweeps."""
    is_sparse = traits.entries is not None
    if not is_sparse and (why := reason_to_load(traits, request)):
        return choose_sweeps(loaded(traits), request, method, f"{why}, and {reason}")._replace(load=True)
    start: Plan | None = None
    pilot = None
    # With a single group of modes, a sketch would be the tensor itself.
    reuses = (
        method == "tt-ts" and "resketch" not in request.given and len(lean_groups(traits.shape).groups) > 1
    )
    if request.tol is not None or "init" not in request.given:
        if method != "tt-als" and traits.is_dense and request.tol is None:
            pilot = Sizes.for_rank(traits.shape, request.ranks, tuning.Rows.pilot_share)
        if is_sparse:
            start = SparseStart() if request.tol is None else SparseSvd()
        elif not pilot or pilot.is_whole:
            start, pilot = (
                choose_svd(traits, request._replace(method="auto", sketch_size=None), False).plan,
                None,
            )
    if method == "tt-als":
        return Choice(ExactSweeps(start), reason)
    if reuses:
        return Choice(ReusedSketches(start), reason)
    rows = tuning.Rows.fresh_sparse_rows if is_sparse else tuning.Rows.fresh_rows
    return Choice(NoisySweeps(method, rows, traits.is_dense, start, pilot), reason)


def choose_one_pass(traits: Traits, request: Request) -> Choice:
    """Size a single sketch, or keep the tensor itself if that is smaller."""
    reason = "method 'one-pass' was asked for"
    if not traits.can_reread:
        reason = f"{'a Sketch' if traits.sizes else 'an iterator of slices'} allows only one pass"
    if request.method not in ("auto", "one-pass"):
        raise ValueError(f"{reason}, so method must be 'one-pass' or 'auto', not {request.method!r}")
    sizes = _one_pass_sizes(traits, request)
    if request.tol is None:
        sizes.require_support(request.ranks)
    if traits.ranks:
        return Choice(OnePassOfTrain(sizes), reason)
    if not sizes.is_whole:
        return Choice(OnePass(sizes, traits.sizes is None), reason)
    plan: Plan = Refined(DenseSvd())
    if None not in traits.shape:
        plan = choose_svd(loaded(traits), request._replace(method="auto", sketch_size=None)).plan
    reason += ", and the tensor is no larger than its sketch, so it was kept whole for TT-SVD"
    return Choice(plan, reason, load=True, method="one-pass")


def _one_pass_sizes(traits: Traits, request: Request) -> Sizes:
    if traits.sizes is not None:
        if request.sketch_size not in (None, traits.sizes.inner):
            raise ValueError(f"the sketch already has sketch_size {traits.sizes.inner}")
        return traits.sizes
    if request.sketch_size is not None:
        return Sizes.given(traits.shape, request.sketch_size)
    ranks = request.ranks
    # A stream is sized for any cap that the user gives, since it cannot be sketched again.
    if request.tol is not None and (traits.can_reread or "rank" not in request.given):
        ranks = tuple(min(cap, 2 * tuning.TwoPasses.usual_rank) for cap in ranks)
    sizes = Sizes.for_rank(traits.shape, ranks)
    return sizes.or_whole() if traits.is_dense else sizes
