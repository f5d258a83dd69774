"""Error estimates from a short sketch of the whole tensor. No fit has seen it, so they are unbiased."""

import copy
import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from sketchtt._support.magnitude import relative, squared_norm
from sketchtt.linalg.truncation import single_type
from sketchtt.sketching.chains import Chains
from sketchtt.sketching.grouping import Grouping, Shape, small_groups
from sketchtt.sketching.hashes import draw_hashes
from sketchtt.sketching.hashing import Hashing
from sketchtt.sketching.sizes import PROBE_SIZE
from sketchtt.train.orthogonal import norm

# A core takes a transform for each unknown of a slice. With so many, single precision is tried first,
_SINGLE_FROM_UNKNOWNS = 256
# and its rounding is hidden by an error above this.
_SINGLE_FROM_ERROR = 1e-4


def probe_hashing(shape: Shape, rng: np.random.Generator) -> tuple[Grouping, Hashing]:
    """Draw the hashes of a probe."""
    grouping = small_groups(shape)
    return grouping, Hashing(draw_hashes(grouping.sizes, PROBE_SIZE, rng), None)


class Probe:
    """The `sketch`, for `hashing`, of data with the shape `extent`, whose `energy` may be unknown."""

    def __init__(
        self,
        grouping: Grouping,
        hashing: Hashing,
        sketch: np.ndarray,
        extent: Sequence[int],
        energy: float | None,
        workers: int,
    ) -> None:
        self._grouping = grouping
        self._sketch = sketch[0]
        self._energy = energy
        tables = grouping.tables(hashing.hashes, extent)
        self._chains = partial(Chains, tables, hashing.size, workers=workers)

    @property
    def energy(self) -> float:
        """The squared norm of the data, or an estimate of it."""
        return squared_norm(self._sketch) if self._energy is None else self._energy

    def of_part(self, sketch: np.ndarray) -> "Probe":
        """Return a probe for the `sketch` of a part of the data, whose errors are relative to the whole."""
        part = copy.copy(self)
        part._sketch, part._energy = sketch[0], self.energy
        return part

    def error(self, cores: Sequence[np.ndarray]) -> float:
        """Estimate the relative error of a train, given by a core for each mode or for each group."""
        single = single_type(self._sketch.dtype)
        if max(core[:, 0].size for core in cores) >= _SINGLE_FROM_UNKNOWNS:
            # Cores far from unit size leave the range of single precision, and the result is then not used.
            with np.errstate(all="ignore"):
                if _SINGLE_FROM_ERROR < (error := self._error(cores, single)) < 0.9:
                    return error
        return self._error(cores, self._sketch.dtype)

    def least_overlap(self, cores: Sequence[np.ndarray]) -> float:
        """Return the inner product of the data with a train, less three standard errors of its estimate."""
        model = self._sketch_of(cores, self._sketch.dtype)
        noise = math.sqrt(squared_norm(model) * squared_norm(self._sketch) / len(model))
        return float(np.vdot(model, self._sketch).real) - 3 * noise

    def _error(self, cores: Sequence[np.ndarray], dtype: np.dtype) -> float:
        model = self._sketch_of(cores, dtype)
        residual = self._sketch - model
        lost, energy = squared_norm(residual), self._energy
        if energy is None:
            # Only terms with the residual are estimated: the train's own energy is most of the sum.
            energy = norm(cores) ** 2 + 2 * float(np.vdot(model, residual).real) + lost
            energy = energy if energy > 1e-9 * lost else squared_norm(self._sketch)
        return relative(lost, energy)

    def _sketch_of(self, cores: Sequence[np.ndarray], dtype: np.dtype) -> np.ndarray:
        is_merged = len(cores) == len(self._grouping.groups)
        return self._chains(dtype).whole(cores if is_merged else self._grouping.merge(cores))
