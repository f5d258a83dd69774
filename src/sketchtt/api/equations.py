"""Linear systems and eigenproblems in train form."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sketchtt import tuning
from sketchtt._support.checks import Seed, generator, positive_integer
from sketchtt._support.notices import AccuracyWarning, warn_caller
from sketchtt._support.progress import Progress
from sketchtt._support.threads import resolve_workers
from sketchtt.solvers.equations.control import EquationControl
from sketchtt.solvers.equations.solve import Request, lowest_states, solve_system
from sketchtt.train import TensorTrain, TrainMatrix
from sketchtt.train.cores import Cores, as_double
from sketchtt.train.matrix_cores import require_square
from sketchtt.train.orthogonal import right_orthogonalize
from sketchtt.train.ranks import NO_CAP, feasible_ranks, optional_tolerance
from sketchtt.train.scaling import ldexp

# The stop reason for each obstacle, and its words.
_OBSTACLES = {
    "precision": (
        "stalled",
        "rounding to double precision leaves that much, since the condition number multiplies it",
    ),
    "progress": (
        "stalled",
        "further sweeps made no progress; the matrix may be singular or far from definite, or the solution "
        "may have no low rank",
    ),
    "zero": (
        "converged",
        "the eigenvalues are zero to double precision, and the residual is rounding",
    ),
    "rank": ("max_rank", "the ranks have reached their cap"),
    "max_sweeps": ("max_sweeps", "the sweeps have reached max_sweeps"),
}


@dataclass(frozen=True)
class Solution:
    """The result of `solve`.

    Attributes
    ----------
    train : TensorTrain
        The solution x, in double precision.
    residual : float
        Its relative residual ``‖a @ x - b‖ / ‖b‖``, over all cells.
    stop_reason : str
        ``"converged"``, or else ``"stalled"``, ``"max_rank"`` or ``"max_sweeps"``.
    reason : str
        A sentence on why the sweeps ended. It is meant for people, and its words may change.
    sweeps : int
        The number of sweeps, each of which solves every core once.
    seconds : float
        The time that the call took.
    """

    train: TensorTrain
    residual: float
    stop_reason: str
    reason: str
    sweeps: int
    seconds: float


@dataclass(frozen=True, eq=False)
class Eigenpairs:
    """The result of `eigsh`.

    Attributes
    ----------
    values : numpy.ndarray
        The k eigenvalues, lowest first.
    trains : tuple of TensorTrain
        Their orthonormal eigenvectors, in double precision.
    residuals : numpy.ndarray
        ``‖h @ x - value * x‖`` for each. The matrix has an eigenvalue within that distance of the value.
    stop_reason, reason, sweeps, seconds
        As for a `Solution`.
    """

    values: np.ndarray
    trains: tuple[TensorTrain, ...]
    residuals: np.ndarray
    stop_reason: str
    reason: str
    sweeps: int
    seconds: float


def solve(
    a: TrainMatrix,
    b: TensorTrain,
    *,
    tol: float | None = None,
    rank: int | Sequence[int] | None = None,
    init: TensorTrain | None = None,
    max_sweeps: int = tuning.Convergence.max_sweeps,
    rng: Seed = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> Solution:
    """Solve ``a @ x = b`` for a train x, whose ranks adapt to the problem.

    Parameters
    ----------
    a : TrainMatrix
        Real or complex, symmetric or not, with the same modes for its rows and columns.
    b : TensorTrain
        The right-hand side, whose shape is those modes.
    tol : float, optional
        The relative residual to reach. It is 1e-6 unless `rank` is given.
    rank : int or sequence of int, optional
        The highest ranks, written as for `decompose`. Alone, it asks for the best train of those ranks.
    init : TensorTrain, optional
        A first guess, such as the solution of the last time step.
    max_sweeps : int, default 100
        The most sweeps to make.
    rng : int or numpy.random.Generator, optional
        The source of randomness.
    workers : int, optional
        The number of threads; all cores by default.
    progress : bool, optional
        Whether to show a bar. By default it appears on long work in a terminal or a notebook.

    Returns
    -------
    Solution

    Raises
    ------
    ValueError
        If the shapes do not match.
    numpy.linalg.LinAlgError
        If the sweeps find the matrix to be singular.

    Warns
    -----
    AccuracyWarning
        If the sweeps end without converging. The result then holds their best train.

    Examples
    --------
    >>> second = 2 * np.eye(16) - np.eye(16, k=1) - np.eye(16, k=-1)
    >>> a = TrainMatrix.from_terms((16,) * 20, [{k: second} for k in range(20)])
    >>> solve(a, TensorTrain.ones((16,) * 20), tol=1e-6, rng=0).residual <= 1e-6
    True
    """
    began, shape = time.perf_counter(), _modes(a, "solve")
    target, guesses = _cores(b, "b", shape), [] if init is None else [_cores(init, "init", shape)]
    request = _request(shape, tol, rank, guesses, max_sweeps, rng, workers, progress)
    target, exponent = right_orthogonalize(as_double(target))
    if not target[0].any():
        zeros = 0 * TensorTrain.ones(shape, np.result_type(a.dtype, b.dtype, float))
        return Solution(
            zeros, 0.0, "converged", "The right-hand side is zero.", 0, time.perf_counter() - began
        )
    cores, control = solve_system(a.cores, target, exponent, request)
    return Solution(TensorTrain(cores), control.best_error, *_verdict(control, request.tol, began))


def eigsh(
    h: TrainMatrix,
    k: int = 1,
    *,
    tol: float | None = None,
    rank: int | Sequence[int] | None = None,
    init: TensorTrain | Sequence[TensorTrain] | None = None,
    max_sweeps: int = tuning.Convergence.max_sweeps,
    rng: Seed = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> Eigenpairs:
    """Find the lowest eigenvalues of a Hermitian matrix, and their eigenvectors as trains.

    Parameters
    ----------
    h : TrainMatrix
        Real symmetric or complex Hermitian. For the highest eigenvalues, pass ``-h``.
    k : int, default 1
        How many to find. The vectors share all cores but one, so more of them need higher ranks.
    tol : float, optional
        The residual to reach, relative to the largest of the values in magnitude. It is 1e-6 unless `rank`
        is given.
    rank : int or sequence of int, optional
        The highest ranks, at least `k`. Alone, it asks for the best trains of those ranks.
    init : TensorTrain or sequence of TensorTrain, optional
        Guesses for up to `k` of the vectors.
    max_sweeps, rng, workers, progress : optional
        As for `solve`.

    Returns
    -------
    Eigenpairs

    Raises
    ------
    ValueError
        If the matrix is not Hermitian, or the shapes do not match.

    Warns
    -----
    AccuracyWarning
        If the sweeps end without converging. The result then holds their best trains.

    Examples
    --------
    >>> h = TrainMatrix.from_terms((2,) * 40, [{k: [[1, 1], [1, 1]]} for k in range(40)] + [{}])
    >>> eigsh(h, k=3, rng=0).values.round(8)
    array([1., 3., 3.])
    """
    began, shape = time.perf_counter(), _modes(h, "eigsh")
    count = positive_integer(k, "k", math.prod(shape))
    given = () if init is None else init if isinstance(init, list | tuple) else (init,)
    guesses = [_cores(train, "init", shape) for train in given]
    if len(guesses) > count:
        raise ValueError(f"init has {len(guesses)} trains, but k is {count}")
    request = _request(shape, tol, rank, guesses, max_sweeps, rng, workers, progress)
    if (lowest := min(request.caps)) < count:
        raise ValueError(
            f"{count} eigenvectors share their cores, so rank must be at least {count}, not {lowest}"
        )
    exponent, control = lowest_states(h.cores, count, request)
    trains, residuals, values = control.best
    return Eigenpairs(
        ldexp(values, exponent),
        tuple(map(TensorTrain, trains)),
        ldexp(residuals, exponent),
        *_verdict(control, request.tol, began),
    )


def _modes(matrix: Any, purpose: str) -> tuple[int, ...]:
    if not isinstance(matrix, TrainMatrix):
        raise TypeError(
            f"{purpose} needs a TrainMatrix, not {type(matrix).__name__}; "
            "TrainMatrix.from_terms and from_array make one"
        )
    require_square(matrix.cores, purpose)
    return matrix.row_shape


def _cores(train: Any, name: str, shape: tuple[int, ...]) -> Cores:
    if not isinstance(train, TensorTrain):
        raise TypeError(f"{name} must be a TensorTrain, not {type(train).__name__}")
    if train.shape != shape:
        raise ValueError(f"{name} has shape {train.shape}, but the matrix has the modes {shape}")
    return train.cores


def _request(
    shape: tuple[int, ...],
    tol: Any,
    rank: Any,
    init: list[Cores],
    max_sweeps: Any,
    rng: Seed,
    workers: int | None,
    progress: bool | None,
) -> Request:
    tol = optional_tolerance(tol) or (tuning.Convergence.default_tol if rank is None else 0.0)
    full = feasible_ranks(shape, NO_CAP)
    # A rank that the shape cannot exceed is no cap, and several vectors together need more there.
    wanted = full if rank is None else feasible_ranks(shape, rank)
    caps = tuple(cap if cap < most else NO_CAP for cap, most in zip(wanted, full, strict=True))
    sweeps = positive_integer(max_sweeps, "max_sweeps")
    return Request(tol, caps, init, sweeps, generator(rng), resolve_workers(workers), Progress(progress))


def _verdict(control: EquationControl, tol: float, began: float) -> tuple[str, str, int, float]:
    """Return the fields that both results share, and warn unless the sweeps have converged."""
    obstacle, error = control.stop_reason, control.best_error
    stop_reason, reason = "converged", f"The relative residual is {error:.2g}, within the goal."
    if obstacle in _OBSTACLES:
        stop_reason, cause = _OBSTACLES[obstacle]
        reason = f"The relative residual stays at {error:.2g}{f', above tol={tol:g}' * bool(tol)}: {cause}."
        if not tol and error < 1 and obstacle in ("rank", "precision"):
            stop_reason = "converged"
    if stop_reason != "converged":
        warn_caller(reason, AccuracyWarning)
    return stop_reason, reason, control.sweeps, time.perf_counter() - began
