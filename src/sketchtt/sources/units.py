"""The way from the numbers that solvers work with back to the user's."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sketchtt._support.memory import require_memory
from sketchtt.train import TensorTrain
from sketchtt.train.cores import Cores, ranks_of
from sketchtt.train.ranks import count_parameters
from sketchtt.train.scaling import in_units, scale_by_power_of_two
from sketchtt.train.tensor_train import train_of


class Units(NamedTuple):
    """Solvers see the data times ``2 ** -exponent``, in double precision. The user gets cores of `dtype`."""

    exponent: int
    dtype: np.dtype
    shape: tuple[int, ...]
    # The number of cells that are not gaps.
    known: int
    # For each mode, the slices that solvers see, if they do not see all.
    slices: Sequence[np.ndarray] | None = None

    def root_mean_square(self, energy: float) -> float:
        """Return, in the data's own units, the size of a cell if the known ones share `energy`."""
        if not energy > 0:
            return 0.0
        # The number of cells may be beyond the range of a float.
        power = (math.log2(energy) - math.log2(self.known)) / 2 + self.exponent
        return 2.0**power if power < 1024 else math.inf

    def adopt(self, init: TensorTrain) -> Cores:
        """Return the cores of a user's start as solvers see them."""
        require_shape(self.shape, init, "init")
        if init.dtype.kind == "c" and self.dtype.kind != "c":
            raise TypeError("init is complex, but the data is real")
        cores = in_units(init.cores, self.exponent, np.promote_types(self.dtype, float))
        return (
            [core[:, used] for core, used in zip(cores, self.slices, strict=True)] if self.slices else cores
        )

    def restore(self, cores: Cores) -> TensorTrain:
        """Return `cores` as a train in the data's own units, shape and type."""
        copies = [np.array(core, self.dtype, order="C") for core in self.padded(cores)]
        return train_of(scale_by_power_of_two(copies, self.exponent))

    def padded(self, cores: Cores) -> Cores:
        """Return `cores` with zeros in the slices that solvers do not see."""
        if not self.slices:
            return cores
        require_memory(16 * count_parameters(self.shape, ranks_of(cores)), "the train", "lower the rank")
        return list(map(_padded, cores, self.slices, self.shape))

    def as_stored(self, cores: Cores) -> Cores:
        """Return `cores` with the rounding that `restore` would give them."""
        return [core.astype(self.dtype, copy=False).astype(core.dtype, copy=False) for core in cores]


def require_shape(shape: Sequence[Any], train: TensorTrain, name: str) -> None:
    """Refuse a train of another shape than the data's, as far as that is known."""
    sides = zip(shape, train.shape, strict=False)
    if len(shape) != train.ndim or any(own not in (None, other) for own, other in sides):
        raise ValueError(f"the data has shape {shape}, but {name} has shape {train.shape}")


def _padded(core: np.ndarray, used: np.ndarray, length: int) -> np.ndarray:
    whole = np.zeros((core.shape[0], length, core.shape[2]), core.dtype)
    whole[:, used] = core
    return whole
