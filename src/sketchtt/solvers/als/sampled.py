"""Subproblems reduced to uniformly sampled rows: the baseline that TensorSketch is compared with."""

import math
from typing import Any

import numpy as np

from sketchtt.linalg.least_squares import NormalEquations, normal_equations
from sketchtt.solvers.als.control import AVERAGING
from sketchtt.solvers.als.sweep import Subproblems
from sketchtt.solvers.settings import Settings
from sketchtt.sources.sampled_rows import SampledRows
from sketchtt.sources.source import Complete
from sketchtt.train.cores import Cores


class SampledSubproblems(Subproblems):
    """Each sweep draws `size` cells. A core is fitted to the fibres of its mode through them."""

    rules = AVERAGING

    def __init__(self, source: Complete, size: int, settings: Settings) -> None:
        self._source = source
        self._size = size
        self._rng = settings.rng
        self._fibres: list[Any] = []

    def begin_sweep(self, error: float) -> None:
        source = self._source
        indices = self._rng.integers(np.array(source.shape)[:, None], size=(len(source.shape), self._size))
        self._fibres = source.sample(indices)
        self._rows = SampledRows(indices, source.double, source.workers)

    def pose(self, cores: Cores, k: int) -> NormalEquations:
        shape = self._source.shape
        # Each row stands for all those not drawn, which gives σ the same meaning as beside a sketch.
        exponent = (sum(map(math.log2, shape)) - math.log2(shape[k] * self._size)) / 2
        weight = 2.0 ** min(exponent, 1000)
        return normal_equations(
            self._rows.design(cores, k) * weight, self._fibres[k] * weight, self._source.workers
        )
