"""The main entry point: check the arguments, open the input, follow a route, and report."""

import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sketchtt._support.checks import Randomness, Seed, one_of
from sketchtt._support.notices import warn_caller
from sketchtt._support.progress import Progress
from sketchtt._support.threads import resolve_workers
from sketchtt.api.arguments import checked_steering, ranks_for, require_room
from sketchtt.api.fit import AccuracyWarning, Fit
from sketchtt.api.inputs import open_input
from sketchtt.api.routes import follow
from sketchtt.planning.choose import choose
from sketchtt.planning.route import METHODS, Request, Route
from sketchtt.planning.tuning import EXCESS_ALLOWED, TUNING
from sketchtt.sketching.hashes import FAMILIES
from sketchtt.sketching.sizes import checked_size
from sketchtt.solvers.als.control import SweepState
from sketchtt.solvers.settings import Outcome, Settings, Steering
from sketchtt.train import TensorTrain
from sketchtt.train.ranks import check_tolerance


def decompose(
    data: Any,
    rank: int | Sequence[int] | None = None,
    *,
    tol: float | None = None,
    method: str = "auto",
    sketch_size: int | None = None,
    sigma: float | None = None,
    max_sweeps: int | None = None,
    init: TensorTrain | Fit | str | None = None,
    rng: Seed = None,
    workers: int | None = None,
    callback: Callable[[SweepState], Any] | None = None,
    progress: bool | None = None,
    hashes: str = "contiguous",
    stop: str = "tensor",
    stop_tol: float | None = None,
    memory: int | str | None = None,
    axis: int | None = None,
    key: str | None = None,
    shape: Sequence[int] | None = None,
    index_base: int | None = None,
) -> Fit:
    """Compress a tensor into a tensor train.

    Parameters
    ----------
    data : array_like, sparse, path, iterator, Sketch or TensorTrain
        Finite real or complex numbers. Memory maps, HDF5, Zarr, video, Dask and xarray arrays are read in
        blocks. The data is never changed.
    rank : int or sequence of int, optional
        One rank for every bond, the d - 1 inner ranks, or d + 1 ranks that begin and end with 1. Ranks that
        the shape cannot carry are lowered. Beside `tol`, they are caps.
    tol : float, optional
        The relative error to stay within; the ranks are then chosen to make the train small.
    method : {"auto", "two-pass", "one-pass", "tt-ts", "tt-als", "tt-random", "tt-svd"}, optional
        ``"auto"`` takes the cheapest route to within 1% of TT-SVD's error, and ``"one-pass"`` where the
        input can be read only once.
    sketch_size : int, optional
        The rows of a sketch or a sample. The default follows from the ranks.
    sigma : float, optional
        The proximal weight, held constant. By default it is 0 on exact and fixed subproblems, and grows
        to average the noise of fresh sketches and samples.
    max_sweeps : int, optional
        The most sweeps to run; 100 by default.
    init : TensorTrain, Fit, "random" or "zeros", optional
        Where the sweeps begin; by default, at a train read off a sketch. With ``"auto"`` it selects
        ``"tt-als"``. A train's ranks serve as `rank` if neither that nor `tol` is given.
    rng : int or numpy.random.Generator, optional
        The source of randomness. The same `rng` and `workers` give the same bits.
    workers : int, optional
        The number of threads; by default, one for each core.
    callback : callable, optional
        Called after each sweep with an object that has the fields of `Sweep` and the current ``train``.
        A true result stops the sweeps.
    progress : bool, optional
        Whether to show a bar. By default it appears on long work in a terminal or a notebook.
    hashes : {"contiguous", "independent"}, optional
        The family of hashes; see `TensorSketch`.
    stop : {"tensor", "cores", "never"}, optional
        Stop when the tensor's change is small beside its error, when no core changes by more than
        `stop_tol` relative to itself, or only at `max_sweeps`.
    stop_tol : float, optional
        The threshold of `stop`.
    memory : int or str, optional
        The budget for data that is read in blocks, in bytes or as text such as ``"2GiB"``;
        512 MiB by default.
    axis : int, optional
        For an iterator of slices, the mode along which they lie.
    key, shape, index_base : optional
        For a path, the options of `read`.

    Returns
    -------
    Fit
        The train, its error, and how it was found.

    Raises
    ------
    ValueError, TypeError
        If an argument is not allowed, or the data holds NaN or infinity.
    MemoryError
        If the request cannot fit in memory. The message gives the size that it needs.

    Warns
    -----
    AccuracyWarning
        If a cap on the ranks, the sketch or the precision keeps the error above `tol`, or if two passes
        may have left it more than 1% above TT-SVD's.
    UserWarning
        If an argument has no effect on the route that runs.

    Examples
    --------
    >>> x = np.add.outer(np.add.outer(np.arange(30.0), np.arange(40.0)), np.arange(50.0))
    >>> fit = decompose(x, tol=1e-10, rng=0)
    >>> fit.train.ranks
    (1, 2, 2, 1)
    """
    began = time.perf_counter()
    one_of(method, "method", METHODS)
    steering = checked_steering(method, init, sigma, max_sweeps, stop, stop_tol, callback)
    start = steering.init if isinstance(steering.init, TensorTrain) else None
    if rank is None and tol is None:
        if start is None:
            raise ValueError("give rank, tol or both")
        rank = start.ranks
    tol = None if tol is None else check_tolerance(tol)
    one_of(hashes, "hashes", FAMILIES)
    random, threads = Randomness(rng), resolve_workers(workers)
    is_set = {
        "rank": rank is not None,
        "sketch_size": sketch_size is not None,
        "hashes": hashes != FAMILIES[0],
    }
    given = frozenset([*steering.given, *filter(is_set.get, is_set)])

    with Progress(progress) as bar:
        source = open_input(data, memory, axis, threads, bar, key=key, shape=shape, index_base=index_base)
        ranks = ranks_for(source, rank)
        if start is not None:
            source.require_shape(start, "init")
        if sketch_size is not None:
            sketch_size = checked_size(sketch_size, sum(length or 1 for length in source.shape))
        if tol is None:
            require_room(source, ranks)
        trimmed = source.trimmed(1 if rank is None else max(ranks))
        source, ranks = trimmed, ranks if trimmed is source else ranks_for(trimmed, ranks)

        route = choose(source.traits, Request(method, ranks, tol, sketch_size, given))
        _warn_of_unused(route, steering)
        bar.stage("decomposing", None)
        working = source.load() if route.load else source
        ranks = ranks if working is source else ranks_for(working, ranks)
        settings = Settings(ranks, tol, sketch_size, steering, random, hashes, threads, bar, began, TUNING)
        outcome = follow(route, working, settings)
        train = working.restore(outcome.cores)

    stop_reason = outcome.stop_reason
    if tol is not None and outcome.error > tol:
        stop_reason = "tol not reached"
        warn_caller(_missed_tolerance(tol, outcome, train, rank), AccuracyWarning)
    if outcome.excess > EXCESS_ALLOWED:
        warn_caller(_doubt(method, source.memory), AccuracyWarning)
    reason = "; ".join(filter(None, [route.reason, outcome.remark]))
    return Fit(
        train,
        outcome.error,
        outcome.is_estimate,
        str(route.method or outcome.method),
        len(outcome.history),
        source.passes,
        stop_reason,
        tuple(outcome.history),
        time.perf_counter() - began,
        f"{reason[0].upper()}{reason[1:]}.",
    )


