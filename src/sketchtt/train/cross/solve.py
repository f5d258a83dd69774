"""What `cross` and `TensorTrain.apply` share: their arguments, their progress bar and their warnings."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sketchtt._kernels.cell_table import MOST_CELLS
from sketchtt._support.checks import Seed, generator, positive_integer
from sketchtt._support.notices import AccuracyWarning, warn_caller
from sketchtt._support.progress import Progress
from sketchtt.train.cores import Cores, ranks_of
from sketchtt.train.cross.oracle import Oracle
from sketchtt.train.cross.search import Crossed, Observer, Search, fewest_calls
from sketchtt.train.ranks import checked_limits

MAX_CALLS = 10_000_000


def cross_cores(
    function: Callable[[np.ndarray], Any],
    shape: tuple[int, ...],
    rank: int | Sequence[int] | None,
    tol: float | None,
    start: Any,
    max_calls: int,
    rng: Seed,
    progress: bool | None,
    observe: Observer | None = None,
) -> Crossed:
    """Check the arguments, search, and warn of a missed goal."""
    caps, tol = checked_limits(shape, rank, tol)
    starts, budget = _checked_start(start, shape), positive_integer(max_calls, "max_calls", MOST_CELLS // 2)
    if budget < (least := fewest_calls(shape, starts.shape[1])):
        raise ValueError(f"max_calls={budget} is too few for this shape: rank 1 and its check need {least}")

    def report(error: float, change: float, cores: Cores) -> Any:
        bar.note(f"rank {max(ranks_of(cores))}, error {error:.1e}")
        return observe is not None and observe(error, change, cores)

    with Progress(progress) as bar:
        bar.stage("sampling", None)
        result = Search(Oracle(function, shape, budget, bar), caps, tol or 0.0, starts, generator(rng)).run(
            report
        )
    _warn_of_shortfall(result, tol, caps)
    return result


def _checked_start(start: Any, shape: tuple[int, ...]) -> np.ndarray:
    if start is None:
        return np.empty((len(shape), 0), np.intp)
    cells = np.asarray(start)
    if cells.dtype.kind not in "iu":
        raise TypeError(f"start must hold integer indices, not {cells.dtype}")
    if cells.ndim not in (1, 2) or len(cells) != len(shape):
        raise ValueError(
            f"start must be one cell, or indices of shape ({len(shape)}, n) with a column for each cell, "
            f"not of shape {cells.shape}"
        )
    cells = cells.reshape(len(shape), -1)
    is_outside = ((cells < 0) | (cells >= np.array(shape)[:, None])).any(axis=0)
    if is_outside.any():
        cell = tuple(cells[:, is_outside.argmax()].tolist())
        raise IndexError(f"the starting cell {cell} is outside the shape {shape}")
    return np.array(cells, np.intp, order="C")


def _warn_of_shortfall(result: Crossed, tol: float | None, caps: Sequence[int]) -> None:
    if result.stop_reason == "callback":
        return
    error = f"the error is about {result.error:.3g}"
    seems_met = tol is not None and result.error <= tol
    if not result.error and not all(core.any() for core in result.cores):
        warn_caller(
            f"the function was zero at all {result.calls:,} cells that were tried, so the train is zero; "
            "if it has other values, give such cells as start",
            AccuracyWarning,
        )
    elif result.stop_reason == "max_calls":
        goal = (
            f"tol={tol:g} was not {'confirmed' if seems_met else 'reached'}" if tol else "the fit did not end"
        )
        error += ", but the search for rare errors was cut short" * seems_met
        warn_caller(f"{goal} within max_calls: after {result.calls:,} calls {error}", AccuracyWarning)
    elif result.stop_reason == "tol not reached":
        is_capped = any(
            rank == cap for rank, cap in zip(ranks_of(result.cores)[1:-1], caps[1:], strict=False)
        )
        cause = "the cap on the ranks" if is_capped else "the precision of the values"
        error += ", but larger at a starting cell" * seems_met
        warn_caller(f"tol={tol:g} was not reached because of {cause}: {error}", AccuracyWarning)
