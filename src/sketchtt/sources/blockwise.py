"""Dense data that is visited block by block."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from .._support.magnitude import (
    AnyMeasured,
    AnySummary,
    Energy,
    Peak,
    clamp_exponent,
    measure_in_range,
    relative,
)
from ..sketching.fibres import FibreSketches, Target
from ..sketching.grouping import Grouping, merge_cores
from ..sketching.hashes import Tables
from ..sketching.modes import sketch_every_mode
from ..train import TensorTrain
from ..train.cores import Cores
from ..train.scaling import ldexp
from .source import Source
from .summaries import Frames, Projection, Residual, SampledFibres, ScaledWhole, Together, Whole

Block = tuple[tuple[int, ...], np.ndarray]


class BlockSource(Source):
    """Dense data. A subclass supplies `blocks`, or `_reduce` if the blocks live elsewhere."""

    # Whether reading the data again is as cheap as any other step.
    in_memory = False

    def __init__(self, shape: tuple[int, ...], dtype: np.dtype) -> None:
        super().__init__(shape, dtype)
        # The bytes that one summary should stay within, and up to which the data may simply be loaded.
        self.summary_budget = math.inf
        self.load_limit = 0
        self._energy: float | None = None

    def blocks(self, start: int = 0) -> Iterator[Block]:
        """Yield ``(offset, block)`` for every block from number `start` on, always in the same order.

        A block may have any memory layout, and is valid only until the next one is requested.
        """
        raise NotImplementedError

    def reduce(self, empty: Callable[[], AnySummary]) -> AnySummary:
        """Read the data once and return its summary. `empty` makes a summary of nothing, and pickles."""
        self.passes += 1
        return self._reduce(empty)

    def energy(self) -> float:
        if self._energy is None:
            self._measure(Energy)
        assert self._energy is not None
        return self._energy

    def fibres(self, make: Callable[..., FibreSketches]) -> FibreSketches:
        """Read the data into the sketches that ``make(exponent)`` starts."""
        fibres = self._measure(make)
        fibres.rescale(self.exponent)
        return fibres

    def sketch(self, grouping: Grouping, targets: Sequence[Target]) -> list[np.ndarray]:
        return self.fibres(partial(FibreSketches, grouping, targets)).matrices()

    def sketch_modes(self, tables: Sequence[Tables], size: int) -> list[np.ndarray]:
        return sketch_every_mode(self.sketch, tables, size)

    def project(self, frames: Frames, dtype: np.dtype) -> np.ndarray:
        """Contract the data with `frames`. The result has their widths as its first and last axes."""
        return self.reduce(self._projection(frames, dtype)).values

    def project_and_sketch(
        self, frames: Frames, dtype: np.dtype, grouping: Grouping, target: Target
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return `project` and one sketch, from the same read."""
        makers = self._projection(frames, dtype), partial(FibreSketches, grouping, [target], self.exponent)
        projection, fibres = self.reduce(partial(Together, *makers)).parts
        return projection.values, fibres.matrices()[0]

    def load(self) -> np.ndarray:
        """Return the data as it is, unscaled and unchecked, in one array."""
        return self.reduce(partial(Whole, self.shape, self.dtype)).values

    def adopt_scale(self, copy: "BlockSource") -> None:
        """Take the units and the energy that a read of a copy of this data has settled."""
        self._energy, self.exponent = copy.energy(), copy.exponent

    def scaled(self) -> np.ndarray:
        """Return the data in this source's units, as a new array of double precision."""
        whole = self._measure(partial(ScaledWhole, self.shape, self.double))
        return (
            whole.values
            if whole.exponent == self.exponent
            else ldexp(whole.values, whole.exponent - self.exponent)
        )

    def sample(self, indices: np.ndarray) -> list[np.ndarray]:
        self.energy()
        empty = partial(SampledFibres, self.shape, indices, 2.0**-self.exponent, self.double)
        # In memory only the sampled cells are touched, which is no pass.
        return (self._reduce(empty) if self.in_memory else self.reduce(empty)).by_mode()

    def contractions(self) -> "_HalfContractions":
        return _HalfContractions(self)

    def error(self, cores: Cores) -> float:
        residual = self._measure(partial(Residual, cores, self.exponent))
        return relative(residual.lost, residual.energy)

    def error_of(self, train: TensorTrain) -> float:
        residual = self._measure(partial(Residual, train.cores, 0))
        return relative(residual.lost, residual.energy)

    def _reduce(self, empty: Callable[[], AnySummary]) -> AnySummary:
        summary = empty()
        self.progress.stage(f"pass {self.passes}", math.prod(self.shape))
        for offset, block in self.blocks():
            summary.absorb(block, offset, self.workers)
            self.progress.advance(block.size)
        return summary

    def _is_settled(self) -> bool:
        return self._energy is not None

    def _projection(self, frames: Frames, dtype: np.dtype) -> Callable[[], Projection]:
        self.energy()
        return partial(Projection, self.shape, frames, 2.0**-self.exponent, dtype)

    def _measure(self, make: Callable[[int], AnyMeasured]) -> AnyMeasured:
        """Read the data into ``make(exponent)``. The first read checks it, and settles the exponent."""
        if self._is_settled():
            return self.reduce(partial(make, self.exponent))
        summary, exponent = measure_in_range(
            lambda e: self.reduce(partial(make, e)), partial(self.reduce, Peak)
        )
        self.exponent = clamp_exponent(exponent + math.frexp(summary.energy)[1] // 2)
        self._energy = math.ldexp(summary.energy, 2 * (exponent - self.exponent))
        return summary


class _HalfContractions:
    """Two reads serve a whole sweep: one for the cores left of a middle bond, and one for the others."""

    def __init__(self, source: BlockSource) -> None:
        self._source = source
        shape = source.shape
        bonds = range(1, len(shape)) or [1]
        self._middle = min(bonds, key=lambda bond: math.prod(shape[:bond]) + math.prod(shape[bond:]))
        # The half being swept: its first core's left rank, its modes still to come, and its right rank.
        self._half = np.empty(0)

    def around(self, cores: Cores, k: int) -> np.ndarray:
        source, middle = self._source, self._middle
        if k == 0:
            right = merge_cores(cores[middle:])[..., 0].T.conj() if cores[middle:] else None
            frames = Frames(right=None if right is None else right.reshape(*source.shape[middle:], -1))
            self._half = source.project(frames, source.double)
        elif k == middle:
            left = merge_cores(cores[:middle]).conj().reshape(*source.shape[:middle], -1)
            self._half = source.project(Frames(left=left), source.double)
        else:
            done = cores[k - 1].reshape(-1, cores[k].shape[0])
            self._half = done.conj().T @ self._half.reshape(len(done), -1)
        # From the far end inwards, so that each product shrinks the array.
        result = self._half
        for core in reversed(cores[k + 1 : middle if k < middle else len(cores)]):
            result = result.reshape(-1, core[0].size) @ core.reshape(len(core), -1).conj().T
        return result.reshape(cores[k].shape)
