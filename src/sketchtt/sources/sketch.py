"""A user's sketch as an input."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sketchtt.sketching.grouping import Grouping
from sketchtt.sketching.hashing import Hashing
from sketchtt.sketching.probe import Probe
from sketchtt.sketching.scheme import Scheme
from sketchtt.sketching.sketch import Sketch, contents_of
from sketchtt.sources.dense.array import Intermediate
from sketchtt.sources.facts import Survey, Traits
from sketchtt.sources.source import Draw, Reading, Sketchable, Source
from sketchtt.train import TensorTrain
from sketchtt.train.scaling import in_units


class SketchSource(Sketchable):
    """The tensor that a `Sketch` summarises. Its energy and its errors are estimates."""

    def __init__(self, sketch: Sketch, reading: Reading) -> None:
        if 0 in sketch.extent:
            raise ValueError("the sketch has no slices yet; add a block first")
        super().__init__(sketch.extent, sketch.dtype, reading)
        contents = contents_of(sketch)
        self._scheme = contents.scheme
        self._matrices, exponent = contents.normalized()
        self._survey = Survey(exponent, self._probe(self.double).energy, sketch.dtype)

    @property
    def traits(self) -> Traits:
        return super().traits._replace(can_reread=False, sizes=self._scheme.sizes)

    def sketch_once(self, draw: Draw, make_room: Callable[[int], None]) -> tuple[Scheme, list[Any]]:
        return self._scheme, self._matrices

    def as_probe(self, grouping: Grouping, hashing: Hashing, sketch: Any) -> Probe:
        return Probe(grouping, hashing, sketch, self.shape, None, self.workers)

    def load(self) -> Source:
        """Return the cells of a sketch that is no smaller than its tensor, and so holds them."""
        (indices,) = self._scheme.grouping.indices(self.shape)
        return Intermediate(self._matrices[0][indices, 0].reshape(self.shape), self.workers, self.units)

    def error_of(self, train: TensorTrain) -> float:
        cores = in_units(train.cores, self.survey.exponent, self.double)
        # A complex train needs the full spectrum of a real sketch too.
        return self._probe(np.promote_types(cores[0].dtype, self.double)).error(cores)

    def _probe(self, dtype: np.dtype) -> Probe:
        scheme = self._scheme
        return self.as_probe(scheme.grouping, scheme.hashings[-1], self._matrices[-1].astype(dtype))
