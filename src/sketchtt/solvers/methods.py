"""Each method: its start, its subproblems and its measure of the error."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from .._support.memory import format_bytes, require_memory
from ..sketching.probe import Probe, probe_target
from ..sketching.scheme import Scheme, scheme_for_rank, scheme_of_size, smallest_scheme
from ..sketching.sizes import FRESH_ROWS, rows_for, unknowns
from ..sketching.sketch import DEFAULT_RANK
from ..sources.blockwise import BlockSource
from ..sources.dense import DenseSource
from ..sources.source import Source, as_stored
from ..sources.sparse import SparseSource
from ..sources.train import TrainSource
from ..sources.unfoldings import OwnSource
from ..train import TensorTrain
from ..train.cores import Cores, ranks_of
from .control import Control
from .direct import is_blurred, reference_svd, rounding, sketched_svd, sparse_svd
from .exact import ExactSubproblems
from .goal import Goal
from .one_pass import Sketched, SketchSolver
from .sampled import SampledSubproblems
from .settings import Outcome, Settings
from .sketched import FreshSketches
from .sparse_start import sparse_start
from .starts import named_start, with_ranks
from .sweep import Subproblems, proximal_als
from .tt_svd import first_cut

# The pilot sketch, from which the noisy methods start, as a share of the one-pass sketch.
_PILOT_SHARE = 0.25
# A sparse tensor may be made dense up to this many cells, or this many cells an entry.
_SMALL_CELLS = 1 << 24
_CELLS_PER_ENTRY = 128


def auto(source: Source, settings: Settings) -> Outcome:
    """Take the cheapest route to TT-SVD's error."""
    if settings.init is not None:
        return tt_als(source, settings)
    if isinstance(source, SparseSource) and not _is_faster_dense(source, settings):
        return tt_als(source, settings) if settings.tol is None else sparse_svd(source, settings)
    return _direct(source, settings)


def tt_svd(source: Source, settings: Settings) -> Outcome:
    """The deterministic reference."""
    if isinstance(source, TrainSource):
        return rounding(source, settings)
    return _on_dense(source, settings, "tt-svd", lambda dense: reference_svd(dense, settings))


def two_pass(source: Source, settings: Settings) -> Outcome:
    """A basis from a sketch, then a projection. On a train, rounding is exact and cheaper."""
    if isinstance(source, TrainSource):
        return rounding(source, settings)
    return _on_dense(
        source, settings, "two-pass", lambda dense: sketched_svd(dense, settings, always_sketch=True)
    )


def tt_als(source: Source, settings: Settings) -> Outcome:
    """Exact proximal ALS."""
    start, ranked = _start(source, settings)
    if start is None:
        start = _direct_start(source, settings)
    subproblems = ExactSubproblems(source)
    control = Control(settings, subproblems.error, source.restore, "exact")
    proximal_als(start, subproblems, control, settings.workers)
    error = (
        source.error(as_stored(control.cores, source.dtype))
        if is_blurred(control.error, source)
        else control.error
    )
    return _within_tolerance(_outcome(control, error, False, "tt-als"), ranked, settings)


def tt_ts(source: Source, settings: Settings) -> Outcome:
    """Proximal ALS on a fresh TensorSketch every sweep."""
    return _noisy_als(
        source, settings, "tt-ts", lambda size: FreshSketches(source, size, settings.rng, settings.hashes)
    )


def tt_random(source: Source, settings: Settings) -> Outcome:
    """Proximal ALS on uniformly sampled fibres."""
    return _noisy_als(
        source, settings, "tt-random", lambda size: SampledSubproblems(source, size, settings.rng)
    )


def one_pass(source: Source, settings: Settings) -> Outcome:
    """Sketch once, and fit the sketch."""
    rank = settings.ranks if settings.tol is None else [min(cap, 2 * DEFAULT_RANK) for cap in settings.ranks]
    if settings.sketch_size is not None:
        scheme = scheme_of_size(source.shape, settings.sketch_size, settings.rng, settings.hashes)
    else:
        draw = smallest_scheme if isinstance(source, BlockSource) else scheme_for_rank
        scheme = draw(source.shape, rank, settings.rng, settings.hashes)
    if settings.tol is None:
        scheme.require_support(settings.ranks)
    sketched = _sketch(source, scheme)
    init = source.adopt(settings.init) if isinstance(settings.init, TensorTrain) else None
    if isinstance(source, TrainSource) and settings.init is None:
        # At a high order a sketch has too few effective rows to give a start.
        init = rounding(source, settings).cores
    outcome = fit_sketch(sketched, settings, source.restore, init)
    if isinstance(source, TrainSource):
        return replace(outcome, error=source.error(as_stored(outcome.cores, source.dtype)), is_estimate=False)
    return outcome


