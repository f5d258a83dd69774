"""A user's sketch as an input."""

from typing import Any

import numpy as np

from sketchtt.sketching.scheme import Scheme, Sizes
from sketchtt.sketching.sketch import Sketch, contents_of
from sketchtt.sources.dense.array import Copy
from sketchtt.sources.source import Source, Traits
from sketchtt.train.cores import Cores


class SketchSource(Source):
    """The tensor that a `Sketch` summarises. Its energy and its errors are estimates."""

    kind = "sketch"

    def __init__(self, sketch: Sketch) -> None:
        if 0 in sketch.extent:
            raise ValueError("the sketch has no slices yet; add a block first")
        super().__init__(sketch.extent, sketch.dtype)
        contents = contents_of(sketch)
        self._scheme = contents.scheme
        self._matrices, self._exponent = contents.normalized()

    @property
    def traits(self) -> Traits:
        return super().traits._replace(sizes=self._scheme.sizes)

    @property
    def energy(self) -> float:
        return self.as_probe(self._scheme.grouping, self._scheme.hashings[-1], self._matrices[-1]).energy

    def sketch_once(self, sizes: Sizes, rng: np.random.Generator, family: str) -> tuple[Scheme, list[Any]]:
        return self._scheme, self._matrices

    def load(self) -> Source:
        (indices,) = self._scheme.grouping.indices(self.shape)
        return Copy(self._matrices[0][indices, 0].reshape(self.shape), self)

    def error(self, cores: Cores) -> float:
        # A complex train needs the full spectrum of a real sketch too.
        sketch = self._matrices[-1].astype(np.promote_types(cores[0].dtype, self.double))
        return self.as_probe(self._scheme.grouping, self._scheme.hashings[-1], sketch).error(cores)
