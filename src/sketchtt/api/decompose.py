"""The main entry point: check the arguments, open the input, and run the job."""

import time
from collections.abc import Callable, Sequence
from typing import Any, Unpack

from sketchtt._support.checks import Randomness, Seed, finite_number, one_of
from sketchtt._support.progress import Progress
from sketchtt._support.threads import resolve_workers
from sketchtt.api.arguments import checked_resketch, checked_steering
from sketchtt.api.inputs import InputOptions, checked_memory, open_input, showing_input_options
from sketchtt.engine.factorize import factorize
from sketchtt.engine.fit import Fit
from sketchtt.engine.planner import GAP_METHODS, METHODS
from sketchtt.sketching.hashes import FAMILIES
from sketchtt.solvers.als.control import SweepState
from sketchtt.solvers.settings import Settings
from sketchtt.target import checked_target
from sketchtt.train import TensorTrain


@showing_input_options
def decompose(
    data: Any,
    rank: int | Sequence[int] | None = None,
    *,
    tol: float | None = None,
    rmse: float | None = None,
    psnr: float | None = None,
    missing: Any = None,
    weights: Any = None,
    ridge: float | None = None,
    method: str = "auto",
    sketch_size: int | None = None,
    resketch: bool = False,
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
    **options: Unpack[InputOptions],
) -> Fit:
    """Approximate a tensor by a tensor train, at given ranks or to a given error.

    Use this for a result to compute with, and `compress` for the smallest file.

    Parameters
    ----------
    data : array_like, sparse, table, path, iterator, Sketch or TensorTrain
        Real or complex numbers, finite outside any gaps. Memory maps, NetCDF, HDF5, Zarr, video, Dask and
        xarray arrays are read in blocks. The data is never changed.
    rank : int or sequence of int, optional
        The sizes at which neighbouring cores meet; higher ranks give a smaller error and a larger train.
        For data with d axes, give one number for all, the d - 1 inner ranks, or d + 1 ranks that begin and
        end with 1. Ranks that are too high for the shape are lowered. Together with `tol`, `rmse` or `psnr`,
        they are the highest ranks allowed. With gaps that holds too, and the ranks may be left out.
    tol : float, optional
        The relative error to stay within, ``‖data - train‖ / ‖data‖``. The ranks are then chosen to make the
        train small.
    rmse : float, optional
        In place of `tol`, the root-mean-square error to stay within, in the data's units.
    psnr : float, optional
        In place of `tol`, the least peak signal-to-noise ratio in decibels, with the peak of `psnr`.
    missing : number, array_like of bool or "unlisted", optional
        Which cells are unknown, besides those that the input declares: those that equal a number or are
        NaN, those where a mask that broadcasts to the data is true, or every cell of sparse data that has no
        entry. Errors are then over the known cells, and the train predicts the others. Gaps need the method
        ``"auto"`` or ``"tt-als"``.
    weights : array_like or sparse, optional
        How much each known cell counts in the fit and in all errors, such as one over its variance; 0 makes
        it a gap. Give an array that broadcasts to the data. For ``missing="unlisted"`` you may also give a
        sparse tensor with the same entries, or a list with a number for each entry.
    ridge : float, optional
        With gaps, the weight of the ridge that guards against fitting noise. 1 is what the estimated noise
        calls for, and 0 turns it off. By default, held-out cells choose it.
    method : {"auto", "two-pass", "one-pass", "tt-ts", "tt-als", "tt-random", "tt-svd"}, optional
        ``"auto"`` takes the quickest way to come within 1% of TT-SVD's error, and ``"one-pass"`` where the
        input can be read only once.
    sketch_size : int, optional
        The rows of a sketch or a sample. The default follows from the ranks.
    resketch : bool, optional
        Whether ``"tt-ts"`` draws a new sketch for every sweep, as the paper does. By default it keeps a
        sketch for as long as the error falls. A constant `sigma` turns this on.
    sigma : float, optional
        The proximal weight, which ties each core to its previous value, held constant. By default it is 0,
        but grows with each new sketch or sample, to average out their noise.
    max_sweeps : int, optional
        The most sweeps to run, each of which updates every core; 100 by default.
    init : TensorTrain, Fit, "random" or "zeros", optional
        Where the sweeps begin; by default, at a quick first fit. With ``"auto"`` it selects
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
        Stop when the tensor's change is small compared with its error, when no core changes by more than
        `stop_tol` relative to itself, or only at `max_sweeps`.
    stop_tol : float, optional
        The threshold of `stop`.
    memory : int or str, optional
        The budget for data that is read in blocks, in bytes or as text such as ``"2GiB"``;
        512 MiB by default. If it is given, it also bounds the sketch and the fit of ``"one-pass"`` and
        ``"tt-ts"``, for any input.
    axis : int, optional
        For an iterator of slices, the mode along which they lie.
    key, shape, index_base, dtype, columns, value, decimal, date_format : optional
        For a path or a table, the options of `read`. `key` also names a variable of an xarray Dataset.

    Returns
    -------
    Fit
        The train, its error, and how it was found.

    Raises
    ------
    ValueError, TypeError
        If an argument is not allowed, a known cell is NaN or infinite, or no cell is known.
    MemoryError
        If the request cannot fit in memory. The message gives the size that it needs.

    Warns
    -----
    AccuracyWarning
        If a cap on the ranks, the sketch or the precision keeps the error above `tol`, if two passes
        may have left it more than 1% above TT-SVD's, or if gaps are predicted no better than by the mean.
    UserWarning
        If an argument has no effect on the method that runs, if `tol` allows more error than the data's
        standard deviation, or if the known cells are too few to say anything about some gaps.

    Examples
    --------
    >>> import numpy as np
    >>> x = np.add.outer(np.add.outer(np.arange(30.0), np.arange(40.0)), np.arange(50.0))
    >>> fit = decompose(x, tol=1e-10, rng=0)
    >>> fit.train.ranks
    (1, 2, 2, 1)
    """
    began = time.perf_counter()
    one_of(method, "method", METHODS)
    steering = checked_steering(method, init, sigma, max_sweeps, stop, stop_tol, callback)
    target = checked_target(rank, is_optional=True, tol=tol, rmse=rmse, psnr=psnr)
    ridge = None if ridge is None else finite_number(ridge, "ridge", may_be_zero=True)
    if rank is None and not target.measure and isinstance(steering.init, TensorTrain):
        target = target._replace(ranks=steering.init.ranks)
    if missing is not None and method not in GAP_METHODS:
        raise ValueError(f"method {method!r} cannot take gaps; with missing=, use 'auto' or 'tt-als'")
    if weights is not None and method not in GAP_METHODS:
        raise ValueError(f"method {method!r} cannot take weights; use 'auto' or 'tt-als'")
    one_of(hashes, "hashes", FAMILIES)
    resketch, budget = checked_resketch(resketch, method, steering), checked_memory(memory)
    random, threads = Randomness(rng), resolve_workers(workers)
    with Progress(progress) as bar:
        variable = open_input(data, missing, options, method in GAP_METHODS, weights)
        settings = Settings(
            target, random, threads, bar, began, sketch_size, steering, hashes, ridge, resketch, budget
        )
        return factorize(variable, method, settings, budget)
