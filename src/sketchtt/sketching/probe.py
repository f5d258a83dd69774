"""Error estimates from a short sketch of the whole tensor. No fit has seen it, so they are unbiased."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._support.magnitude import relative
from ..train.orthogonal import norm
from .chains import Chains
from .grouping import Grouping, Shape, small_groups
from .hashes import draw_hashes
from .sizes import PROBE_SIZE
from .target import Target


def probe_target(shape: Shape, rng: np.random.Generator) -> tuple[Grouping, Target]:
    """Draw the hashes of a probe."""
    grouping = small_groups(shape)
    return grouping, Target(draw_hashes(grouping.sizes, PROBE_SIZE, rng), None)


class Probe:
    """The `sketch` of some data for `target`. With an open-ended mode, `extent` is the data's shape."""

    def __init__(
        self,
        grouping: Grouping,
        target: Target,
        sketch: Any,
        is_complex: bool,
        workers: int,
        extent: Sequence[int] | None = None,
    ) -> None:
        self._grouping = grouping
        self._chains = Chains(grouping.tables(target.hashes, extent), target.size, is_complex, workers)
        self._sketch = (sketch if isinstance(sketch, np.ndarray) else sketch.toarray())[0]

    def error(self, cores: Sequence[np.ndarray], energy: float | None) -> float:
        """Estimate the relative error of a train, given by a core for each mode or for each group.

        The data's `energy` is estimated too if it is not known.
        """
        merged = cores if len(cores) == len(self._grouping.groups) else self._grouping.merge(cores)
        model = self._chains.whole(merged)
        residual = self._sketch - model
        lost = float(np.vdot(residual, residual).real)
        if energy is None:
            # Only terms with the residual are estimated: the train's own energy is most of the sum.
            energy = norm(cores) ** 2 + 2 * float(np.vdot(model, residual).real) + lost
            energy = energy if energy > 1e-9 * lost else float(np.vdot(self._sketch, self._sketch).real)
        return relative(lost, energy)
