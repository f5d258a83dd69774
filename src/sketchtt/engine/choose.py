"""The choice of a route."""

import math

from sketchtt._support.memory import format_bytes
from sketchtt.engine import tuning
from sketchtt.engine.bases import plan_bases, plan_projection, saves_time, sweep_fits
from sketchtt.engine.route import Request, Route, Start, Sweeps
from sketchtt.sketching.scheme import Sizes
from sketchtt.sources.source import Gaps, Traits
from sketchtt.train.ranks import first_cut

_SWEEPS: dict[str, Sweeps] = {
    "tt-als": "exact sweeps",
    "tt-ts": "sketched sweeps",
    "tt-random": "sampled sweeps",
}
_STEERING = ("init", "sigma", "max_sweeps", "stop", "stop_tol", "callback")
_READ_ONCE = {"stream": "an iterator of slices", "sketch": "a Sketch"}


def choose(traits: Traits, request: Request) -> Route:
    """Return the route for an input and a request, or raise an error if there is none."""
    method, kind = request.method, traits.kind
    if traits.gaps:
        route = _with_gaps(traits, traits.gaps, request)
    elif kind in _READ_ONCE or method == "one-pass":
        route = _one_pass(traits, request)
    elif method in _SWEEPS:
        route = _sweeps(traits, request, _SWEEPS[method], f"method {method!r} was asked for")
    elif "init" in request.given:
        route = _sweeps(traits, request, "exact sweeps", "a start was given, so exact sweeps improve it")
    elif kind == "sparse" and method == "auto" and not _is_faster_dense(traits, request):
        reason = "the data is too sparse to be made dense, so {} on its entries"
        if request.tol is None:
            route = _sweeps(traits, request, "exact sweeps", reason.format("exact sweeps run"))
        else:
            route = Route("sparse SVD", reason.format("TT-SVD finds the ranks"))
    else:
        route = _direct(traits, request)
    unused = request.given - {"rank"} and _unused(route, traits, request)
    return route._replace(unused=unused) if unused else route


def _direct(traits: Traits, request: Request) -> Route:
    """Choose among the forms of TT-SVD."""
    if traits.kind == "train":
        return Route("rounding", "the input is a train, whose TT-SVD is its rounding")
    if why := _reason_to_load(traits, request):
        route = _direct(_loaded(traits), request)
        return route._replace(load=True, reason=f"{why}, and {route.reason}")
    if request.method == "tt-svd":
        return Route("reference SVD", "method 'tt-svd' was asked for")

    caps, has_tol = request.ranks[1:-1], request.tol is not None
    must_sketch = request.method == "two-pass" or traits.kind != "array"
    # Who sets up a sketch gets one wherever it shrinks the array, though another route may be quicker.
    wants_sketch = bool(request.given & {"sketch_size", "hashes"})
    if not (has_tol or must_sketch or wants_sketch) and _is_small(traits, request.ranks):
        reason = "the array is small, so TT-SVD runs on all of it"
        return Route("small SVD", reason, may_refine=True)
    may_refine = request.method == "auto" and not has_tol and sweep_fits(traits, request.ranks)
    attempts = range(tuning.TUNING.svd.attempts if must_sketch else 1)
    guesses = [[min(cap, tuning.USUAL_RANK * 4**k) for cap in caps] for k in attempts] if has_tol else [caps]
    bases = tuple(plan_bases(traits, guess, request.sketch_size) for guess in guesses)
    if bases[0] is None or not (
        must_sketch or saves_time(bases[0], traits, None if wants_sketch else request.tol)
    ):
        reason = "a sketch would hardly shrink the array, so TT-SVD runs on all of it"
        return Route("subspace SVD", reason, may_refine=may_refine)
    if request.method == "two-pass":
        reason = "method 'two-pass' was asked for"
    elif must_sketch:
        reason = "the data is read in blocks, and a sketch and a projection take only two reads"
    else:
        reason = "a sketch is much smaller than the array, so it gives the basis for a projection"
    return Route("two passes", reason, bases=bases, may_refine=may_refine)