def _warn_of_unused(route: Route, steering: Steering) -> None:
    if route.unused:
        verb = "has" if len(route.unused) == 1 else "have"
        warn_caller(f"{' and '.join(route.unused)} {verb} no effect here: {route.reason}")
    if steering.stop == "never" and steering.stop_tol is not None:
        warn_caller("stop_tol has no effect beside stop='never'")


def _doubt(method: str, memory: int | None) -> str:
    remedy = "use method='auto'" if method == "two-pass" else "use method='tt-als'"
    return (
        "the error may be more than 1% above TT-SVD's, because the sketch is too small for this data or "
        f"singular values are tied; {remedy}{' or allow more memory' * (memory is not None)}"
    )


def _missed_tolerance(tol: float, outcome: Outcome, train: TensorTrain, rank: Any) -> str:
    if outcome.error < 100 * np.finfo(train.dtype).eps:
        remedy = f"that is the rounding level of {train.dtype}"
    elif outcome.method == "one-pass":
        remedy = "use a larger sketch_size" + ("" if rank is None else " or a higher cap on the rank")
    else:
        remedy = "allow more memory" if rank is None else "raise the cap on the rank"
    return f"tol={tol:g} was not reached: the error is {outcome.error:.3g} at ranks {train.ranks}; {remedy}"
