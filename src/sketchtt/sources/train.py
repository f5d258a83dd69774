"""A train as an input. Nothing is expanded, so it may have any number of cells."""

from collections.abc import Sequence

import numpy as np

from sketchtt._support.magnitude import squared_norm
from sketchtt.sketching.data.trains import sketch_train
from sketchtt.sketching.grouping import Grouping
from sketchtt.sketching.hashing import Hashing
from sketchtt.sources.facts import Survey, Traits
from sketchtt.sources.sampled_rows import SampledRows
from sketchtt.sources.source import Complete, Contractions, Reading
from sketchtt.train.arithmetic import add
from sketchtt.train.cores import Cores, by_slice, core_times, ranks_of, shape_of, times_core
from sketchtt.train.orthogonal import norm, right_orthogonalize


class TrainSource(Complete):
    """The tensor that `cores` stand for."""

    def __init__(self, cores: Sequence[np.ndarray], reading: Reading | None = None) -> None:
        dtype = cores[0].dtype
        self.cores, exponent = right_orthogonalize(
            [core.astype(np.promote_types(dtype, float)) for core in cores]
        )
        super().__init__(
            shape_of(cores), dtype, reading, Survey(exponent, squared_norm(self.cores[0]), dtype)
        )

    @property
    def traits(self) -> Traits:
        return super().traits._replace(ranks=ranks_of(self.cores))

    def sketch(
        self, grouping: Grouping, hashings: Sequence[Hashing], may_use_single: bool = False
    ) -> list[np.ndarray]:
        self.reading.passes += 1
        return sketch_train(grouping.merge(self.cores), grouping.indices(), hashings, self.workers)

    def sample(self, indices: np.ndarray) -> list[np.ndarray]:
        rows = SampledRows(indices, self.double, self.workers)
        return [by_slice(core) @ rows.design(self.cores, k) for k, core in enumerate(self.cores)]

    def contractions(self) -> Contractions:
        self.reading.passes += 1
        return _TrainContractions(self.cores)

    def squared_error(self, cores: Cores) -> float:
        return norm(add(self.cores, [-cores[0], *cores[1:]])) ** 2


class _TrainContractions(Contractions):
    """Inner products of the leading and the trailing parts of two trains."""

    def __init__(self, data: Cores) -> None:
        super().__init__(np.ones((1, 1)), np.ones((1, 1)))
        self._data = data

    def extend_left(self, product: np.ndarray, core: np.ndarray, k: int) -> np.ndarray:
        own = times_core(product, self._data[k])
        return core.reshape(-1, core.shape[2]).conj().T @ own.reshape(-1, own.shape[2])

    def extend_right(self, product: np.ndarray, core: np.ndarray, k: int) -> np.ndarray:
        own = core_times(self._data[k], product)
        return own.reshape(len(own), -1) @ core.reshape(len(core), -1).conj().T

    def around(self, cores: Cores, k: int) -> np.ndarray:
        left, right = self.sides(cores, k)
        return core_times(times_core(left, self._data[k]), right)
