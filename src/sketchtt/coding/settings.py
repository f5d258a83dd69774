"""What the encoder of a tile is asked for, and the constants that steer it."""

import math
from typing import NamedTuple

from sketchtt._support.checks import Seed
from sketchtt.linalg.subspace import SubspaceTuning
from sketchtt.stt.cells import Errors

# The manual promises 1%, and whoever checks that may add in single precision.
_BIAS_SHARE = 0.008


class CodingTuning(NamedTuple):
    """`planning.tuning` gives the values and their reasons."""

    longest_exact_basis: int
    rank_of_long_bases: int
    fibres_per_vector: int
    basis_precision: float
    basis_doubt: float
    noise_per_squared_step: float
    noise_per_squared_bound: float
    single_up_to: float
    subspace: SubspaceTuning


class TileGoal(NamedTuple):
    """The `error` that a tile may have: in every cell if it `is_bound`, and else as a root mean square."""

    error: float
    is_bound: bool
    # The range that decoded values must stay in.
    low: float = -math.inf
    high: float = math.inf
    # Whether the error is a share of the tile's own root mean square.
    is_relative: bool = False
    # Whether the mean to keep is that of the cells as given, and not as clipped to the range.
    repays_clipping: bool = False

    def error_in(self, errors: Errors) -> float:
        """Return the one of `errors` that this goal limits."""
        return errors.largest if self.is_bound else errors.rmse

    def bias_allowed(self, errors: Errors) -> float:
        """Return how far the mean of floats may move."""
        return _BIAS_SHARE * (self.error if self.is_bound else errors.rmse)


class Effort(NamedTuple):
    """The means of encoding one tile."""

    tuning: CodingTuning
    seed: Seed
    workers: int
