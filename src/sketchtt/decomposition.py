"""The main entry point: check the arguments, run a method, and report."""

import math
import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from ._support.checks import Seed, generator, one_of, positive_integer
from ._support.memory import require_memory
from ._support.progress import Progress
from ._support.threads import resolve_workers, serial_blas
from .fit import AccuracyWarning, Fit
from .inputs import resolve, source_for
from .sketching.hashes import FAMILIES, LARGEST_INDEX
from .sketching.sizes import checked_size, unknowns
from .sketching.sketch import DEFAULT_RANK, Sketch, state_of
from .solvers.control import SweepState
from .solvers.methods import METHODS, fit_sketch
from .solvers.one_pass import Sketched
from .solvers.settings import Outcome, Settings
from .solvers.starts import NAMED_STARTS
from .sources.sliced import StreamSource
from .sources.source import as_train, in_units
from .sparse_tensor import SparseTensor
from .streaming import sketch_source
from .train import TensorTrain
from .train.ranks import check_tolerance, feasible_ranks

_STOP_RULES = ("tensor", "cores", "never")
_NO_CAP = 1 << 62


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
        A true result stops the sweeps. Methods without sweeps never call it.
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
        If a cap on the ranks, the sketch or the precision keeps the error above `tol`.

    Examples
    --------
    >>> x = np.add.outer(np.add.outer(np.arange(30.0), np.arange(40.0)), np.arange(50.0))
    >>> fit = decompose(x, tol=1e-10, rng=0)
    >>> fit.train.ranks
    (1, 2, 2, 1)
    """
    began = time.perf_counter()
    one_of(method, "method", list(METHODS))
    init = _checked_init(init, method)
    if rank is None and tol is None:
        if not isinstance(init, TensorTrain):
            raise ValueError("give rank, tol or both")
        rank = init.ranks
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be callable, not {callback!r}")
    settings = Settings(
        ranks=(),
        tol=None if tol is None else check_tolerance(tol),
        sketch_size=None if sketch_size is None else positive_integer(sketch_size, "sketch_size"),
        sigma=_non_negative(sigma, "sigma"),
        max_sweeps=None if max_sweeps is None else positive_integer(max_sweeps, "max_sweeps"),
        init=init,
        rng=generator(rng),
        hashes=one_of(hashes, "hashes", FAMILIES),
        stop=one_of(stop, "stop", _STOP_RULES),
        stop_tol=_non_negative(stop_tol, "stop_tol"),
        callback=callback,
        workers=resolve_workers(workers),
        progress=Progress(progress),
        began=began,
    )
    data = resolve(data, key=key, shape=shape, index_base=index_base)
    with settings.progress, serial_blas():
        settings.progress.stage("decomposing", None)
        train, outcome, passes = _run(data, rank, method, settings, memory, axis)

    stop_reason = outcome.stop_reason
    if settings.tol is not None and outcome.error > settings.tol:
        stop_reason = "tol not reached"
        warnings.warn(_missed_tolerance(settings.tol, outcome, train, rank), AccuracyWarning, stacklevel=2)
    history = tuple(outcome.history)
    seconds = time.perf_counter() - began
    return Fit(
        train,
        outcome.error,
        outcome.is_estimate,
        outcome.method,
        len(history),
        passes,
        stop_reason,
        history,
        seconds,
    )


def _run(
    data: Any, rank: Any, method: str, settings: Settings, memory: Any, axis: int | None
) -> tuple[TensorTrain, Outcome, int]:
    """Return the train, the method's outcome and the number of passes."""
    if isinstance(data, Sketch):
        _require_one_pass(method, "a Sketch")
        if settings.sketch_size not in (None, data.sketch_size):
            raise ValueError(f"the sketch already has sketch_size {data.sketch_size}")
        return *_from_sketch(data, rank, settings), 0

    spare = (
        max(feasible_ranks(data.shape, rank)) if isinstance(data, SparseTensor) and rank is not None else 1
    )
    source = source_for(data, memory, axis, settings.workers, settings.progress, spare)
    if isinstance(source, StreamSource):
        _require_one_pass(method, "an iterator of slices")
        # The slices cannot be had again, so whatever can be refused is refused before they are drawn.
        ranks = feasible_ranks(
            [length or LARGEST_INDEX for length in source.shape], 2 * DEFAULT_RANK if rank is None else rank
        )
        sizing = None if settings.sketch_size else ranks
        empty = Sketch(
            source.shape, settings.sketch_size, rank=sizing, rng=settings.rng, hashes=settings.hashes
        )
        if settings.tol is None:
            state_of(empty).scheme.require_support(ranks)
        return *_from_sketch(sketch_source(source, empty), rank, settings), source.passes

    settings = _for_shape(settings, data.shape if isinstance(data, SparseTensor) else source.shape, rank)
    if isinstance(settings.init, TensorTrain) and settings.init.dtype.kind == "c" and not source.is_complex:
        raise TypeError("init is complex, but the data is real")
    outcome = METHODS[method](source, replace(settings, ranks=feasible_ranks(source.shape, settings.ranks)))
    return source.restore(outcome.cores), outcome, source.passes


