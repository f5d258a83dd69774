"""A train from a function that is too large to tabulate."""

import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sketchtt._support.checks import Seed
from sketchtt.engine.fit import Fit
from sketchtt.solvers.als.control import SweepState
from sketchtt.solvers.settings import Sweep
from sketchtt.train import TensorTrain
from sketchtt.train.cores import Cores, checked_shape
from sketchtt.train.cross.solve import MAX_CALLS, cross_cores
from sketchtt.train.tensor_train import train_of


def cross(
    function: Callable[[np.ndarray], ArrayLike],
    shape: Sequence[int],
    rank: int | Sequence[int] | None = None,
    *,
    tol: float | None = None,
    start: ArrayLike | None = None,
    max_calls: int = MAX_CALLS,
    rng: Seed = None,
    callback: Callable[[SweepState], Any] | None = None,
    progress: bool | None = None,
) -> Fit:
    """Build a train from a function of indices, by evaluating it at a small share of the cells.

    Parameters
    ----------
    function : callable
        It gets integer indices shaped ``(d, n)``, with a column for each cell, and returns n finite real
        or complex values. It is never asked twice for a cell.
    shape : sequence of int
        The d mode sizes.
    rank : int or sequence of int, optional
        The highest ranks, written as for `decompose`. A function that needs less gets less.
    tol : float, optional
        The relative Frobenius error to stay within. With `rank`, that is a cap and takes precedence.
    start : array_like of int, optional
        One cell, or indices shaped ``(d, n)``, that the train must fit. The search can miss an
        isolated spike, so give its place here.
    max_calls : int, default 10,000,000
        The most cells to evaluate, including those that estimate the error and search for it.
    rng : int or numpy.random.Generator, optional
        The source of randomness.
    callback : callable, optional
        Called after each sweep with an object that has the fields of `Sweep` and the current ``train``.
        A true result stops the sweeps. Its error is from the cells that guide the fit, and may be too low.
    progress : bool, optional
        Whether to show a bar. By default it appears on long work in a terminal or a notebook.

    Returns
    -------
    Fit
        Its `error` is estimated on random cells that had no part in the fit, unless a search has found a
        larger one. `calls` counts the cells that were evaluated.

    Raises
    ------
    ValueError
        If the function returns the wrong shape, NaN or an infinity. The message gives the cell.

    Warns
    -----
    AccuracyWarning
        If the budget ends first, if a cap or the precision keeps the error above `tol`, or if every value
        seen was zero.

    Examples
    --------
    >>> fit = cross(lambda i: np.sin(i.sum(axis=0) / 7), (8,) * 100, tol=1e-10, rng=0)
    >>> max(fit.train.ranks), fit.calls < 10_000
    (2, True)
    """
    began = time.perf_counter()
    for name, value in (("function", function), ("callback", function if callback is None else callback)):
        if not callable(value):
            raise TypeError(f"{name} must be callable, not {value!r}")
    history: list[Sweep] = []

    def observe(error: float, change: float, cores: Cores) -> Any:
        history.append(Sweep(len(history) + 1, error, change, 0.0, time.perf_counter() - began))
        return callback is not None and callback(SweepState(history[-1], lambda: TensorTrain(cores)))

    shape = checked_shape(shape, "shape")
    found = cross_cores(function, shape, rank, tol, start, max_calls, rng, progress, observe)
    return Fit(
        train=train_of(found.cores),
        error=found.error,
        error_is_estimate=True,
        method="cross",
        sweeps=len(history),
        passes=0,
        stop_reason=found.stop_reason,
        history=tuple(history),
        seconds=time.perf_counter() - began,
        reason=f"The function was evaluated at {found.calls:,} cells, and interpolated between them.",
        rmse=found.rmse,
        calls=found.calls,
    )
