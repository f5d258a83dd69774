"""The subproblems of the lowest eigenpairs."""

import math

import numpy as np
from scipy.linalg import eigh

from sketchtt import tuning
from sketchtt.linalg.krylov import lowest_pairs
from sketchtt.linalg.qr import qr
from sketchtt.solvers.equations.enriched import EPSILON, EnrichedSubproblems, Iterate
from sketchtt.train.cores import Cores
from sketchtt.train.scaling import frobenius

# Dropping one of two vectors with equal values would cause no residual, so this much at most is dropped.
_LARGEST_LOSS = 0.1


class EigenSubproblems(EnrichedSubproblems):
    """Each core becomes the lowest eigenvectors of the matrix as it sees it. `unit` is the largest value.

    Every eigenvector has a zero residual, so the residual alone cannot lead away from a high one. Products of
    low energy therefore join both the start of each iteration and the directions that enrich a bond.
    """

    always_measures = False
    _lowest_sum, _sweeps = math.inf, 0

    def solved(self, target: np.ndarray, rows: np.ndarray) -> np.ndarray:
        local, rules, count = self.local, tuning.LocalSolves, len(rows)
        steps, direct = self.effort(rules.eigen_steps, rules.eigen_direct)
        rows = qr(rows.T)[0].T
        images = local.times(rows)
        overlaps = images @ rows.conj().T
        goal = self.goal(float(np.linalg.norm(images - overlaps @ rows, axis=1).max()), rules.eigen_share)
        unsolved = math.inf
        if steps:
            energies, rivals = local.lowest_products(count)
            if (energies < np.linalg.eigvalsh(overlaps) - self.allowed).any():
                rows = qr(np.concatenate([rows, rivals]).T)[0].T
                images = local.times(rows)
            values, rows, unsolved = lowest_pairs(
                local.times, self._divided, rows, images, count, goal, steps
            )
        if unsolved > goal and local.size <= direct:
            values, vectors = eigh(local.to_array(), subset_by_index=(0, count - 1), check_finite=False)
            rows, unsolved = vectors.T, 0.0
        self.roughness = unsolved if count > 1 else 0.0
        self._values, self.unit = values, max(float(np.abs(values).max()), EPSILON)
        self.floor = EPSILON * max(1, self.unit)
        return rows

    def damage(self, rows: np.ndarray) -> float:
        if frobenius(rows) > _LARGEST_LOSS:
            return math.inf
        return max(map(self.local.image_norm, rows, self._values))

    def wanted_rank(self, rank: int) -> int:
        rules = tuning.Enrichment
        wide = math.isqrt(rules.wide_core // self.local.shape[1]) if self._sweeps < rules.wide_sweeps else 0
        return max(super().wanted_rank(rank), wide)

    def directions(self, cores: Cores, k: int, kept: np.ndarray, count: int) -> np.ndarray:
        spare = self.local.lowest_columns(len(kept) + count)
        return np.hstack([super().directions(cores, k, kept, count), self.allowed * spare])

    def finish(self, cores: Cores) -> Cores:
        total, rules = self._values.sum(), tuning.Convergence
        gain = self._lowest_sum - total
        self.has_descended = gain > max(rules.descent * self.unit, rules.roundings * self.floor)
        self.is_final = self.is_capped and not self.aim and abs(gain) < rules.still * self.unit
        self._lowest_sum, self._sweeps = min(total, self._lowest_sum), self._sweeps + 1
        return super().finish(cores)

    def measured(self, trains: list[Cores]) -> Iterate:
        residuals = [
            self._projection.residual_norm(cores, [value * cores[0], *cores[1:]])
            for value, cores in zip(self._values, trains, strict=True)
        ]
        return Iterate(trains, np.array(residuals), self._values)

    def _divided(self, residuals: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Precondition with a shift below the diagonal, which draws the iteration to the lowest values."""
        least = self.local.diagonal.min()
        gaps = self.local.diagonal - least + np.abs(least - values[:, None])
        return self.local.divided(residuals, gaps + EPSILON)