def fit_sketch(
    sketched: Sketched, settings: Settings, restore: Callable[[Cores], TensorTrain], init: Cores | None
) -> Outcome:
    """Fit a sketch whose norm is near 1."""
    if len(sketched.scheme.grouping.groups) > 1:
        return SketchSolver(sketched, settings, restore).solve(init)
    # With a single group the sketch is the tensor.
    whole = _whole_tensor(sketched, settings.workers)
    outcome = auto(whole, replace(settings, init=None, sketch_size=None))
    stored = as_stored(outcome.cores, sketched.dtype)
    return replace(
        outcome, method="one-pass", error=whole.error(stored) if outcome.error < 1e-4 else outcome.error
    )


METHODS: dict[str, Callable[[Source, Settings], Outcome]] = {
    "auto": auto,
    "tt-ts": tt_ts,
    "one-pass": one_pass,
    "two-pass": two_pass,
    "tt-als": tt_als,
    "tt-random": tt_random,
    "tt-svd": tt_svd,
}


def _sketch(source: Source, scheme: Scheme) -> Sketched:
    matrices = source.sketch(scheme.grouping, scheme.targets)
    return Sketched(scheme, matrices, source.shape, source.dtype, source.energy())


def _whole_tensor(sketched: Sketched, workers: int) -> DenseSource:
    (indices,) = sketched.scheme.grouping.indices(sketched.extent)
    matrix = sketched.matrices[0]
    values = (matrix if isinstance(matrix, np.ndarray) else matrix.toarray())[indices, 0]
    return OwnSource(values.reshape(sketched.extent), workers)


def _direct(source: Source, settings: Settings) -> Outcome:
    if isinstance(source, TrainSource):
        return rounding(source, settings)
    return _on_dense(
        source, settings, "auto", lambda dense: sketched_svd(dense, settings, always_sketch=False)
    )


def _direct_start(source: Source, settings: Settings) -> Cores:
    """Return the best train of the given ranks that can be had without sweeps."""
    if isinstance(source, SparseSource):
        return sparse_start(source, settings)
    return _direct(source, replace(settings, sketch_size=None)).cores


def _start(source: Source, settings: Settings) -> tuple[Cores | None, Outcome | None]:
    """Return the start that the arguments fix, if any, and the train that chose the ranks for a tolerance."""
    ranked = None if settings.tol is None else auto(source, replace(settings, init=None, sketch_size=None))
    ranks = settings.ranks if ranked is None else ranks_of(ranked.cores)
    if settings.init is None:
        return None if ranked is None else ranked.cores, ranked
    source.energy()
    if isinstance(settings.init, str):
        return named_start(settings.init, source.shape, ranks, source.double, settings.rng), ranked
    return with_ranks(source.adopt(settings.init), ranks, settings.rng), ranked


def _noisy_als(
    source: Source, settings: Settings, method: str, subproblems: Callable[[int], Subproblems]
) -> Outcome:
    measure: Callable[[Cores], float] = source.error
    if settings.tol is None:
        _noisy_size(source, settings, settings.ranks)
    if source.has_cheap_error:
        start, ranked = _start(source, settings)
        start = start or _direct_start(source, settings)
    elif settings.init is None and settings.tol is None:
        start, ranked, measure = _pilot(source, settings)
    else:
        grouping, target = probe_target(source.shape, settings.rng)
        probe = Probe(
            grouping, target, source.sketch(grouping, [target])[0], source.is_complex, settings.workers
        )
        measure = partial(probe.error, energy=source.energy())
        start, ranked = _start(source, settings)
    assert start is not None
    control = Control(settings, measure, source.restore, "fresh")
    control.offer(start)
    proximal_als(
        start, subproblems(_noisy_size(source, settings, ranks_of(start))), control, settings.workers
    )
    cores = as_stored(control.cores, source.dtype)
    if ranked is not None or source.has_cheap_error:
        error = (
            control.error
            if source.has_cheap_error and not is_blurred(control.error, source)
            else source.error(cores)
        )
        return _within_tolerance(_outcome(control, error, False, method), ranked, settings)
    return _outcome(
        control, measure(cores) if is_blurred(control.error, source) else control.error, True, method
    )


