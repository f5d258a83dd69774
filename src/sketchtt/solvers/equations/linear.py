"""The subproblems of A x = b."""

import numpy as np

from sketchtt import tuning
from sketchtt.linalg.krylov import minimal_residual
from sketchtt.solvers.equations.enriched import EPSILON, EnrichedSubproblems, Iterate
from sketchtt.solvers.equations.projection import Projection
from sketchtt.train.cores import Cores
from sketchtt.train.orthogonal import norm
from sketchtt.train.scaling import frobenius


class LinearSubproblems(EnrichedSubproblems):
    """Each core makes the residual orthogonal to all that it can change. b has the norm `unit`."""

    always_measures = True
    # A bound on the least ‖A x‖ / ‖x‖ so far, and so on the least singular value, and that x.
    least_gain = 1.0
    most_shrunk: Cores
    # The longest relative step of this sweep, and the least such of any sweep.
    _change, _least_change = 0.0, 1.0

    def __init__(self, projection: Projection, target: Cores, caps: tuple[int, ...]) -> None:
        super().__init__(projection, caps, 1)
        self._target, self.unit = target, norm(target)

    def solved(self, target: np.ndarray, rows: np.ndarray) -> np.ndarray:
        core = rows[0]
        residual = target - self.local.times(core)
        misfit = frobenius(residual)
        if misfit > (goal := self.goal(misfit, tuning.LocalSolves.linear_share)):
            step = self._step(residual, goal)
            core = core + step
            self._change = max(self._change, frobenius(step) / (frobenius(core) or 1))
        self.floor = EPSILON * max(frobenius(core), self.unit)
        return core

    def damage(self, rows: np.ndarray) -> float:
        return self.local.image_norm(rows, 0)

    def finish(self, cores: Cores) -> Cores:
        # The residual of an ill-conditioned system can rise for a while, although its solution settles.
        self.has_descended = self._change < tuning.Convergence.settling * self._least_change
        self._change, self._least_change = 0.0, min(self._change, self._least_change)
        return super().finish(cores)

    def measured(self, trains: list[Cores]) -> Iterate:
        residual = self._projection.residual_norm(trains[0], self._target)
        if (gain := EPSILON * (self.unit + residual) / self.floor) < self.least_gain:
            self.least_gain, self.most_shrunk = gain, trains[0]
        self.refuse_singular(tuning.Convergence.roundings * EPSILON)
        return Iterate(trains, np.array([residual]))

    def refuse_singular(self, gain: float) -> None:
        """Raise an error if the matrix has shrunk an iterate to less than this share."""
        if self.least_gain < gain:
            raise np.linalg.LinAlgError(
                "the matrix is singular or nearly so, with a condition number of about "
                f"{1 / self.least_gain:.0e} or more; check its boundary conditions, or shift it"
            )

    def _step(self, residual: np.ndarray, goal: float) -> np.ndarray:
        local = self.local
        steps, direct = self.effort(tuning.LocalSolves.linear_steps, tuning.LocalSolves.linear_direct)
        if steps:
            divisors = np.where(np.abs(local.diagonal) > EPSILON, local.diagonal, EPSILON)
            step, left = minimal_residual(
                local.times, lambda rows: local.divided(rows, divisors), residual, goal, steps
            )
            if left <= goal or local.size > direct:
                return step
        matrix = local.to_array()
        # A singular matrix then gives a huge step along its null space, by which it is found out.
        matrix.flat[:: local.size + 1] += EPSILON * (1 + np.abs(matrix.diagonal()))
        return np.linalg.solve(matrix, residual)
