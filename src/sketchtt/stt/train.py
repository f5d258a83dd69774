"""A tile's train as it is stored: outer cores, transforms, and a middle core that holds the energy."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sketchtt.stt.cores import OuterCore, joined, joined_shape, read_core, separated
from sketchtt.stt.fields import require
from sketchtt.stt.integers import NumberReader, NumberWriter
from sketchtt.stt.transforms import NONE, analyse, multiply, synthesise, transforms_for

# No basis of an encoder has more entries than this, or than its tile.
_LARGEST_BASIS = 1 << 20


class TrainBasis(NamedTuple):
    """All of a train but its middle core, which holds the coefficients.

    The `cores` are listed from the ends of the train inward.
    """

    shape: tuple[int, ...]
    transforms: tuple[int, ...]
    cores: tuple[OuterCore, ...] = ()

    def stages(self) -> Iterator[tuple[tuple[int, ...], tuple[int, ...]]]:
        """Yield the shape and the transforms not yet used before each outer core, and before the middle."""
        shape, transforms = self.shape, self.transforms
        for core in self.cores:
            yield shape, transforms
            shape = joined_shape(shape, core.axes, core.rank)
            transforms = tuple(NONE if k in core.axes else kind for k, kind in enumerate(transforms))
        yield shape, transforms

    def middle(self) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """Return the shape and the transforms of the middle core."""
        return list(self.stages())[-1]

    def write(self, writer: NumberWriter) -> None:
        writer.counts(*self.transforms, len(self.cores))
        for core in self.cores:
            core.write(writer)


def read_basis(reader: NumberReader, shape: tuple[int, ...]) -> TrainBasis:
    """Decode what `TrainBasis.write` wrote."""
    basis = TrainBasis(shape, tuple(reader.count() for _ in shape))
    pairs = zip(basis.transforms, shape, strict=True)
    require(all(kind in transforms_for(length) for kind, length in pairs), "a transform is unknown")
    for _ in range(reader.count(2 * len(shape))):
        core = read_core(reader, basis.middle()[0], max(_LARGEST_BASIS, int(np.prod(shape))))
        basis = basis._replace(cores=(*basis.cores, core))
    return basis


def retransformed(
    array: np.ndarray, old: Sequence[int], new: Sequence[int], workers: int = 1, may_overwrite: bool = False
) -> np.ndarray:
    """Change the transforms of the leading axes of `array` from the `old` ones to the `new`."""
    kept = None if may_overwrite else array
    for axis, length in enumerate(array.shape[: len(old)]):
        if old[axis] != new[axis]:
            array = synthesise(array, axis, old[axis], length, workers, array is not kept)
            array = analyse(array, axis, new[axis], workers, array is not kept)
    return array


def projected(array: np.ndarray, axes: Sequence[int], basis: np.ndarray, workers: int) -> np.ndarray:
    """Return the coefficients of `array` in a basis for `axes`."""
    return multiply(basis.T, joined(array, axes), axes[0], workers)


def expanded(basis: TrainBasis, middle: np.ndarray, workers: int) -> np.ndarray:
    """Return every cell of the train, given a leading corner of its middle core."""
    *stages, (shape, transforms) = basis.stages()
    given = middle
    # The axes that grow least go first, so that the array is small for longest.
    for axis in sorted(range(len(shape)), key=lambda k: (shape[k] / middle.shape[k], k)):
        if not any(axis == core.axes[0] for core in basis.cores):
            middle = synthesise(middle, axis, transforms[axis], shape[axis], workers, middle is not given)
    for core, (shape, transforms) in zip(basis.cores[::-1], stages[::-1], strict=True):
        lengths, first = [shape[axis] for axis in core.axes], core.axes[0]
        vectors = core.basis()[:, : middle.shape[first]].reshape(*lengths, -1)
        for k, axis in enumerate(core.axes):
            vectors = synthesise(vectors, k, transforms[axis], lengths[k])
        middle = multiply(vectors.reshape(-1, vectors.shape[-1]), middle, first, workers)
        middle = separated(middle, core.axes, lengths)
    return np.ascontiguousarray(middle)
