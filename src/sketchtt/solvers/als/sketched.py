"""Subproblems reduced by TensorSketch."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sketchtt import tuning
from sketchtt.linalg.least_squares import NormalEquations, normal_equations
from sketchtt.sketching.chains import Chains
from sketchtt.sketching.hashes import draw_hashes, whole_tables
from sketchtt.sketching.sizes import FEWEST_ROWS
from sketchtt.solvers.als.control import AVERAGING, Rules
from sketchtt.solvers.als.stopping import error_has_stalled
from sketchtt.solvers.als.sweep import Subproblems
from sketchtt.solvers.settings import Settings
from sketchtt.sources.source import Complete
from sketchtt.train.cores import Cores


def _hides_single(error: float) -> bool:
    """A train with no grip on the data yet may hold all that matters in its last digits."""
    return tuning.Sweeps.single_from_error < error < 0.9


class SketchedSubproblems(Subproblems):
    """One sketch ``Y_k`` for each core, dense or sparse and shaped (n, m), with the chains of its hashes."""

    rules = Rules(error_has_stalled)

    def __init__(self, sketches: Sequence[Any], chains: Sequence[Chains], workers: int) -> None:
        self.sketches = sketches
        self.chains = chains
        self._workers = workers
        self._error = 0.0
        self._spectral: dict[int, np.ndarray] = {}

    def begin_sweep(self, error: float) -> None:
        self._error = error
        for chains in self.chains:
            chains.forget()

    def pose(self, cores: Cores, k: int) -> NormalEquations:
        chains, sketch = self.chains[k], self.sketches[k]
        left, right = chains.sides(cores, k)
        unknowns = len(left) * len(right)
        if not isinstance(sketch, np.ndarray):
            return normal_equations(chains.design(left, right), sketch, self._workers)
        flops = unknowns * chains.size * (unknowns + 2 * len(sketch))
        single = np.dtype(np.complex64 if sketch.dtype.kind == "c" else np.float32)
        is_worth_it = sketch.dtype == single or flops > tuning.Sweeps.single_from_flops
        # With few rows for each unknown the Gram matrix is close to singular.
        is_safe = _hides_single(self._error) and chains.size >= FEWEST_ROWS * unknowns
        dtype = single if is_worth_it and is_safe else np.promote_types(single, float)
        if len(sketch) > unknowns or dtype != chains.dtype:
            return normal_equations(
                chains.design(left, right, dtype), sketch.astype(dtype, copy=False), self._workers
            )
        # With few slices it is cheaper to transform the data once than the design back at every update.
        if k not in self._spectral:
            self._spectral[k] = chains.spectral(sketch)
        return normal_equations(chains.spectral_design(left, right), self._spectral[k], self._workers)


class ResketchedSubproblems(SketchedSubproblems):
    """A new TensorSketch for every sweep, which costs one read of the data."""

    rules = AVERAGING

    def __init__(self, source: Complete, size: int, settings: Settings) -> None:
        super().__init__([], [], source.workers)
        self._source = source
        self._size = size
        self._settings = settings

    def begin_sweep(self, error: float) -> None:
        source, size, settings = self._source, self._size, self._settings
        # The old sketch goes before the new one is made.
        self.sketches, self.chains, self._spectral = [], [], {}
        tables = whole_tables(draw_hashes(source.shape, size, settings.rng, settings.hashes), source.shape)
        self.sketches = source.sketch_modes(tables, size, _hides_single(error))
        self.chains = [Chains(tables, size, self.sketches[0].dtype, source.workers)] * len(tables)
        super().begin_sweep(error)
