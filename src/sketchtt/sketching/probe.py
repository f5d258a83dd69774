"""Error estimates from a short sketch of the whole tensor. No fit has seen it, so they are unbiased."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sketchtt._support.magnitude import relative, squared_norm
from sketchtt.sketching.chains import Chains
from sketchtt.sketching.grouping import Grouping, Shape, small_groups
from sketchtt.sketching.hashes import draw_hashes
from sketchtt.sketching.sizes import PROBE_SIZE
from sketchtt.sketching.target import Target
from sketchtt.train.orthogonal import norm


def probe_target(shape: Shape, rng: np.random.Generator) -> tuple[Grouping, Target]:
    """Draw the hashes of a probe."""
    grouping = small_groups(shape)
    return grouping, Target(draw_hashes(grouping.sizes, PROBE_SIZE, rng), None)


class Probe:
    """The `sketch`, for `target`, of data with the shape `extent`, whose `energy` may be unknown."""

    def __init__(
        self,
        grouping: Grouping,
        target: Target,
        sketch: Any,
        extent: Sequence[int],
        energy: float | None,
        workers: int,
    ) -> None:
        self._grouping = grouping
        self._sketch = (sketch if isinstance(sketch, np.ndarray) else sketch.toarray())[0]
        self._energy = energy
        tables = grouping.tables(target.hashes, extent)
        self._chains = Chains(tables, target.size, sketch.dtype.kind == "c", workers)

    def error(self, cores: Sequence[np.ndarray]) -> float:
        """Estimate the relative error of a train, given by a core for each mode or for each group."""
        merged = cores if len(cores) == len(self._grouping.groups) else self._grouping.merge(cores)
        model = self._chains.whole(merged)
        residual = self._sketch - model
        lost, energy = squared_norm(residual), self._energy
        if energy is None:
            # Only terms with the residual are estimated: the train's own energy is most of the sum.
            energy = norm(cores) ** 2 + 2 * float(np.vdot(model, residual).real) + lost
            energy = energy if energy > 1e-9 * lost else squared_norm(self._sketch)
        return relative(lost, energy)
