"""Subproblems on all the data: plain proximal ALS."""

import numpy as np

from sketchtt._support.magnitude import relative, squared_norm
from sketchtt.linalg.least_squares import NormalEquations
from sketchtt.solvers.als.control import Rules
from sketchtt.solvers.als.stopping import steps_are_small
from sketchtt.solvers.als.sweep import Subproblems
from sketchtt.sources.source import Complete
from sketchtt.train.cores import Cores


class ExactSubproblems(Subproblems):
    """H has orthonormal columns, so each problem is only its right-hand side."""

    rules = Rules(steps_are_small)

    def __init__(self, source: Complete) -> None:
        self._source = source
        self._last = np.empty(0)

    def begin_sweep(self, error: float) -> None:
        self._contractions = self._source.contractions()

    def pose(self, cores: Cores, k: int) -> NormalEquations:
        self._last = self._contractions.around(cores, k)
        return NormalEquations(None, self._last)

    def error(self, cores: Cores) -> float:
        """Return the error after a sweep, from its last right-hand side. Below 1e-8 it is only noise."""
        total = self._source.energy
        return relative(total - squared_norm(self._last) + squared_norm(cores[-1] - self._last), total)