def _from_sketch(sketch: Sketch, rank: Any, settings: Settings) -> tuple[TensorTrain, Outcome]:
    if 0 in sketch.extent:
        raise ValueError("the sketch has no slices yet; add a block first")
    settings = _for_shape(settings, sketch.extent, rank)
    state = state_of(sketch)
    matrices, exponent = state.normalized()
    restore = partial(as_train, exponent=exponent, dtype=sketch.dtype)
    init = None
    if isinstance(settings.init, TensorTrain):
        if settings.init.dtype.kind == "c" and sketch.dtype.kind != "c":
            raise TypeError("init is complex, but the data is real")
        init = in_units(settings.init.cores, exponent, matrices[0].dtype)
    outcome = fit_sketch(
        Sketched(state.scheme, matrices, sketch.extent, sketch.dtype), settings, restore, init
    )
    return restore(outcome.cores), outcome


def _for_shape(settings: Settings, shape: tuple[int, ...], rank: Any) -> Settings:
    """Complete the settings, and check those that depend on the shape."""
    ranks = feasible_ranks(shape, _NO_CAP if rank is None else rank)
    if isinstance(settings.init, TensorTrain) and settings.init.shape != shape:
        raise ValueError(f"init has shape {settings.init.shape}, but the data has shape {shape}")
    if settings.sketch_size is not None:
        checked_size(settings.sketch_size, sum(shape))
    if settings.tol is None:
        numbers = sum(count * length for count, length in zip(unknowns(ranks), shape, strict=True))
        require_memory(2 * 8 * numbers, f"a train of ranks {ranks}", "lower the rank")
    return replace(settings, ranks=ranks)


def _checked_init(init: Any, method: str) -> TensorTrain | str | None:
    if init is None:
        return None
    if method in ("tt-svd", "two-pass"):
        raise ValueError(f"method {method!r} makes no sweeps, so it takes no init")
    if isinstance(init, str):
        return one_of(init, "init", NAMED_STARTS)
    try:
        return init.train if isinstance(init, Fit) else TensorTrain(init)
    except (TypeError, ValueError) as error:
        raise type(error)(f"init must be a train, 'random' or 'zeros': {error}") from None


def _non_negative(value: Any, name: str) -> float | None:
    if value is None:
        return None
    message = f"{name} must be a finite number of at least 0, not {value!r}"
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(message)
    if not 0 <= float(value) < math.inf:
        raise ValueError(message)
    return float(value)


def _require_one_pass(method: str, what: str) -> None:
    if method not in ("auto", "one-pass"):
        raise ValueError(
            f"{what} allows only one pass, so method must be 'one-pass' or 'auto', not {method!r}"
        )


def _missed_tolerance(tol: float, outcome: Outcome, train: TensorTrain, rank: Any) -> str:
    if outcome.error < 100 * np.finfo(train.dtype).eps:
        remedy = f"that is the rounding level of {train.dtype}"
    elif outcome.method == "one-pass":
        remedy = "use a larger sketch_size" + ("" if rank is None else " or a higher cap on the rank")
    else:
        remedy = "allow more memory" if rank is None else "raise the cap on the rank"
    return f"tol={tol:g} was not reached: the error is {outcome.error:.3g} at ranks {train.ranks}; {remedy}"
