"""What may be asked of an input. A solver names the class that has what it needs."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, Final, NamedTuple, Self

import numpy as np

from sketchtt._support.magnitude import relative
from sketchtt._support.progress import Progress
from sketchtt.sketching.grouping import Grouping, each_mode
from sketchtt.sketching.hashes import TableHash, Tables
from sketchtt.sketching.hashing import Hashing
from sketchtt.sketching.probe import Probe, probe_hashing
from sketchtt.sketching.scheme import Scheme
from sketchtt.sources.facts import Gaps, Survey, Traits
from sketchtt.sources.units import Units
from sketchtt.train import TensorTrain
from sketchtt.train.cores import Cores, constant_cores, core_type
from sketchtt.train.environments import Environments
from sketchtt.train.orthogonal import norm
from sketchtt.train.scaling import in_units

_DOUBLE, _SINGLE = np.dtype(float), np.dtype(np.float32)
_COMPLEX_DOUBLE, _COMPLEX_SINGLE = np.dtype(complex), np.dtype(np.complex64)

Draw = Callable[[], Scheme]


class Reading:
    """The means of reading one input, and the count of its `passes`. All views of that input share it."""

    def __init__(self, workers: int = 1, progress: Progress | None = None, memory: int | None = None) -> None:
        self.workers: Final = workers
        self.progress: Final = progress or Progress()
        self.memory: Final = memory
        self.passes = 0

    def begin(self, cells: int | None) -> None:
        """Count a pass over so many cells, and show it."""
        self.passes += 1
        self.progress.stage(f"pass {self.passes}", cells)


class Source(ABC):
    """An input, presented in `units` that give it a norm near 1. Cores go in and out in those units.

    A source never changes. All that it learns by being read is kept in its `survey`. One that stands for
    another source is given that one's units.
    """

    def __init__(
        self,
        shape: tuple[Any, ...],
        dtype: np.dtype,
        reading: Reading | None = None,
        survey: Survey | None = None,
        units: Units | None = None,
    ) -> None:
        self.shape = shape
        self.reading: Final = reading or Reading()
        self.workers: Final = self.reading.workers
        self._dtype, self._survey, self._units = dtype, survey, units
        self._result_type = units.dtype if units else None

    @property
    def traits(self) -> Traits:
        """What the planner may know. This makes no read, so it has the gaps only once they are found."""
        return Traits(self.shape, self.dtype, self.reading.memory, self._survey and self._survey.gaps)

    @property
    def is_surveyed(self) -> bool:
        """Whether `survey` can be had without a read."""
        return self._survey is not None

    @property
    def survey(self) -> Survey:
        """The first read makes it. If there has been none, one is made for it alone."""
        assert self._survey is not None
        return self._survey

    @property
    def energy(self) -> float:
        """The squared norm of the known cells."""
        return self.survey.energy

    @property
    def units(self) -> Units:
        if self._units:
            return self._units._replace(dtype=self.result_type)
        survey = self.survey
        known = survey.gaps.known if survey.gaps else math.prod(self.shape)
        return Units(survey.exponent, self.result_type, self.shape, known)

    @property
    def dtype(self) -> np.dtype:
        return self._survey.dtype if self._survey else self._dtype

    @property
    def double(self) -> np.dtype:
        """The type of the solvers' cores."""
        return _COMPLEX_DOUBLE if self.dtype.kind == "c" else _DOUBLE

    @property
    def single(self) -> np.dtype:
        """The type for products whose rounding the error hides."""
        return _COMPLEX_SINGLE if self.dtype.kind == "c" else _SINGLE

    @property
    def result_type(self) -> np.dtype:
        """The type of the cores that the user gets."""
        return core_type(self.dtype) if self._result_type is None else self._result_type

    def in_double(self) -> Self:
        """Return the same input, for which the user gets cores in double precision."""
        widened = copy.copy(self)
        widened._result_type = self.double
        return widened

    def trimmed(self, spare: int) -> "Source":
        """Return the data without slices that are known to be empty, but with `spare` in every mode."""
        return self

    def load(self) -> "Source":
        """Return the data in memory, with every cell unless it is a train. Reading that makes no pass."""
        return self

    def peak(self) -> float | None:
        """Return the largest magnitude in the data's own units, unless its cells cannot be looked up."""
        return None

    @abstractmethod
    def error_of(self, train: TensorTrain) -> float:
        """Return the relative error of a user's train, from one read."""

    def energy_of(self, cores: Cores) -> float:
        """Return the squared norm of `cores` on the known cells, if the data is zero."""
        return norm(cores) ** 2


