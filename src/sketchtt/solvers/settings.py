"""What goes into a method, and what comes out."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from .._support.progress import Progress
from ..train import TensorTrain
from ..train.cores import Cores

if TYPE_CHECKING:
    from .control import Sweep

_DEFAULT_SWEEPS = 100


@dataclass(frozen=True)
class Settings:
    """The checked arguments of `decompose`. With `tol`, `ranks` are caps."""

    ranks: tuple[int, ...]
    tol: float | None
    sketch_size: int | None
    sigma: float | None
    max_sweeps: int | None
    init: TensorTrain | str | None
    rng: np.random.Generator
    hashes: str
    stop: str
    stop_tol: float | None
    callback: Callable[[Any], Any] | None
    workers: int
    progress: Progress
    began: float

    @property
    def sweep_limit(self) -> int:
        """The most sweeps to run."""
        return self.max_sweeps or _DEFAULT_SWEEPS


@dataclass(frozen=True)
class Outcome:
    """Cores in the source's units, and how they came about."""

    cores: Cores
    error: float
    is_estimate: bool
    method: str
    stop_reason: str = "direct"
    history: "list[Sweep]" = field(default_factory=list)
