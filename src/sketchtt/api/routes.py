"""Following a route: each of its names stands for a solver."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sketchtt._support.memory import require_memory
from sketchtt._support.threads import serial_blas
from sketchtt.engine.route import Route
from sketchtt.engine.tuning import EXCESS_ALLOWED
from sketchtt.sketching.sizes import rows_for
from sketchtt.solvers.als.sampled import SampledSubproblems
from sketchtt.solvers.als.sketched import ResketchedSubproblems
from sketchtt.solvers.als.solve import refine, sweep
from sketchtt.solvers.als.sparse_start import sparse_start
from sketchtt.solvers.als.sweep import Subproblems
from sketchtt.solvers.gaps.completion import complete
from sketchtt.solvers.gaps.projection import refill_projection
from sketchtt.solvers.gaps.refill import refill
from sketchtt.solvers.one_pass.solve import OnePass
from sketchtt.solvers.settings import Outcome, Settings
from sketchtt.solvers.svd.small import small_svd
from sketchtt.solvers.svd.solve import fast_svd, reference_svd, rounding, sparse_svd
from sketchtt.sources.source import Source
from sketchtt.train.ranks import unknowns

_NOISY: dict[str, tuple[str, Callable[[Source, int, Settings], Subproblems]]] = {
    "sketched sweeps": ("tt-ts", ResketchedSubproblems),
    "sampled sweeps": ("tt-random", SampledSubproblems),
}


def follow(route: Route, source: Source, settings: Settings) -> Outcome:
    """Run the solver of `route` on `source`, which is already loaded if the route says so."""
    # A small array is done without BLAS's threads, in about the time that it takes to hold them back.
    if route.solver == "small SVD" and (outcome := small_svd(source, settings)):
        return outcome
    with serial_blas():
        if source.gaps:
            return _with_gaps(route, source, settings)
        if route.solver == "one pass":
            return _one_pass(route, source, settings)
        if route.solver.endswith("sweeps"):
            return _sweeps(route, source, settings)
        outcome = _direct(route.solver, route, source, settings)
        is_in_doubt = route.may_refine and outcome.excess > EXCESS_ALLOWED
        return refine(source, outcome, settings) if is_in_doubt else outcome


def _direct(name: str, route: Route, source: Source, settings: Settings) -> Outcome:
    if name == "sparse start":
        return Outcome(sparse_start(source, settings), math.nan, False, None)
    if name in ("small SVD", "subspace SVD", "two passes"):
        return fast_svd(source, settings, route.bases)
    return {"reference SVD": reference_svd, "sparse SVD": sparse_svd, "rounding": rounding}[name](
        source, settings
    )


def _sweeps(route: Route, source: Source, settings: Settings) -> Outcome:
    def noisy(ranks: tuple[int, ...]) -> Subproblems:
        return _NOISY[route.solver][1](source, _rows(route, source, settings, ranks), settings)

    if route.rows and settings.tol is None:
        # What cannot fit is refused before any read.
        noisy(settings.ranks)
    if route.sizes is not None:
        pilot = OnePass(source, route.sizes, settings)
        return sweep(source, pilot.start(), _NOISY[route.solver][0], noisy, pilot.probe, settings)
    probe = source.probe(settings.rng) if route.measure == "probe" else None
    start = _direct(route.start, route, source, settings) if route.start else None
    if route.solver in _NOISY:
        return sweep(source, start, _NOISY[route.solver][0], noisy, probe, settings)
    return sweep(source, start, "tt-als", None, probe, settings)


def _one_pass(route: Route, source: Source, settings: Settings) -> Outcome:
    assert route.sizes is not None
    start = _direct(route.start, route, source, settings).cores if route.start else None
    outcome = OnePass(source, route.sizes, settings).solve(start)
    if route.measure == "probe":
        return outcome
    return replace(outcome, error=source.error(source.as_stored(outcome.cores)), is_estimate=False)


def _with_gaps(route: Route, source: Source, settings: Settings) -> Outcome:
    assert source.gaps is not None
    if route.solver == "completion":
        outcome = complete(source.known_entries(), settings)
    elif route.projection and (projected := refill_projection(source, *route.projection, settings)):
        outcome = replace(projected, remark="they are constant along one mode, which was compressed first")
    else:
        outcome = refill(source.load() if route.load else source, settings, route.bases, route.must_sweep)
    return replace(outcome, cores=list(map(_with_mean_slices, outcome.cores, source.gaps.empty_slices)))


def _with_mean_slices(core: np.ndarray, empty: np.ndarray) -> np.ndarray:
    """Nothing is known about the `empty` slices, so each becomes the mean of the others."""
    if not len(empty):
        return core
    result = core.copy()
    result[:, empty] = np.delete(core, empty, axis=1).mean(axis=1, keepdims=True)
    return result


def _rows(route: Route, source: Source, settings: Settings, ranks: tuple[int, ...]) -> int:
    """Return the rows of a fresh sketch or sample, and refuse a number that would not fit in memory."""
    counts = unknowns(ranks)
    rows = settings.sketch_size or rows_for(sum(counts), route.rows)
    slices = 0 if source.kind == "sparse" else sum(source.shape)
    nbytes = (rows * (max(counts) + slices) + 3 * max(counts) ** 2) * source.double.itemsize
    require_memory(nbytes, f"a sweep with sketch_size {rows}", "lower sketch_size or the rank")
    return rows
