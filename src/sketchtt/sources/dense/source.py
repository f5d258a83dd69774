"""Dense data, of which every operation is one sum over its blocks."""

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from sketchtt._support.magnitude import AnyMeasured, AnySummary, Energy, relative
from sketchtt.linalg.matrices import Matrix
from sketchtt.sketching.data.fibres import FibreSums
from sketchtt.sketching.data.modes import sketch_every_mode
from sketchtt.sketching.grouping import Grouping
from sketchtt.sketching.hashes import Tables
from sketchtt.sketching.hashing import Hashing
from sketchtt.sketching.probe import Probe, probe_hashing
from sketchtt.sources.dense.contractions import HalfContractions
from sketchtt.sources.dense.summaries import Frames, Projection, Residual, SampledFibres, Together
from sketchtt.sources.facts import Survey
from sketchtt.sources.source import Complete
from sketchtt.train import TensorTrain
from sketchtt.train.cores import Cores


class DenseSource(Complete):
    """A subclass supplies `reduce`. Unless it also scales the data, that must be finite and in range."""

    # The memory order of sketches and projections. That of the data saves a transposition.
    layout = "C"

    @abstractmethod
    def reduce(self, empty: Callable[[], AnySummary]) -> AnySummary:
        """Read the data once and return its summary. `empty` makes a summary of nothing, and pickles."""

    @property
    def survey(self) -> Survey:
        if self._survey is None:
            self._measure(Energy)
        return super().survey

    def sketch(
        self, grouping: Grouping, hashings: Sequence[Hashing], may_use_single: bool = False
    ) -> list[np.ndarray]:
        dtype = np.float32 if may_use_single else float
        make = partial(FibreSums, grouping, hashings, dtype=dtype, layout=self.layout)
        return self._fibres(make, may_use_single).matrices()

    def sketch_modes(self, tables: Sequence[Tables], size: int, may_use_single: bool) -> list[np.ndarray]:
        return sketch_every_mode(partial(self.sketch, may_use_single=may_use_single), tables, size)

    def unfolding(self, split: int) -> Matrix:
        """Return the data with the modes before `split` as rows."""
        return Unfolding(self, split)

    def project(self, frames: Frames, dtype: np.dtype) -> np.ndarray:
        """Contract the data with `frames`. In the result, the width of each takes the place of its modes."""
        return self.reduce(self._projection(frames, dtype)).values

    def project_and_probe(
        self, frames: Frames, dtype: np.dtype, rng: np.random.Generator
    ) -> tuple[np.ndarray, Probe]:
        """Return `project` and `probe` from the same read."""
        grouping, hashing = probe_hashing(self.shape, rng)
        makers = self._projection(frames, dtype), partial(FibreSums, grouping, [hashing], self._exponent)
        projection, fibres = self.reduce(partial(Together, *makers)).parts
        return projection.values, self.as_probe(grouping, hashing, fibres.matrices()[0])

    def sampled_energies(self, split: int) -> np.ndarray | None:
        """Return, with no read, the spectrum of a few dozen rows and columns of an unfolding, in shares.

        ``None`` stands for data that cannot be sampled so, or a sample that shows nothing.
        """
        return None

    def sample(self, indices: np.ndarray) -> list[np.ndarray]:
        return self.reduce(self._samples(indices)).by_mode()

    def contractions(self) -> HalfContractions:
        return HalfContractions(self.shape, partial(self.project, dtype=self.double))

    def squared_error(self, cores: Cores) -> float:
        return self._measure(partial(Residual, cores, self._exponent)).lost

    def error_of(self, train: TensorTrain) -> float:
        residual = self._measure(partial(Residual, train.cores, 0))
        return relative(residual.lost, residual.energy)

    @property
    def _exponent(self) -> int:
        """The power of two that each read takes out."""
        return 0

    def _measure(self, make: Callable[[int], AnyMeasured], in_single: bool = False) -> AnyMeasured:
        """Read the data into ``make(exponent)``, which is also the survey if there has been none."""
        summary = self.reduce(partial(make, 0))
        self._survey = self._survey or Survey(0, summary.energy, self.dtype)
        return summary

    def _fibres(self, make: Callable[..., FibreSums], in_single: bool = False) -> FibreSums:
        fibres = self._measure(make, in_single)
        fibres.rescale(self._exponent)
        return fibres

    def _projection(self, frames: Frames, dtype: np.dtype) -> Callable[[], Projection]:
        scale = 2.0**-self._exponent
        return partial(
            Projection, self.shape, frames, scale, np.promote_types(dtype, self.single), self.layout
        )

    def _samples(self, indices: np.ndarray) -> Callable[[], SampledFibres]:
        return partial(SampledFibres, self.shape, indices, 2.0**-self._exponent, self.double)


class Unfolding(Matrix):
    """Dense data with the modes before `split` as rows. Each product is one read."""

    def __init__(self, source: DenseSource, split: int) -> None:
        self._source = source
        self._rows, self._columns = source.shape[:split], source.shape[split:]
        shape = math.prod(self._rows), math.prod(self._columns)
        super().__init__(shape, source.energy, source.double, source.workers)

    def times(self, basis: np.ndarray, dtype: np.dtype) -> np.ndarray:
        frames = Frames(right=basis.reshape(*self._columns, -1))
        return self._source.project(frames, dtype).reshape(self.shape[0], -1)

    def project(self, basis: np.ndarray, dtype: np.dtype) -> np.ndarray:
        frames = Frames(left=basis.conj().reshape(*self._rows, -1))
        return self._source.project(frames, dtype).reshape(-1, self.shape[1])
