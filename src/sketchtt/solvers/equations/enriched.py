"""Sweeps that find their own ranks: each bond drops what the residual allows, and takes in what it lacks."""

from abc import abstractmethod
from bisect import bisect_left
from typing import NamedTuple

import numpy as np

from sketchtt import tuning
from sketchtt._support.memory import require_memory
from sketchtt.linalg.eigen import eigenpairs
from sketchtt.linalg.qr import qr
from sketchtt.linalg.svd import ExactSvd
from sketchtt.solvers.als.sweep import Problem, Subproblems
from sketchtt.solvers.equations.projection import ADVICE, Projection
from sketchtt.train.cores import Cores, reverse, shape_of, times_core
from sketchtt.train.orthogonal import move_center
from sketchtt.train.ranks import NO_CAP, feasible_ranks

EPSILON = float(np.finfo(float).eps)


class Iterate(NamedTuple):
    """The cores of each vector after a sweep, the norms of their residuals, and any eigenvalues."""

    trains: list[Cores]
    residuals: np.ndarray
    values: np.ndarray = np.empty(0)


class EnrichedSubproblems(Subproblems):
    """Dolgov and Savostyanov's AMEn, for `count` vectors that share all cores but the one being solved.

    That core holds the vectors one below another. The train is turned round after each sweep, so the products
    that one sweep leaves behind serve the next. The matrix has been scaled to singular values of about 1.
    """

    # What residuals are relative to, and the residual that comes from rounding the cores.
    unit, floor = 1.0, 0.0
    # The residual left in several vectors. Keeping detail below it would multiply the rank by their number.
    roughness = 0.0
    # The largest residual that a core began this sweep with, and whether a cap has cut too much in it.
    misfit, is_capped = 0.0, False
    # Whether the last sweep has gained in a way that its residual may not show, or has left nothing to gain.
    has_descended = is_final = False
    # Whether each sweep is judged by its true residual, since a later one may well be worse.
    always_measures: bool

    def __init__(self, projection: Projection, caps: tuple[int, ...], count: int) -> None:
        self._projection, self._caps, self._count = projection, caps, count
        self._is_turned = False
        # The control sets these: the relative residual that each bond may cause, whether the bonds take in
        # new directions, and whether cores are solved with more effort.
        self.aim, self.enriches, self.persists = 0.0, True, False

    @abstractmethod
    def solved(self, target: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return better flat cores than `rows` for the matrix `local`, as far as `goal` asks."""

    @abstractmethod
    def damage(self, rows: np.ndarray) -> float:
        """Return the residual that would come from dropping `rows` from the flat cores just solved."""

    @abstractmethod
    def measured(self, trains: list[Cores]) -> Iterate:
        """Return the vectors with their true residuals."""

    @property
    def allowed(self) -> float:
        """The residual that a bond may cause."""
        return max(self.aim * self.unit, self.floor)

    def goal(self, residual: float, share: float) -> float:
        """Note the `residual` that a core begins with, and return the one at which it is solved."""
        self.misfit = max(self.misfit, residual)
        return max(self.allowed / 2, share * residual)

    def effort(self, steps: int, direct: int) -> tuple[int, int]:
        """Return the steps to iterate, and the size up to which a direct solve follows if they fail."""
        more = tuning.LocalSolves
        if self.local.size <= direct:
            return 0, direct
        steps, direct = (steps * more.more_steps, direct * more.more_direct) if self.persists else (steps, 0)
        require_memory(32 * steps * self._count * self.local.size, "solving for one core", ADVICE)
        return steps, direct

    def rewind(self, cores: Cores, workers: int) -> Cores:
        self._full_ranks = feasible_ranks((*shape_of(cores), self._count), NO_CAP)
        return cores

    def begin_sweep(self, error: float) -> None:
        self.misfit, self.is_capped = 0.0, False

    def pose(self, cores: Cores, k: int) -> Problem:
        core, count = cores[k], self._count
        self.local, target = self._projection.problem(cores, k, len(core) // count)
        return lambda _: self.solved(target, core.reshape(count, -1)).reshape(core.shape)

    def shift(self, cores: Cores, k: int, workers: int) -> None:
        (left, size, right), cap, rules = self.local.shape, self._caps[k + 1], tuning.Enrichment
        unfolding = cores[k].reshape(self._count, -1, right).swapaxes(0, 1).reshape(left * size, -1)
        basis, weights = ExactSvd(unfolding).factors(min(unfolding.shape))
        rank = self._kept_rank(basis, weights, cap)
        basis, weights = basis[:, :rank], weights[:rank]

        most = min(len(basis), self._full_ranks[k + 1], cap + max(rules.least, cap // rules.settled))
        if self.enriches and (added := min(self.wanted_rank(rank), most) - rank) > 0:
            kept = self._by_vector(basis @ weights).reshape(-1, left, size, right)
            sketch = self.directions(cores, k, kept, added)
            # This also takes out the term λ x of an eigenproblem.
            sketch -= basis @ (basis.conj().T @ sketch)
            strongest = eigenpairs(sketch.conj().T @ sketch)[1][:, :added]
            basis, triangle = qr(np.hstack([basis, sketch @ strongest]))
            weights = triangle[:, :rank] @ weights
        cores[k] = np.ascontiguousarray(basis).reshape(left, size, -1)
        cores[k + 1] = times_core(self._by_vector(weights).reshape(-1, right), cores[k + 1], workers)

    def wanted_rank(self, rank: int) -> int:
        """Return the rank to which a bond that keeps `rank` vectors is enriched."""
        rules, is_short = tuning.Enrichment, rank >= self.local.shape[2]
        return rank + max(rules.least, rank // (rules.growing if is_short else rules.settled))

    def directions(self, cores: Cores, k: int, kept: np.ndarray, count: int) -> np.ndarray:
        """Return columns among which the `count` strongest enrich the bond, after the cores `kept` at `k`."""
        return np.hstack([self._projection.sketched_residual(cores, k, core) for core in kept])

    def finish(self, cores: Cores) -> Cores:
        self._projection.turn()
        self._is_turned, self._caps = not self._is_turned, self._caps[::-1]
        last = cores[-1].reshape(self._count, -1, cores[-1].shape[1])
        return [last.swapaxes(1, 2), *reverse(cores[:-1])]

    def trains(self, cores: Cores) -> list[Cores]:
        """Return each vector between two sweeps, with its modes in the user's order."""
        trains = [[first[None], *cores[1:]] for first in cores[0]]
        if len(trains) > 1:
            # One vector alone cannot use all that the shared bonds near the first core hold.
            for train in trains:
                move_center(train, 0, len(train) - 1)
        return [reverse(train) for train in trains] if self._is_turned else trains

    def _kept_rank(self, basis: np.ndarray, weights: np.ndarray, cap: int) -> int:
        """Return how many singular vectors the residual needs."""
        allowed = max(self.allowed, self.enriches * self.roughness)

        def suffices(rank: int) -> bool:
            dropped = self._by_vector(basis[:, rank:] @ weights[rank:])
            return self.damage(dropped.reshape(self._count, -1)) <= allowed

        most = min(len(weights), cap)
        if most == len(weights) or suffices(most):
            return bisect_left(range(most), True, lo=1, key=suffices)
        self.is_capped = True
        return most

    def _by_vector(self, matrix: np.ndarray) -> np.ndarray:
        return matrix.reshape(len(matrix), self._count, -1).swapaxes(0, 1)
