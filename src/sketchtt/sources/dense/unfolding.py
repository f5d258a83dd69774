"""Dense data seen as a matrix."""

import math
from collections.abc import Callable

import numpy as np

from sketchtt.linalg.matrices import Matrix
from sketchtt.sources.source import Frames, Source


class Unfolding(Matrix):
    """Dense data with the modes before `split` as rows. Each product is one read."""

    def __init__(
        self, source: Source, split: int, gram: Callable[[int, bool, np.dtype], np.ndarray] | None = None
    ) -> None:
        self._source = source
        self._rows, self._columns = source.shape[:split], source.shape[split:]
        self._gram = gram
        self.has_gram = gram is not None
        super().__init__((math.prod(self._rows), math.prod(self._columns)), source.energy, source.double)

    def times(self, basis: np.ndarray, dtype: np.dtype) -> np.ndarray:
        frames = Frames(right=basis.reshape(*self._columns, -1))
        return self._source.project(frames, dtype).reshape(self.shape[0], -1)

    def project(self, basis: np.ndarray, dtype: np.dtype) -> np.ndarray:
        frames = Frames(left=basis.conj().reshape(*self._rows, -1))
        return self._source.project(frames, dtype).reshape(-1, self.shape[1])

    def gram(self, dtype: np.dtype) -> np.ndarray:
        assert self._gram is not None
        return self._gram(len(self._rows), self.is_wide, dtype)
