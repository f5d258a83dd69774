"""The choice of a plan. It follows from an input's traits and the request, and reads no data."""

import math
from typing import NamedTuple

from sketchtt import tuning
from sketchtt._support.axes import MOST_AXES
from sketchtt._support.memory import format_bytes
from sketchtt.engine import plans
from sketchtt.engine.bases import plan_bases, plan_projection, saves_time, sweep_fits
from sketchtt.sketching.scheme import Sizes
from sketchtt.sources.facts import Gaps, Traits
from sketchtt.sources.gaps.land import is_land
from sketchtt.train.ranks import first_cut

METHODS = ("auto", "tt-ts", "one-pass", "two-pass", "tt-als", "tt-random", "tt-svd")
GAP_METHODS = ("auto", "tt-als")
_SWEEPING = ("tt-als", "tt-ts", "tt-random")


class Request(NamedTuple):
    """What the user wants. With `tol`, `ranks` are caps. `given` names the arguments that were set."""

    method: str
    ranks: tuple[int, ...]
    tol: float | None = None
    sketch_size: int | None = None
    given: frozenset[str] = frozenset()


class Choice(NamedTuple):
    """A plan and the reason for it."""

    plan: plans.Plan
    reason: str
    # Whether the input is first copied into a dense array.
    load: bool = False
    # The name to report if it is not the solver's own.
    method: str | None = None


def choose(traits: Traits, request: Request) -> Choice:
    """Return the plan for an input and a request, or raise an error if there is none."""
    method = request.method
    if traits.gaps:
        return _with_gaps(traits, traits.gaps, request)
    if method == "one-pass" or not traits.can_reread:
        return _one_pass(traits, request)
    if method in _SWEEPING:
        return _sweeps(traits, request, method, f"method {method!r} was asked for")
    if "init" in request.given:
        return _sweeps(traits, request, "tt-als", "a start was given, so exact sweeps improve it")
    if traits.entries is None or method != "auto" or _is_faster_dense(traits, request):
        return _direct(traits, request)
    reason = "the data is too sparse to be made dense, so {} on its entries"
    if request.tol is None:
        return _sweeps(traits, request, "tt-als", reason.format("exact sweeps run"))
    return Choice(plans.SparseSvd(), reason.format("TT-SVD finds the ranks"))


def _direct(traits: Traits, request: Request, may_refine: bool = True) -> Choice:
    """Choose among the forms of TT-SVD."""
    if traits.ranks:
        return Choice(plans.Rounding(), "the input is a train, whose TT-SVD is its rounding")
    if why := _reason_to_load(traits, request):
        choice = _direct(_loaded(traits), request, may_refine)
        return choice._replace(load=True, reason=f"{why}, and {choice.reason}")
    if request.method == "tt-svd":
        return Choice(plans.ReferenceSvd(), "method 'tt-svd' was asked for")
    plan, reason = _fastest_svd(traits, request)
    may_refine &= request.method == "auto" and request.tol is None and sweep_fits(traits, request.ranks)
    return Choice(plans.Refined(plan) if may_refine else plan, reason)


def _fastest_svd(traits: Traits, request: Request) -> tuple[plans.Plan, str]:
    caps, has_tol = request.ranks[1:-1], request.tol is not None
    must_sketch = request.method == "two-pass" or traits.memory is not None
    # Who sets up a sketch gets one wherever it shrinks the array, though another plan may be quicker.
    wants_sketch = bool(request.given & plans.SKETCHING)
    if not (has_tol or must_sketch or wants_sketch) and _is_small(traits, request.ranks):
        return plans.SmallSvd(), "the array is small, so TT-SVD runs on all of it"
    attempts, usual = range(tuning.Svd.attempts if must_sketch else 1), tuning.TwoPasses.usual_rank
    guesses = [[min(cap, usual * 4**k) for cap in caps] for k in attempts] if has_tol else [caps]
    bases = tuple(filter(None, (plan_bases(traits, guess, request.sketch_size) for guess in guesses)))
    whole = plans.DenseSvd(is_in_memory=traits.memory is None)
    if not bases or not (must_sketch or saves_time(bases[0], traits, None if wants_sketch else request.tol)):
        return whole, "a sketch would hardly shrink the array, so TT-SVD runs on all of it"
    if request.method == "two-pass":
        reason = "method 'two-pass' was asked for"
    elif must_sketch:
        reason = "the data is read in blocks, and a sketch and a projection take only two reads"
    else:
        reason = "a sketch is much smaller than the array, so it gives the basis for a projection"
    return plans.TwoPasses(bases, whole), reason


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


def _sweeps(traits: Traits, request: Request, method: str, reason: str) -> Choice:
    """Choose a start for sweeps."""
    is_sparse = traits.entries is not None
    if not is_sparse and (why := _reason_to_load(traits, request)):
        return _sweeps(_loaded(traits), request, method, f"{why}, and {reason}")._replace(load=True)
    start: plans.Plan | None = None
    pilot = None
    if request.tol is not None or "init" not in request.given:
        if method != "tt-als" and traits.is_dense and request.tol is None:
            pilot = Sizes.for_rank(traits.shape, request.ranks, tuning.Rows.pilot_share)
        if is_sparse:
            start = plans.SparseStart() if request.tol is None else plans.SparseSvd()
        elif not pilot or pilot.is_whole:
            start, pilot = (
                _direct(traits, request._replace(method="auto", sketch_size=None), False).plan,
                None,
            )
    if method == "tt-als":
        return Choice(plans.ExactSweeps(start), reason)
    rows = tuning.Rows.fresh_sparse_rows if is_sparse else tuning.Rows.fresh_rows
    return Choice(plans.NoisySweeps(method, rows, traits.is_dense, start, pilot), reason)