def _pilot(source: Source, settings: Settings) -> tuple[Cores, None, Callable[[Cores], float]]:
    """Read the data once for a start and a probe."""
    scheme = scheme_for_rank(source.shape, settings.ranks, settings.rng, settings.hashes, _PILOT_SHARE)
    sketched = _sketch(source, scheme)
    solver = SketchSolver(sketched, settings, source.restore)
    if len(scheme.grouping.groups) > 1:
        start = solver.start(settings.ranks)
    else:
        start = _direct_start(_whole_tensor(sketched, settings.workers), settings)
    return start, None, solver.estimate


def _noisy_size(source: Source, settings: Settings, ranks: tuple[int, ...]) -> int:
    """Return the rows of a fresh sketch or sample, and refuse a size that would not fit in memory."""
    counts = unknowns(ranks)
    is_sparse = isinstance(source, SparseSource)
    # A sparse sketch costs the same at any size.
    size = settings.sketch_size or rows_for(sum(counts), FRESH_ROWS * (4 if is_sparse else 1))
    numbers = size * (max(counts) + (0 if is_sparse else sum(source.shape))) + 3 * max(counts) ** 2
    require_memory(
        numbers * source.double.itemsize, f"a sweep with sketch_size {size}", "lower sketch_size or the rank"
    )
    return size


def _outcome(control: Control, error: float, is_estimate: bool, method: str) -> Outcome:
    return Outcome(control.cores, error, is_estimate, method, str(control.stop_reason), control.history)


def _within_tolerance(outcome: Outcome, ranked: Outcome | None, settings: Settings) -> Outcome:
    """Fall back on the train that chose the ranks if the sweeps ended above the tolerance and above it."""
    if ranked is None or settings.tol is None or outcome.error <= max(settings.tol, ranked.error):
        return outcome
    return replace(outcome, cores=ranked.cores, error=ranked.error, is_estimate=ranked.is_estimate)


def _is_faster_dense(source: SparseSource, settings: Settings) -> bool:
    """Sparse sweeps spend on one entry what a dense route spends on about 24 cells for each unit of rank."""
    cells = math.prod(source.shape)
    cells_per_entry = min(24 * max(settings.ranks), _CELLS_PER_ENTRY)
    return cells <= max(1 << 16, cells_per_entry * len(source.values)) and cells <= 4 * _SMALL_CELLS


def _on_dense(
    source: Source, settings: Settings, method: str, solve: Callable[[BlockSource], Outcome]
) -> Outcome:
    """Run a dense method, on a copy in memory if the input is sparse, or stored and small."""
    if isinstance(source, SparseSource):
        cells = math.prod(source.shape)
        if cells > max(_SMALL_CELLS, _CELLS_PER_ENTRY * len(source.values)):
            raise MemoryError(
                f"method {method!r} would densify a sparse tensor of {len(source.values)} entries into "
                f"{format_bytes(8 * math.prod(source.full_shape))} of memory; "
                "use 'auto', 'tt-als' or 'tt-ts', which keep it sparse"
            )
        dense = OwnSource(source.to_array(), source.workers)
        outcome = solve(dense)
        blurred = is_blurred(outcome.error, source)
        return (
            replace(outcome, error=source.error(as_stored(outcome.cores, source.dtype)))
            if blurred
            else outcome
        )
    assert isinstance(source, BlockSource)
    is_small = math.prod(source.shape) * source.dtype.itemsize <= source.load_limit and method != "two-pass"
    # With nothing to truncate, the train is as large as the data.
    is_whole = first_cut(source.shape, Goal(settings.ranks[1:-1], 1.0, allowance=settings.tol)) is None
    if source.in_memory or not (is_small or is_whole):
        return solve(source)
    loaded = DenseSource(source.load(), source.workers)
    outcome = solve(loaded)
    source.adopt_scale(loaded)
    return outcome
