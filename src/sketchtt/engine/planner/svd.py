"""The choice among the forms of TT-SVD."""

import math

from sketchtt import tuning
from sketchtt.engine.bases import has_short_end, plan_bases, saves_time, sweep_fits
from sketchtt.engine.planner.loading import loaded, reason_to_load
from sketchtt.engine.planner.request import Choice, Request
from sketchtt.engine.plans.plan import SKETCHING, Plan
from sketchtt.engine.plans.svd import (
    DenseSvd,
    ReferenceSvd,
    Refined,
    Rounding,
    SmallSvd,
    TwoPasses,
)
from sketchtt.sketching.sizes import FEWEST_ROWS
from sketchtt.sources.facts import Traits


def choose_svd(traits: Traits, request: Request, may_refine: bool = True) -> Choice:
    """Choose among the forms of TT-SVD."""
    if traits.ranks:
        return Choice(Rounding(), "the input is a train, whose TT-SVD is its rounding")
    if why := reason_to_load(traits, request):
        choice = choose_svd(loaded(traits), request, may_refine)
        return choice._replace(load=True, reason=f"{why}, and {choice.reason}")
    if request.method == "tt-svd":
        return Choice(ReferenceSvd(), "method 'tt-svd' was asked for")
    plan, reason = fastest_svd(traits, request)
    may_refine &= request.method == "auto" and request.tol is None and sweep_fits(traits, request.ranks)
    return Choice(Refined(plan) if may_refine else plan, reason)


def fastest_svd(traits: Traits, request: Request) -> tuple[Plan, str]:
    caps, has_tol = request.ranks[1:-1], request.tol is not None
    must_sketch = request.method == "two-pass" or traits.memory is not None
    # Who sets up a sketch gets one wherever it shrinks the array, though another plan may be quicker.
    wants_sketch = bool(request.given & SKETCHING)
    if not (has_tol or must_sketch or wants_sketch) and _is_small(traits, request.ranks):
        return SmallSvd(), "the array is small, so TT-SVD runs on all of it"
    whole = DenseSvd(is_in_memory=traits.memory is None)
    on_all = "a sketch would hardly shrink the array, so TT-SVD runs on all of it"
    if request.tol is not None and not (must_sketch or wants_sketch) and has_short_end(traits, request.tol):
        return whole, on_all
    attempts, usual = range(tuning.Svd.attempts if must_sketch else 1), tuning.TwoPasses.usual_rank
    guesses = [[min(cap, usual * 4**k) for cap in caps] for k in attempts] if has_tol else [caps]
    bases = tuple(filter(None, (plan_bases(traits, guess, request.sketch_size) for guess in guesses)))
    if not bases or not (must_sketch or saves_time(bases[0], traits, has_tol and not wants_sketch)):
        return whole, on_all
    rank = request.ranks[bases[0].left or bases[0].right]
    if not has_tol and (request.sketch_size or math.inf) < FEWEST_ROWS * rank:
        raise ValueError(
            f"rank {rank} needs a sketch_size of at least {FEWEST_ROWS * rank} for two passes, but "
            f"sketch_size is {request.sketch_size}; raise it, or leave it out"
        )
    if request.method == "two-pass":
        reason = "method 'two-pass' was asked for"
    elif must_sketch:
        reason = "the data is read in blocks, and a sketch and a projection take only two reads"
    else:
        reason = "a sketch is much smaller than the array, so it gives the basis for a projection"
    return TwoPasses(bases, whole), reason


def _is_small(traits: Traits, ranks: tuple[int, ...]) -> bool:
    """Say whether an array is real and small, and has bonds to cut, all of which have a short side."""
    columns = math.prod(traits.shape)
    if columns > tuning.Small.small_cells or traits.dtype.kind == "c":
        return False
    side = 0
    for length, before, rank in zip(traits.shape[:-1], ranks, ranks[1:], strict=False):
        columns //= length
        if rank < before * length:
            side = max(side, min(before * length, columns))
    return 0 < side <= tuning.Small.small_side
