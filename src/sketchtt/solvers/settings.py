"""What goes into a solver, and what comes out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sketchtt._support.checks import Randomness
from sketchtt._support.progress import Progress
from sketchtt.sketching.hashes import FAMILIES
from sketchtt.sources.source import Source
from sketchtt.target import Target
from sketchtt.train import TensorTrain
from sketchtt.train.cores import Cores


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


class Settings(NamedTuple):
    """The checked arguments of `decompose`. A solver gets a `target` with d + 1 ranks, and no PSNR."""

    target: Target
    randomness: Randomness
    workers: int
    progress: Progress
    began: float
    sketch_size: int | None = None
    steering: Steering = Steering()
    hashes: str = FAMILIES[0]
    ridge: float | None = None
    resketch: bool = False
    # The user's limit in bytes, if one was given.
    memory: int | None = None
    # The sketches for two passes, if their first read has been made. They are taken out when they are used.
    first_sketch: list[list[np.ndarray]] | None = None

    @property
    def ranks(self) -> tuple[int, ...]:
        return self.target.ranks

    @property
    def rng(self) -> np.random.Generator:
        return self.randomness.generator

    @property
    def given(self) -> frozenset[str]:
        """The names of the optional arguments that the user has set."""
        is_set = {
            "rank": self.target.ranks is not None,
            "sketch_size": self.sketch_size is not None,
            "hashes": self.hashes != FAMILIES[0],
            "ridge": self.ridge is not None,
            "resketch": self.resketch,
        }
        return frozenset([*self.steering.given, *filter(is_set.get, is_set)])

    def tol_for(self, source: Source) -> float | None:
        """Return the target's error, if any, as a relative one. For an RMSE, `source` is surveyed."""
        if self.target.measure != "rmse":
            return self.target.value if self.target.measure else None
        return self.target.relative_to(source.units.root_mean_square(source.energy))

    def aiming_at(self, tol: float | None, ranks: tuple[int, ...]) -> "Settings":
        """Return these settings with another target."""
        return self._replace(target=Target("tol" if tol else None, tol or 0.0, ranks))


@dataclass(frozen=True)
class Sweep:
    """One entry of `Fit.history`.

    Attributes
    ----------
    sweep : int
        The sweep's number, from 1.
    error : float
        The relative error after it; for the sketched and sampled methods it may be an estimate.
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

    `method` is ``None`` for a start that no method would return. `remark` adds to the plan's reason.
    `excess` estimates the share of the squared error that exact TT-SVD would have avoided.
    `validation_error` is the relative error on known cells that were hidden from the fit.
    """

    cores: Cores
    error: float
    is_estimate: bool
    method: str | None
    stop_reason: str = "direct"
    history: Sequence[Sweep] = ()
    remark: str = ""
    excess: float = 0.0
    validation_error: float | None = None

    @property
    def n_parameters(self) -> int:
        return sum(core.size for core in self.cores)
