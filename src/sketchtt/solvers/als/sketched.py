"""Subproblems reduced by TensorSketch."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from sketchtt import tuning
from sketchtt.linalg.near_identity import solve_near_identity
from sketchtt.linalg.truncation import single_type
from sketchtt.sketching.chains import Chains
from sketchtt.sketching.designs import CellDesign, Design, FourierDesign, cheapest_design
from sketchtt.sketching.hashes import draw_hashes, whole_tables
from sketchtt.sketching.sizes import FEWEST_ROWS
from sketchtt.solvers.als.control import AVERAGING, Rules
from sketchtt.solvers.als.stopping import error_has_stalled
from sketchtt.solvers.als.sweep import Problem, Subproblems
from sketchtt.solvers.settings import Settings
from sketchtt.sources.source import Complete
from sketchtt.train.cores import Cores, by_slice, ranks_of, shape_of

# A train with a larger error is hardly better than zeros.
_NO_GRIP = 0.9


class SketchedSubproblems(Subproblems):
    """One sketch ``Y_k`` for each core, dense or sparse and shaped (n, m), with the chains of its hashes."""

    rules = Rules(error_has_stalled)

    def __init__(self, sketches: Sequence[Any], chains: Sequence[Chains], workers: int) -> None:
        self.sketches = sketches
        self.chains = chains
        self._workers = workers
        self._error = 0.0
        # The energy that the final train is known to lose. Updates need not be much more exact.
        self.least_loss = 0.0

    def begin_sweep(self, error: float) -> None:
        self.expect(error)

    def expect(self, error: float) -> None:
        """Get ready for new cores with about this relative `error`, which sets the precision."""
        self._error = error
        for chains in self.chains:
            chains.forget()

    def pose(self, cores: Cores, k: int) -> Problem:
        chains, sketch, core = self.chains[k], self.sketches[k], cores[k]
        way = cheapest_design(shape_of(cores), ranks_of(cores), k, chains.size, sketch.size)
        dtype = self.precision(k, core)
        if way is CellDesign:
            return partial(self._iterate, CellDesign(chains, cores, k, dtype, self._workers), sketch, core)
        design = FourierDesign(chains, *chains.sides(cores, k), dtype, self._workers)
        return partial(self._iterate, design, sketch, core) if way else design.normal_equations(sketch)

    def precision(self, k: int, core: np.ndarray) -> np.dtype:
        """Return the type in which to update core `k`."""
        sketch, count = self.sketches[k], core[:, 0].size
        length, size = sketch.shape
        single = single_type(sketch.dtype)
        flops = count * size * (count + 2 * length)
        is_worth_it = sketch.dtype == single or flops > tuning.Sweeps.single_from_flops
        # With few rows for each unknown the Gram matrix is close to singular.
        is_safe = self._hides_single() and size >= FEWEST_ROWS * count and isinstance(sketch, np.ndarray)
        return single if is_worth_it and is_safe else np.promote_types(single, float)

    def _hides_single(self) -> bool:
        return self._error > tuning.Sweeps.single_from_error

    def _iterate(self, design: Design, sketch: Any, core: np.ndarray, sigma: float) -> np.ndarray:
        """Return the new core. Between orthogonal cores, the Gram matrix is near the identity."""
        # Starting from the old core takes a product, which a poor train does not repay.
        core = core if sigma or self._error < _NO_GRIP else np.zeros_like(core)
        descent, misfit = design.descent(by_slice(core) if core.any() else None, sketch)
        # The mean square of its distance from the identity, which a last step without a product leaves.
        distance = design.unknowns / design.size
        rounding = 10 * float(np.finfo(design.dtype).eps)

        def is_enough(residual: float, gained: float) -> bool:
            left = misfit - (1 + sigma) * gained
            lost = max(left if left > rounding * misfit else 0, self.least_loss)
            return distance * residual <= max(tuning.Updates.unsolved * lost, rounding**2 * misfit)

        def times(rows: np.ndarray) -> np.ndarray:
            return (sigma * rows - design.descent(rows, None)[0]) / (1 + sigma)

        step = solve_near_identity(times, descent / (1 + sigma), is_enough, self._workers)
        return core + step.reshape(core.shape[1], len(core), -1).transpose(1, 0, 2)

    @property
    def dtype(self) -> np.dtype:
        """The type of the cores."""
        return np.promote_types(self.sketches[0].dtype, float)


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
        self.sketches, self.chains, self._error = [], [], error
        tables = whole_tables(draw_hashes(source.shape, size, settings.rng, settings.hashes), source.shape)
        self.sketches = source.sketch_modes(tables, size, self._hides_single())
        self.chains = [Chains(tables, size, self.sketches[0].dtype, source.workers)] * len(tables)

    def _hides_single(self) -> bool:
        # A train with no grip on the data yet may hold all that matters in its last digits.
        return super()._hides_single() and self._error < _NO_GRIP
