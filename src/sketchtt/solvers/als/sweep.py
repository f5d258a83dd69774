"""Proximal alternating least squares: the one loop behind every sweeping method."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Protocol

import numpy as np

from sketchtt._support.magnitude import squared_norm
from sketchtt.linalg.least_squares import NormalEquations, times_inverse
from sketchtt.linalg.products import matmul
from sketchtt.solvers.als.control import Rules
from sketchtt.train.cores import Cores, by_slice
from sketchtt.train.orthogonal import move_center, shift_right

# Normal equations, or a function that gives the new core for a proximal weight, if they are never formed.
Problem = NormalEquations | Callable[[float], np.ndarray]


class Subproblems(ABC):
    """A way to pose the least-squares problem of each core, and the `rules` by which such sweeps go."""

    rules: Rules

    @abstractmethod
    def begin_sweep(self, error: float) -> None:
        """Draw the sketch or sample, if any, for a sweep from a train with relative `error`."""

    @abstractmethod
    def pose(self, cores: Cores, k: int) -> Problem:
        """Return the problem of core `k`, with a row for each slice; k = 0, 1, ... in turn.

        A problem without a Gram matrix has a target that is shaped like the core.
        """

    def rewind(self, cores: Cores, workers: int) -> Cores:
        """Return the train for a new sweep, with all cores but the first right-orthogonal."""
        move_center(cores, len(cores) - 1, 0, workers)
        return cores

    def shift(self, cores: Cores, k: int, workers: int) -> None:
        """Make core `k` left-orthogonal, and pass the rest of it on to the next."""
        shift_right(cores, k, workers)

    def finish(self, cores: Cores) -> Cores:
        """Return the result of a sweep, which momentum may carry further."""
        return cores


class Controller(Protocol):
    """What steers the sweeps."""

    sigma: float
    stop_reason: str | None

    @property
    def error(self) -> float: ...

    def record(self, cores: Cores, squared_steps: float) -> None: ...


def proximal_als(start: Cores, subproblems: Subproblems, control: Controller, workers: int) -> None:
    """Algorithm 1 of Chen, Jiang, Yu and Qi, when `subproblems` draws fresh TensorSketches.

    The cores on both sides of the one being updated are kept orthogonal. So the design matrix H has
    orthonormal columns, σ is free of the data's scale, and a core's step is as long as the tensor's.
    `control` takes the result of each sweep, sets σ, and decides when to stop.
    """
    cores = list(start)
    while control.stop_reason is None:
        cores = subproblems.rewind(cores, workers)
        subproblems.begin_sweep(control.error)
        squared_steps = 0.0
        for k in range(len(cores)):
            step = proximal_step(subproblems.pose(cores, k), cores[k], control.sigma, workers)
            cores[k] = cores[k] + step
            squared_steps += squared_norm(step)
            if k < len(cores) - 1:
                subproblems.shift(cores, k, workers)
        cores = subproblems.finish(cores)
        control.record(list(cores), squared_steps)


def proximal_step(problem: Problem, core: np.ndarray, sigma: float, workers: int) -> np.ndarray:
    """Return what takes `core` to ``(target + σ G)(gram + σ I)⁻¹``; the shortest step if that is singular."""
    if not isinstance(problem, NormalEquations):
        return problem(sigma) - core
    if problem.gram is None:
        step = np.subtract(problem.target, core, order="C")
        return step / (1 + sigma) if sigma else step
    # A target in single precision sets that of the products.
    old = by_slice(core).astype(problem.target.dtype, copy=False)
    residual = problem.target
    if old.any():
        residual = residual - matmul(old, problem.gram.astype(old.dtype, copy=False), workers)
    gram = problem.gram + sigma * np.eye(len(problem.gram))
    step = times_inverse(residual, gram, workers)
    return step.reshape(core.shape[1], core.shape[0], core.shape[2]).transpose(1, 0, 2)
