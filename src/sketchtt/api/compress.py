"""The entry point for small files: check the arguments, open the input, and encode it."""

import math
from collections.abc import Callable, Sequence
from decimal import ROUND_DOWN, Context
from typing import Any

from numpy.typing import DTypeLike

from sketchtt._support.checks import Seed, generator
from sketchtt._support.progress import Progress
from sketchtt._support.threads import resolve_workers
from sketchtt.api.accuracy import full_scale, warn_above_spread
from sketchtt.api.compressed import Compressed
from sketchtt.api.encoding import encode_tiles
from sketchtt.api.goals import Goal, checked_goal
from sketchtt.api.tiled_input import TiledInput
from sketchtt.coding.settings import Effort
from sketchtt.engine.tuning import CODING
from sketchtt.io.opening import open_variable
from sketchtt.labels.record import labels_to_bytes
from sketchtt.stt.container import Container, Header

# The search for a ratio ends this near to the bytes allowed, or after so many tries.
_RATIO_SLACK, _RATIO_TRIES = 0.02, 12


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
    rng: Seed = None,
    workers: int | None = None,
    progress: bool | None = None,
    memory: int | str | None = None,
    axis: int | None = None,
    key: str | None = None,
    shape: Sequence[int] | None = None,
    index_base: int | None = None,
    dtype: DTypeLike | None = None,
    columns: Sequence[Any] | None = None,
    value: Any = None,
    decimal: str | None = None,
    date_format: str | None = None,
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
        How many times smaller than a plain array of the data the whole file must be. The data is encoded
        several times, to find the least error that fits.
    bounds : (low, high), optional
        The range that decoded values stay in; either end may be ``None``. They never leave the data's own
        range, so this matters only for data that itself strays outside.
    missing : number, array_like of bool or "unlisted", optional
        As for `decompose`. Gaps are stored, and come back as NaN.
    rng : int or numpy.random.Generator, optional
        The source of randomness. The same `rng`, `workers` and `memory` give the same bytes.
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
    goal = checked_goal(bounds, max_error=max_error, rmse=rmse, tol=tol, psnr=psnr, ratio=ratio)
    effort = Effort(CODING, int(generator(rng).integers(2**63)), resolve_workers(workers))
    with Progress(progress) as bar:
        opened = open_variable(
            data,
            missing,
            axis,
            key=key,
            shape=shape,
            index_base=index_base,
            dtype=dtype,
            columns=columns,
            value=value,
            decimal=decimal,
            date_format=date_format,
        )
        tiled = TiledInput(opened, memory, effort.workers, bar)
        lengths = () if tiled.is_scalar else tuple(length or 0 for length in tiled.shape)
        blank = Header(
            lengths, tiled.dtype, (), False, 0, 0, 0, labels_to_bytes(opened.labels) if opened.labels else b""
        )

        def encode(error: float | None) -> Container:
            for_tiles = goal.for_tiles(tiled.dtype, error)
            return encode_tiles(tiled.tiles(), blank, tiled.cells, tiled.tiling, for_tiles, effort, bar)

        allowed = _rmse_for(goal, tiled)
        container = _within_ratio(encode, goal.value, tiled) if goal.name == "ratio" else encode(allowed)
    goal.check(container.header, allowed)
    return Compressed(container)


def _rmse_for(goal: Goal, tiled: TiledInput) -> float | None:
    """Return the RMSE that a goal stands for, if it must be found from the whole data."""
    if goal.name == "psnr" and (peak := full_scale(tiled.dtype)):
        return peak * 10 ** (-goal.value / 20)
    if tiled.cells is None and goal.name in ("psnr", "ratio"):
        raise ValueError(
            f"{goal.name} needs the data to be read twice, which an iterator cannot be; give rmse"
        )
    if tiled.cells is None or goal.name not in ("psnr", "tol"):
        return None
    survey = tiled.survey()
    if goal.name == "psnr":
        return survey.peak * 10 ** (-goal.value / 20)
    if 0 < survey.spread < goal.value * survey.size:
        warn_above_spread(goal.value, survey.size, survey.spread)
    return goal.value * survey.size


def _within_ratio(encode: Callable[[float], Container], ratio: float, tiled: TiledInput) -> Container:
    """Search the RMSE by secants, for the largest file that is small enough."""
    whole, spread, fewest = (tiled.cells or 0) * tiled.dtype.itemsize, tiled.survey().spread, math.inf
    # Noise would have this error, and data that can be compressed has less.
    error = spread * 2 ** -min(8 * tiled.dtype.itemsize / ratio, 40) / 8
    fine, coarse, slope, before = 0.0, math.inf, -1.0, None
    best: Container | None = None
    for number in range(_RATIO_TRIES):
        error = 2 * spread if number == _RATIO_TRIES - 1 and best is None else error
        tried = encode(error)
        miss, fewest = math.log(tried.nbytes / max(whole / ratio, 1)), min(fewest, tried.nbytes)
        if miss <= 0 and (best is None or tried.header.rmse < best.header.rmse):
            best = tried
        fine, coarse = (fine, error) if miss <= 0 else (error, coarse)
        if (
            -_RATIO_SLACK <= miss <= 0
            or (miss <= 0 and not tried.header.rmse)
            or fine >= 2 * spread
            or coarse < 1.002 * fine
        ):
            break
        if before:
            slope = min((miss - before[1]) / math.log(error / before[0]), -0.05)
        before = error, miss
        error = min(error * math.exp(min(max(-(miss + _RATIO_SLACK / 2) / slope, -5), 5)), 2 * spread)
        error = error if fine < error < coarse else math.sqrt(fine) * math.sqrt(coarse)
    if best is None:
        labels = f", of which the labels take {len(tried.header.labels):,}" * bool(tried.header.labels)
        raise ValueError(
            f"ratio={ratio:g} cannot be reached: the best ratio is {_rounded_down(whole / fewest):g}, "
            f"since the smallest file has {fewest:,} bytes{labels}; gaps, zeros and labels are always kept"
        )
    return best


def _rounded_down(number: float) -> float:
    """Keep three digits, so that a ratio which is shown can be asked for."""
    return float(Context(3, ROUND_DOWN).create_decimal(number))