def _is_small(traits: Traits, ranks: tuple[int, ...]) -> bool:
    """Say whether an array is real and small, and has bonds to cut, all of which have a short side."""
    columns = math.prod(traits.shape)
    if columns > tuning.SMALL_CELLS or traits.dtype.kind == "c":
        return False
    side = 0
    for length, before, rank in zip(traits.shape[:-1], ranks, ranks[1:], strict=False):
        columns //= length
        if rank < before * length:
            side = max(side, min(before * length, columns))
    return 0 < side <= tuning.SMALL_SIDE


def _sweeps(traits: Traits, request: Request, solver: Sweeps, reason: str) -> Route:
    """Choose a start for sweeps, and how to judge them."""
    is_sparse = traits.kind == "sparse"
    if not is_sparse and (why := _reason_to_load(traits, request)):
        return _sweeps(_loaded(traits), request, solver, f"{why}, and {reason}")._replace(load=True)
    # The true error of dense data would cost one more read for each sweep.
    needs_probe = solver != "exact sweeps" and traits.kind not in ("sparse", "train")
    rows = 0 if solver == "exact sweeps" else tuning.FRESH_SPARSE_ROWS if is_sparse else tuning.FRESH_ROWS
    route = Route(solver, reason, measure="probe" if needs_probe else "exact", rows=rows)
    if request.tol is None and "init" in request.given:
        return route
    if is_sparse:
        return route._replace(start="sparse start" if request.tol is None else "sparse SVD")
    if needs_probe and request.tol is None:
        pilot = Sizes.for_rank(traits.shape, request.ranks, tuning.PILOT_SHARE)
        if not pilot.is_whole:
            return route._replace(start="pilot sketch", sizes=pilot)
    direct = _direct(traits, request._replace(method="auto", sketch_size=None))
    start: Start = direct.solver  # type: ignore[assignment]
    return route._replace(start=start, bases=direct.bases)


def _with_gaps(traits: Traits, gaps: Gaps, request: Request) -> Route:
    """Choose between sweeps on the known cells alone, and dense routes on the data with its gaps filled."""
    cells, is_sparse = math.prod(traits.shape), traits.kind == "sparse"
    if is_sparse:
        may_list, load = gaps.known == traits.entries, _is_faster_dense(traits, request)
    else:
        entry_bytes = len(traits.shape) * (
            tuning.ENTRY_BYTES + 8 * min(max(request.ranks), tuning.USUAL_RANK)
        )
        may_list = traits.memory is None or gaps.known * entry_bytes <= traits.memory
        load = traits.memory is None or cells * (max(4, traits.dtype.itemsize) + 1) <= traits.memory // 2
    # Whole fibres that are gaps hide nothing about the others, however many they are.
    is_few = gaps.known / cells < tuning.FEW_KNOWN and not gaps.constant_modes
    if may_list and (is_few or (is_sparse and not load)):
        return Route("completion", "few cells are known, so sweeps run on those alone")

    reason = "the data has gaps, so they are refilled from the train until it settles"
    is_steered = bool(request.given.intersection(_STEERING))
    must_sweep = is_steered or request.method == "tt-als"
    has_tol = request.tol is not None
    projection = None if must_sweep else plan_projection(traits, gaps, request.ranks, has_tol, load)
    whole = (_loaded(traits) if load else traits)._replace(gaps=None)
    bases = (
        () if whole.kind == "sparse" else _direct(whole, Request("auto", request.ranks, request.tol)).bases
    )
    return Route("refilling", reason, load=load, bases=bases, must_sweep=must_sweep, projection=projection)