def _with_gaps(traits: Traits, gaps: Gaps, request: Request) -> Choice:
    """Choose between sweeps on the known cells alone, and dense plans on the data with its gaps filled."""
    cells, is_sparse = math.prod(traits.shape), traits.entries is not None
    if is_sparse:
        may_list, load = gaps.known == traits.entries, _is_faster_dense(traits, request)
    else:
        rank = min(max(request.ranks), tuning.TwoPasses.usual_rank)
        entry_bytes = len(traits.shape) * (tuning.Gaps.entry_bytes + 8 * rank)
        may_list = traits.memory is None or gaps.known * entry_bytes <= traits.memory
        load = traits.memory is None or cells * (max(4, traits.dtype.itemsize) + 1) <= traits.memory // 2
    has_tol = request.tol is not None
    filled = _loaded(traits) if load else traits._replace(gaps=None)
    svd = (
        _fastest_svd(filled, Request("auto", request.ranks, request.tol))[0]
        if filled.is_dense
        else plans.SparseSvd()
    )
    is_open = not has_tol and "rank" not in request.given and max(request.ranks) > 1
    is_asked = is_open or bool(request.given & {"ridge", "weights"})
    must_list = may_list and is_sparse and (not load or "weights" in request.given)
    is_few = gaps.known / cells < tuning.Gaps.few_known or gaps.known < tuning.Gaps.always_listed
    if is_asked or must_list or _needs_validation(gaps, request, load):
        if must_list or (may_list and is_few):
            return Choice(plans.Completion(), "sweeps run on the known cells alone, and some judge the fit")
        if load:
            return Choice(plans.Completion(svd), "the gaps are refilled, and some known cells judge the fit")
    if is_asked:
        raise ValueError(
            "to choose a rank or to apply a ridge, the data or its known cells must fit in memory; give rank "
            f"or tol and no ridge{', or allow more memory' * (traits.memory is not None)}"
        )

    must_sweep = bool(request.given & plans.STEERING) or request.method == "tt-als"
    projection = None if must_sweep else plan_projection(traits, gaps, request.ranks, has_tol, load)
    step = tuning.Refill.stored_step if filled.memory and not filled.is_remote else tuning.Refill.step
    plan = plans.Refilling(svd, load, step, must_sweep, projection)
    return Choice(plan, "the data has gaps, so they are refilled from the train until it settles")


def _needs_validation(gaps: Gaps, request: Request, is_loaded: bool) -> bool:
    """Say whether the gaps are cells to predict, which a plain fit might get wrong."""
    if not gaps.known or gaps.share >= tuning.Gaps.nearly_all:
        return False
    ranks = request.ranks if request.tol is None else None
    return not ((is_loaded or gaps.constant_modes) and is_land(gaps, ranks))


def _one_pass(traits: Traits, request: Request) -> Choice:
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
        return Choice(plans.OnePassOfTrain(sizes), reason)
    if not sizes.is_whole:
        return Choice(plans.OnePass(sizes, traits.sizes is None), reason)
    plan: plans.Plan = plans.Refined(plans.DenseSvd())
    if None not in traits.shape:
        plan = _direct(_loaded(traits), request._replace(method="auto", sketch_size=None)).plan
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


def _reason_to_load(traits: Traits, request: Request) -> str:
    """Say why the input should be copied into a dense array; nothing if it should not."""
    cells = math.prod(traits.shape)
    if traits.entries is not None:
        if cells > max(tuning.Density.harmless_cells, tuning.Density.cells_per_entry * traits.entries):
            raise MemoryError(
                f"method {request.method!r} would densify a sparse tensor of {traits.entries} entries into "
                f"{format_bytes(8 * cells)} of memory; use 'auto', 'tt-als' or 'tt-ts', which keep it sparse"
            )
        return "the sparse data is full enough to be made dense"
    if traits.memory is None:
        return ""
    if request.tol is None and first_cut(traits.shape, request.ranks[1:-1]) is None:
        return "the data was loaded, as its train is no smaller"
    is_small = cells * traits.dtype.itemsize <= min(traits.memory // 2, tuning.Memory.small_bytes)
    if is_small and not traits.is_remote and request.method != "two-pass":
        return "the data is small enough to be loaded"
    return ""


def _loaded(traits: Traits) -> Traits:
    return Traits(traits.shape, traits.dtype)


def _is_faster_dense(traits: Traits, request: Request) -> bool:
    density = tuning.Density
    cells_per_entry = min(density.cells_per_entry_and_rank * max(request.ranks), density.cells_per_entry)
    most = max(density.always_dense_cells, cells_per_entry * (traits.entries or 0))
    return (
        math.prod(traits.shape) <= min(most, density.most_densified_cells) and len(traits.shape) <= MOST_AXES
    )
