"""Proximal alternating least squares: the one loop behind every sweeping method."""

from typing import NamedTuple, Protocol

import numpy as np
from scipy.linalg import get_lapack_funcs

from .._support.products import matmul
from ..sources.source import by_slice
from ..train.cores import Cores
from .control import Control
from .qr import move_left, move_right

# Directions that the sketch sees less than this, beside the best seen, are left as they are.
_UNSEEN = 1e-12


class NormalEquations(NamedTuple):
    """``G @ gram = target``, where G has a row for each slice of the core.

    Without a `gram` the solution is `target` itself, which is then shaped like the core.
    """

    gram: np.ndarray | None
    target: np.ndarray


class Subproblems(Protocol):
    """A way to pose the least-squares problem of each core."""

    def begin_sweep(self, error: float) -> None:
        """Draw the sketch or sample, if any, for a sweep from a train with relative `error`."""

    def pose(self, cores: Cores, k: int) -> NormalEquations:
        """Return the problem of core `k`. It is asked for k = 0, 1, ... in turn."""


def proximal_als(start: Cores, subproblems: Subproblems, control: Control, workers: int) -> None:
    """Algorithm 1 of Chen, Jiang, Yu and Qi, when `subproblems` draws fresh TensorSketches.

    The cores on both sides of the one being updated are kept orthogonal. So the design matrix H has
    orthonormal columns, σ is free of the data's scale, and a core's step is as long as the tensor's.
    `control` sets σ, decides when to stop, and keeps the result.
    """
    cores = list(start)
    while control.stop_reason is None:
        for k in range(len(cores) - 1, 0, -1):
            move_left(cores, k, workers)
        subproblems.begin_sweep(control.error)
        squared_steps = 0.0
        for k in range(len(cores)):
            step = proximal_step(subproblems.pose(cores, k), cores[k], control.sigma, workers)
            cores[k] = cores[k] + step
            squared_steps += float(np.vdot(step, step).real)
            if k < len(cores) - 1:
                move_right(cores, k, workers)
        control.record(list(cores), squared_steps)


def proximal_step(problem: NormalEquations, core: np.ndarray, sigma: float, workers: int) -> np.ndarray:
    """Return what takes `core` to ``(target + σ G)(gram + σ I)⁻¹``; the shortest step if that is singular."""
    if problem.gram is None:
        step = np.subtract(problem.target, core, order="C")
        return step / (1 + sigma) if sigma else step
    old = by_slice(core)
    residual = problem.target - matmul(old, problem.gram, workers) if old.any() else problem.target
    step = _divide(
        residual.astype(old.dtype, copy=False), problem.gram + sigma * np.eye(len(problem.gram)), workers
    )
    return step.reshape(core.shape[1], core.shape[0], core.shape[2]).transpose(1, 0, 2)


def _divide(rows: np.ndarray, gram: np.ndarray, workers: int) -> np.ndarray:
    """Return ``rows @ pinv(gram)`` for a positive semi-definite `gram`."""
    factorize, solve, invert = get_lapack_funcs(("potrf", "potrs", "trtri"), (gram, rows))
    factor, failed = factorize(gram)
    pivots = np.abs(factor.diagonal())
    if not failed and pivots.min() ** 2 > _UNSEEN**0.5 * pivots.max() ** 2:
        if len(rows) < len(gram):
            return solve(factor, rows.conj().T)[0].conj().T
        inverse = invert(factor)[0]
        return matmul(rows, inverse @ inverse.conj().T, workers)
    values, vectors = np.linalg.eigh(gram)
    # A sketch preserves lengths on average, so the eigenvalues that count are near 1.
    seen = values > _UNSEEN * max(values[-1], 1.0)
    return (rows @ vectors[:, seen] / values[seen]) @ vectors[:, seen].conj().T