def _one_pass(traits: Traits, request: Request) -> Route:
    """Size a single sketch, or keep the tensor itself if that is smaller."""
    kind = traits.kind
    if request.method not in ("auto", "one-pass"):
        raise ValueError(
            f"{_READ_ONCE[kind]} allows only one pass, so method must be 'one-pass' or 'auto', "
            f"not {request.method!r}"
        )
    reason = (
        f"{_READ_ONCE[kind]} allows only one pass"
        if kind in _READ_ONCE
        else "method 'one-pass' was asked for"
    )
    sizes = _one_pass_sizes(traits, request)
    if request.tol is None:
        sizes.require_support(request.ranks)
    if kind == "train":
        # At a high order a sketch has too few effective rows to give a start.
        return Route("one pass", reason, start=None if "init" in request.given else "rounding", sizes=sizes)
    if not sizes.is_whole:
        return Route("one pass", reason, measure="probe", sizes=sizes)
    route = Route("subspace SVD", reason, may_refine=request.tol is None)
    if None not in traits.shape:
        route = _direct(_loaded(traits), request._replace(method="auto", sketch_size=None))
    reason += ", and the tensor is no larger than its sketch, so it was kept whole for TT-SVD"
    return route._replace(load=True, reason=reason, method="one-pass")


def _one_pass_sizes(traits: Traits, request: Request) -> Sizes:
    if traits.sizes is not None:
        if request.sketch_size not in (None, traits.sizes.inner):
            raise ValueError(f"the sketch already has sketch_size {traits.sizes.inner}")
        return traits.sizes
    if request.sketch_size is not None:
        return Sizes.given(traits.shape, request.sketch_size)
    ranks = request.ranks
    # A stream is sized for any cap that the user gives, since it cannot be sketched again.
    if request.tol is not None and not (traits.kind == "stream" and "rank" in request.given):
        ranks = tuple(min(cap, 2 * tuning.USUAL_RANK) for cap in ranks)
    sizes = Sizes.for_rank(traits.shape, ranks)
    return sizes if traits.kind in ("sparse", "train") else sizes.or_whole()


def _reason_to_load(traits: Traits, request: Request) -> str:
    """Say why the input should be copied into a dense array; nothing if it should not."""
    cells = math.prod(traits.shape)
    if traits.kind == "sparse":
        if cells > max(tuning.HARMLESS_CELLS, tuning.CELLS_PER_ENTRY * traits.entries):
            raise MemoryError(
                f"method {request.method!r} would densify a sparse tensor of {traits.entries} entries into "
                f"{format_bytes(8 * cells)} of memory; use 'auto', 'tt-als' or 'tt-ts', which keep it sparse"
            )
        return "the sparse data is full enough to be made dense"
    if traits.memory is None:
        return ""
    if request.tol is None and first_cut(traits.shape, request.ranks[1:-1]) is None:
        return "the data was loaded, as its train is no smaller"
    is_small = cells * traits.dtype.itemsize <= min(traits.memory // 2, tuning.SMALL_BYTES)
    if is_small and traits.kind != "dask" and request.method != "two-pass":
        return "the data is small enough to be loaded"
    return ""


def _loaded(traits: Traits) -> Traits:
    return Traits("array", traits.shape, traits.dtype)


def _is_faster_dense(traits: Traits, request: Request) -> bool:
    cells_per_entry = min(tuning.CELLS_PER_ENTRY_AND_RANK * max(request.ranks), tuning.CELLS_PER_ENTRY)
    most = max(tuning.ALWAYS_DENSE_CELLS, cells_per_entry * traits.entries)
    return math.prod(traits.shape) <= min(most, tuning.MOST_DENSIFIED_CELLS)


def _unused(route: Route, traits: Traits, request: Request) -> tuple[str, ...]:
    """Name the given arguments that `route` has no use for."""
    if traits.gaps:
        return tuple(name for name in ("sketch_size", "hashes") if name in request.given)
    used = set(_STEERING) if route.solver in (*_SWEEPS.values(), "one pass") else set()
    if route.rows or route.solver == "one pass" or (route.solver == "two passes" and not route.method):
        used.add("sketch_size")
    if route.bases or route.solver == "sketched sweeps" or (route.sizes and traits.kind != "sketch"):
        used.add("hashes")
    return tuple(name for name in (*_STEERING, "sketch_size", "hashes") if name in request.given - used)
