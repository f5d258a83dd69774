"""Dense data seen as a matrix."""

import math

import numpy as np

from sketchtt.linalg.matrices import Matrix
from sketchtt.sources.source import Frames, Source


class Unfolding(Matrix):
    """Dense data with the modes before `split` as rows. Each product is one read."""

    def __init__(self, source: Source, split: int, has_gram: bool = False) -> None:
        self._source = source
        self._rows, self._columns = source.shape[:split], source.shape[split:]
        self.has_gram = has_gram
        shape = math.prod(self._rows), math.prod(self._columns)
        super().__init__(shape, source.energy, source.double, source.workers)

    def times(self, basis: np.ndarray, dtype: np.dtype) -> np.ndarray:
        frames = Frames(right=basis.reshape(*self._columns, -1))
        return self._source.project(frames, dtype).reshape(self.shape[0], -1)

    def project(self, basis: np.ndarray, dtype: np.dtype) -> np.ndarray:
        frames = Frames(left=basis.conj().reshape(*self._rows, -1))
        return self._source.project(frames, dtype).reshape(-1, self.shape[1])

    def gram(self, dtype: np.dtype) -> np.ndarray:
        split = len(self._rows)
        if self.is_wide:
            return self._source.short_side(range(split), dtype).square
        return self._source.short_side(range(split, len(self._source.shape)), dtype).square.conj()
