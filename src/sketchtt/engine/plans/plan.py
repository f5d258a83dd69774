"""What every plan can do."""

from abc import ABC, abstractmethod
from typing import Any

from sketchtt._support.threads import serial_blas
from sketchtt.solvers.settings import Outcome, Settings, Steering
from sketchtt.solvers.svd.two_pass import Bases

STEERING = frozenset(Steering._fields)
SKETCHING = frozenset({"sketch_size", "hashes"})


class Plan(ABC):
    """A solver and its choices. `solve` names the class of the sources for which the planner picks it."""

    @property
    def uses(self) -> frozenset[str]:
        """The optional arguments of `decompose` that have an effect on it."""
        return frozenset()

    @property
    def first_bases(self) -> Bases | None:
        """The bases for which its first read takes a sketch, if that is how it begins."""
        return None

    def run(self, source: Any, settings: Settings) -> Outcome:
        with serial_blas():
            return self.solve(source, settings)

    @abstractmethod
    def solve(self, source: Any, settings: Settings) -> Outcome: ...
