"""The entry point for small files: check the arguments, open the input, and encode it."""

from typing import Any, Unpack

from sketchtt._support.checks import Seed
from sketchtt._support.progress import Progress
from sketchtt._support.threads import resolve_workers
from sketchtt.api.compressed import Compressed
from sketchtt.api.inputs import InputOptions, checked_memory, open_input, showing_input_options
from sketchtt.coding.levels import checked_level
from sketchtt.coding.settings import Effort, Level
from sketchtt.engine.encode import encode
from sketchtt.target import checked_target


@showing_input_options
def compress(
    data: Any,
    *,
    max_error: float | None = None,
    rmse: float | None = None,
    tol: float | None = None,
    psnr: float | None = None,
    ratio: float | None = None,
    bounds: tuple[float | None, float | None] | None = None,
    missing: Any = None,
    effort: Level = "default",
    rng: Seed = None,
    workers: int | None = None,
    progress: bool | None = None,
    memory: int | str | None = None,
    **options: Unpack[InputOptions],
) -> Compressed:
    """Store an array in as few bytes as one goal allows.

    An error goal holds for the values that come back, in the data's own type, over the known cells.
    Under every goal a cell that is 0 stays 0, unless the data is integers of both signs, and the mean of
    floats moves by at most 1% of `max_error` or of the RMSE.

    Parameters
    ----------
    data : array_like, sparse, table, path, iterator or TensorTrain
        Real numbers, finite outside any gaps, in any form that `decompose` takes except a `Sketch`. Files
        and lazy arrays are read in blocks. The data is never changed.
    max_error : float, optional
        The most by which any cell may be off. Below one half it gives integers back exactly, and 0 gives
        any data back exactly.
    rmse : float, optional
        The root-mean-square error to stay within, in the data's units.
    tol : float, optional
        The relative Frobenius error to stay within.
    psnr : float, optional
        The least peak signal-to-noise ratio in decibels, with the peak of `psnr`.
    ratio : float, optional
        How many times smaller than a plain array of the data the whole file must be. The data is read
        once to estimate the least error that fits, and encoded up to three times, or until it fits.
    bounds : (low, high), optional
        The range that decoded values stay in; either end may be ``None``. They never leave the data's own
        range, so this matters only for data that itself strays outside.
    missing : number, array_like of bool or "unlisted", optional
        As for `decompose`. Gaps are stored, and come back as NaN.
    effort : {"fast", "default", "best"}, optional
        How hard to look for a small file; the goal holds at each. "fast" only predicts cells from their
        neighbours, and never builds a train. "default" decides from a sample of each tile whether a train
        is worth building. "best" tries both kinds, and keeps the smaller.
    rng : int or numpy.random.Generator, optional
        It changes nothing, since the encoder draws no random numbers. On one machine, the same data,
        `workers` and `memory` give the same bytes.
    workers, progress, axis : optional
        As for `decompose`.
    memory : int or str, optional
        The memory budget, which sets the size of the tiles. Data that is read in blocks has 512 MiB by
        default, and the process may take about twice its budget.
    key, shape, index_base, dtype, columns, value, decimal, date_format : optional
        For a path or a table, the options of `read`. `key` also names a variable of an xarray Dataset.

    Returns
    -------
    Compressed
        The stored form, with the errors that it has.

    Raises
    ------
    ValueError, TypeError
        If an argument is not allowed, the data is complex, a known cell is NaN or infinite, or the data
        lies so far outside `bounds` that the goal cannot be met; or if no file is small enough for `ratio`.

    Warns
    -----
    UserWarning
        If `tol` allows more error than the data's standard deviation.

    Examples
    --------
    >>> import numpy as np
    >>> x = np.sin(np.add.outer(np.arange(300) / 40, np.arange(400) / 70))
    >>> c = compress(x, max_error=1e-3)
    >>> bool(np.abs(c.to_array() - x).max() <= 1e-3), c.ratio > 500
    (True, True)
    """
    target = checked_target(bounds=bounds, max_error=max_error, rmse=rmse, tol=tol, psnr=psnr, ratio=ratio)
    means = Effort(resolve_workers(workers), checked_level(effort))
    with Progress(progress) as bar:
        variable = open_input(data, missing, options)
        return Compressed(encode(variable, target, means, checked_memory(memory), bar))
