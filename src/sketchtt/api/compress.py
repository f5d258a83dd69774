"""The entry point for small files: check the arguments, open the input, and encode it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Unpack

from numpy.typing import ArrayLike

from sketchtt._support.checks import Seed
from sketchtt._support.printable import printable_errors
from sketchtt._support.progress import Progress
from sketchtt._support.threads import resolve_workers
from sketchtt.api.compressed import Compressed
from sketchtt.api.compressed_dataset import CompressedDataset
from sketchtt.api.goals import Wishes, request_of_array, requests_of_dataset
from sketchtt.api.inputs import InputOptions, checked_memory, open_input, open_whole, showing_input_options
from sketchtt.coding.levels import checked_level
from sketchtt.coding.settings import Effort, Level
from sketchtt.engine.datasets import encode_array, encode_dataset
from sketchtt.engine.encode import Means
from sketchtt.io.small_files.error_notes import with_earlier_errors

# A number, or one for each of some variables.
Goal = float | Mapping[Any, float] | None


@showing_input_options
def compress(
    data: Any,
    *,
    max_error: ArrayLike | Mapping[Any, ArrayLike] | None = None,
    max_relative_error: Goal = None,
    rmse: Goal = None,
    tol: Goal = None,
    psnr: Goal = None,
    ratio: Goal = None,
    bounds: tuple[float | None, float | None] | Mapping[Any, Any] | None = None,
    missing: Any = None,
    chunks: Sequence[int | None] | Mapping[Any, int] | None = None,
    effort: Level = "default",
    rng: Seed = None,
    workers: int | None = None,
    progress: bool | None = None,
    memory: int | str | None = None,
    **options: Unpack[InputOptions],
) -> Compressed | CompressedDataset:
    """Store an array, or a whole data set, in as few bytes as its goals allow.

    An error goal holds for the values that come back, in the data's own type, over the known cells.
    Under every goal a cell that is 0 stays 0, unless the data is integers of both signs, and the mean of
    floats moves by at most 1% of `max_error` or of the RMSE.

    Of a file or an xarray object, every variable, group, dimension and attribute is kept. Each goal, `bounds`
    and `missing` may then be a dict by variable, and variables without a goal are exact. A goal without names
    applies to the main variables, and to only one if it is in the data's units.

    Parameters
    ----------
    data : array_like, xarray object, sparse, table, path, iterator or TensorTrain
        Any form that `decompose` takes except a `Sketch`. A plain array must be finite outside its gaps.
        Files and lazy arrays are read in blocks. The data is never changed.
    max_error : float or array_like, optional
        The most by which any cell may be off. Below one half it gives integers back exactly, and 0 gives
        any data back exactly. An array broadcasts to the data, and a DataArray does so by its dimensions.
    max_relative_error : float, optional
        The most by which any cell may be off, as a share of itself, such as 0.01. Zeros and signs stay.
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
    chunks : sequence of int or dict, optional
        The sides of a tile, which is the least that is decoded at a time; or some of them, by dimension.
        -1 stands for a whole axis. By default tiles serve both a map and a series.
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
        For a path or a table, the options of `read`. `key` takes one variable of a data set, with all that
        it needs, and leaves out the other main ones.

    Returns
    -------
    Compressed or CompressedDataset
        The stored form, with the errors that it has. It is a data set if a goal is a dict, or if there are
        several main variables.

    Raises
    ------
    ValueError, TypeError
        If an argument is not allowed, a known cell of an array is NaN or infinite, or the data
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
    goals = {"max_error": max_error, "max_relative_error": max_relative_error, "rmse": rmse}
    wishes = Wishes(goals | {"tol": tol, "psnr": psnr, "ratio": ratio}, bounds, missing, chunks)
    wishes.check()
    with Progress(progress) as bar, printable_errors():
        means = Means.within(
            Effort(resolve_workers(workers), checked_level(effort)), bar, checked_memory(memory)
        )
        if (dataset := open_whole(data, options)) is None:
            variable = open_input(data, missing, options)
            return Compressed(encode_array(variable, request_of_array(wishes, variable), means))
        dataset = with_earlier_errors(dataset)
        requests, main = requests_of_dataset(wishes, dataset)
        file = encode_dataset(replace(dataset, main=main), requests, means, "ratio" in wishes.plain_goals)
        return CompressedDataset(file) if main is None else Compressed(file)
