"""What goes into a solver, and what comes out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sketchtt._support.checks import Randomness
from sketchtt._support.progress import Progress
from sketchtt.solvers.tuning import Tuning
from sketchtt.sources.source import Source
from sketchtt.train import TensorTrain
from sketchtt.train.cores import Cores

# A relative tolerance lies below 1, and its square must not underflow.
_TIGHTEST, _LOOSEST = 1e-100, 0.999


class Steering(NamedTuple):
    """The arguments of `decompose` that act on sweeps."""

    init: TensorTrain | str | None = None
    sigma: float | None = None
    max_sweeps: int | None = None
    stop: str = "tensor"
    stop_tol: float | None = None
    callback: Callable[[Any], Any] | None = None

    @property
    def given(self) -> list[str]:
        """The names of those that the user has set."""
        return [
            name
            for name, value in zip(self._fields, self, strict=True)
            if value is not None and value != "tensor"
        ]


class Tolerance(NamedTuple):
    """The error to stay within: a relative one, or a root mean square in the data's units."""

    value: float
    is_absolute: bool = False

    def relative_to(self, source: Source) -> float:
        """Return it as a relative error. For an absolute one, `source` is read unless it has been."""
        if not self.is_absolute:
            return self.value
        size = source.root_mean_square(source.energy)
        return max(self.value / size, _TIGHTEST) if self.value < _LOOSEST * size else _LOOSEST


class Settings(NamedTuple):
    """The checked arguments of `decompose`. With `tol`, `ranks` are caps."""

    ranks: tuple[int, ...]
    tol: Tolerance | None
    sketch_size: int | None
    steering: Steering
    randomness: Randomness
    hashes: str
    workers: int
    progress: Progress
    began: float
    tuning: Tuning

    @property
    def rng(self) -> np.random.Generator:
        return self.randomness.generator


@dataclass(frozen=True)
class Sweep:
    """One entry of `Fit.history`.

    Attributes
    ----------
    sweep : int
        The sweep's number, from 1.
    error : float
        The relative error after it; an estimate for the sketched and sampled methods on dense data.
    change : float
        How far it moved the tensor, relative to the tensor's norm.
    sigma : float
        The proximal weight that it used.
    seconds : float
        The time since the call began.
    """

    sweep: int
    error: float
    change: float
    sigma: float
    seconds: float


@dataclass(frozen=True)
class Outcome:
    """Cores in the source's units, of which some may be in single precision, and how they came about.

    `method` is ``None`` for a start that no method would return. `remark` adds to the route's reason.
    `excess` estimates the share of the squared error that exact TT-SVD would have avoided.
    """

    cores: Cores
    error: float
    is_estimate: bool
    method: str | None
    stop_reason: str = "direct"
    history: Sequence[Sweep] = ()
    remark: str = ""
    excess: float = 0.0
