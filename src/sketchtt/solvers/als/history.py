"""What a run of sweeps has done so far."""

import math
import time

import numpy as np

from sketchtt import tuning
from sketchtt.solvers.settings import Settings, Sweep
from sketchtt.train.cores import Cores

# Relative errors and steps below this are rounding.
ROUNDING = 1e-14


class History:
    """The `sweeps`, and the train to return in `cores` and `error`. That is the start until one beats it."""

    def __init__(self, start: Cores, error: float, settings: Settings) -> None:
        self._settings, self.steering = settings, settings.steering
        self.cores, self.error = start, error
        self.error_before = math.inf
        self.sweeps: list[Sweep] = []
        # The cores after the last two sweeps, for the rule that compares them.
        self.iterates: list[Cores] = []

    @property
    def last(self) -> Sweep:
        return self.sweeps[-1]

    @property
    def may_idle(self) -> bool:
        """Whether the error may still be on the plateau of an uninformed start."""
        return isinstance(self.steering.init, str) and len(self.sweeps) <= tuning.Sweeps.plateau

    def add(self, cores: Cores, error: float, squared_steps: float, sigma: float) -> None:
        """Enter a sweep, whose cores are left-orthogonal, and show it."""
        self.error_before = self.error
        # A constant σ is the published algorithm, which returns its last iterate.
        if error <= max(self.error, ROUNDING) or self.steering.sigma is not None:
            self.cores, self.error = cores, error
        if self.steering.stop == "cores":
            self.iterates = [*self.iterates[-1:], cores]
        size = float(np.linalg.norm(cores[-1]))
        change = math.sqrt(squared_steps) / size if size else float(squared_steps > 0)
        seconds = time.perf_counter() - self._settings.began
        self.sweeps.append(Sweep(len(self.sweeps) + 1, error, change, sigma, seconds))
        self._settings.progress.note(f"sweep {len(self.sweeps)}, error {error:.3g}")
        self._settings.progress.advance(0)