class Sketchable(Source):
    """An input that has no gaps, and can be read at least once."""

    @abstractmethod
    def sketch_once(self, draw: Draw, make_room: Callable[[int], None]) -> tuple[Scheme, list[Any]]:
        """Return a scheme, and the sketch for each of its hashings.

        If the data's length is not known, `make_room` is told each length before the sketch grows to it.
        """

    def as_probe(self, grouping: Grouping, hashing: Hashing, sketch: Any) -> Probe:
        """Return the estimator of errors that a `sketch` of this data gives."""
        return Probe(grouping, hashing, sketch, self.shape, self.energy, self.workers)


class Repeatable(Source):
    """An input that can be read again and again."""

    @abstractmethod
    def squared_error(self, cores: Cores) -> float:
        """Return the squared distance of the known cells from `cores`, accurate down to rounding."""

    def error(self, cores: Cores) -> float:
        """Return the relative error of `cores`."""
        return relative(self.squared_error(cores), self.energy)

    def stored_error(self, cores: Cores) -> float:
        """Return the relative error that `cores` have in the type that the user gets."""
        return self.error(self.units.as_stored(cores))

    def error_of(self, train: TensorTrain) -> float:
        return self.error(in_units(train.cores, self.units.exponent, self.double))


class Contractions(Environments):
    """The data contracted with all cores but one."""

    @abstractmethod
    def around(self, cores: Cores, k: int) -> np.ndarray:
        """Return the contraction with the conjugates of all cores but `k`, shaped like core `k`."""


class Complete(Repeatable, Sketchable):
    """An input with a value in every cell, for which each sweep can pose its own problems."""

    @abstractmethod
    def sketch(
        self, grouping: Grouping, hashings: Sequence[Hashing], may_use_single: bool = False
    ) -> list[Any]:
        """Return the sketch for each hashing, dense or sparse, from one read."""

    @abstractmethod
    def sample(self, indices: np.ndarray) -> list[Any]:
        """Return for each mode its fibres through the cells `indices` (d, m), shaped (n, m)."""

    @abstractmethod
    def contractions(self) -> Contractions:
        """Return the exact right-hand sides of one sweep."""

    def sketch_modes(self, tables: Sequence[Tables], size: int, may_use_single: bool) -> list[Any]:
        """Return the sketch of each mode under one TensorSketch, from one read."""
        hashes = tuple(TableHash(size, *pair) for pair in tables)
        return self.sketch(each_mode(self.shape), [Hashing(hashes, k) for k in range(len(hashes))])

    def sketch_once(self, draw: Draw, make_room: Callable[[int], None]) -> tuple[Scheme, list[Any]]:
        scheme = draw()
        return scheme, self.sketch(scheme.grouping, scheme.hashings)

    def probe(self, rng: np.random.Generator) -> Probe:
        """Return an estimator of errors, from one read."""
        grouping, hashing = probe_hashing(self.shape, rng)
        return self.as_probe(grouping, hashing, self.sketch(grouping, [hashing])[0])


class Filled(NamedTuple):
    """Data without gaps, in the units of the source that it stands for."""

    source: Complete
    # Gives the squared distance of the known cells from the train in the gaps, once `source` has been read.
    lost: Callable[[], float]


class Incomplete(Repeatable):
    """An input of which only some cells are known. Its energy and all errors are over those."""

    @abstractmethod
    def filled(self, cores: Cores) -> Filled:
        """Return the data with a train's values in its gaps. It is valid until the next call."""

    @property
    def gaps(self) -> Gaps:
        assert self.survey.gaps is not None
        return self.survey.gaps

    @property
    def known_share(self) -> float:
        """The known cells over all cells, or the least that a float can divide by."""
        return max(self.gaps.known / math.prod(self.units.shape), 1e-300)

    def constant(self) -> Cores:
        """Return the train that has the mean of the known cells everywhere."""
        return constant_cores(self.shape, self.gaps.mean, self.double)

    def energy_of(self, cores: Cores) -> float:
        return self.squared_error(cores)
