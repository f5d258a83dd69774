"""What a solver may ask of any input."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from .._support.progress import Progress
from ..sketching.fibres import Target
from ..sketching.grouping import Grouping
from ..sketching.hashes import TableHash, Tables
from ..train import TensorTrain
from ..train.cores import Cores, core_type
from ..train.scaling import scale_by_power_of_two, tame


class Contractions(Protocol):
    """The data contracted with all cores but one, for the cores in turn from left to right."""

    def around(self, cores: Cores, k: int) -> np.ndarray:
        """Return the contraction with the conjugates of all cores but `k`, shaped like core `k`."""


class Source(ABC):
    """An input, presented as the data times ``2 ** -exponent``, whose norm is near 1.

    The exponent is settled by the first read, which also checks that the data is finite. Cores that go in
    and out are in these units and in double precision. `passes` counts reads of the whole input.
    """

    # Whether `error` takes less work than an estimate of it would.
    has_cheap_error = False

    def __init__(self, shape: tuple[int, ...], dtype: np.dtype) -> None:
        self.shape = shape
        self.dtype = dtype
        self.exponent = 0
        self.passes = 0
        self.workers = 1
        self.progress = Progress()

    @property
    def is_complex(self) -> bool:
        """Whether the data has an imaginary part."""
        return self.dtype.kind == "c"

    @property
    def double(self) -> np.dtype:
        """The type of the solvers' cores."""
        return np.dtype(complex if self.is_complex else float)

    @property
    def single(self) -> np.dtype:
        """The type for products whose rounding the error hides."""
        return np.dtype(np.complex64 if self.is_complex else np.float32)

    @abstractmethod
    def energy(self) -> float:
        """Return the squared norm."""

    @abstractmethod
    def sketch(self, grouping: Grouping, targets: Sequence[Target]) -> list[Any]:
        """Return the sketch for each target, dense or sparse, from one read."""

    @abstractmethod
    def sample(self, indices: np.ndarray) -> list[Any]:
        """Return for each mode its fibres through the cells `indices` (d, m), shaped (n, m)."""

    @abstractmethod
    def contractions(self) -> Contractions:
        """Return the exact right-hand sides of one sweep."""

    @abstractmethod
    def error(self, cores: Cores) -> float:
        """Return the relative error of a train, accurate down to rounding."""

    def sketch_modes(self, tables: Sequence[Tables], size: int) -> list[Any]:
        """Return the sketch of each mode under one TensorSketch, from one read."""
        hashes = tuple(TableHash(size, *pair) for pair in tables)
        order = len(self.shape)
        return self.sketch(
            Grouping(self.shape, tuple(range(order + 1))), [Target(hashes, k) for k in range(order)]
        )

    def error_of(self, train: TensorTrain) -> float:
        """Return the relative error of a user's train."""
        self.energy()
        return self.error(self.adopt(train))

    def adopt(self, train: TensorTrain) -> Cores:
        """Return the cores of a user's train in this source's units, which a read must have settled."""
        return in_units(train.cores, self.exponent, self.double)

    def restore(self, cores: Cores) -> TensorTrain:
        """Return `cores` as a train in the data's own units and type."""
        return as_train(cores, self.exponent, self.dtype)


def in_units(cores: Sequence[np.ndarray], exponent: int, at_least: np.dtype) -> Cores:
    """Return double-precision cores of the tensor times ``2 ** -exponent``."""
    safe, own = tame([core.astype(np.promote_types(core.dtype, at_least), copy=False) for core in cores])
    return scale_by_power_of_two(safe, own - exponent)


def as_train(cores: Cores, exponent: int, dtype: np.dtype) -> TensorTrain:
    """Return the train of ``cores * 2 ** exponent``, in the type of cores that data of `dtype` gets."""
    narrowed = [core.astype(core_type(dtype), copy=False) for core in cores]
    return TensorTrain(scale_by_power_of_two(narrowed, exponent))


def by_slice(core: np.ndarray) -> np.ndarray:
    """Return a core as a matrix with a row for each slice."""
    return core.transpose(1, 0, 2).reshape(core.shape[1], -1)


def as_stored(cores: Cores, dtype: np.dtype) -> Cores:
    """Return `cores` with the rounding that they get as the train of data of `dtype`."""
    return [core.astype(core_type(dtype), copy=False).astype(core.dtype, copy=False) for core in cores]
