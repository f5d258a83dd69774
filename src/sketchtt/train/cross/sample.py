"""Random cells, which guide the growth of a train and estimate its error."""

import math
from typing import NamedTuple

import numpy as np

from sketchtt.train.cores import Cores, shape_of
from sketchtt.train.cross.oracle import Oracle
from sketchtt.train.expansion import entries
from sketchtt.train.orthogonal import right_orthogonalize
from sketchtt.train.scaling import frobenius, to_number

# Uniform cells represent a train if their root mean square is within this factor of the true one, and if
# this share of them carries it.
_LIKENESS = 1.25
_EFFECTIVE_SHARE = 1 / 8
_SCRATCH = 1 << 20


class Sample(NamedTuple):
    """Cells shaped (d, n), their values, and weights that undo any preference in drawing them."""

    cells: np.ndarray
    values: np.ndarray
    weights: np.ndarray

    @property
    def size(self) -> float:
        """An estimate of the function's root mean square."""
        return _root_mean_square(self.weights * self.values)

    def error(self, predicted: np.ndarray) -> float:
        """Estimate the relative error of a train that has these values at the cells."""
        error, size = _root_mean_square(self.weights * (predicted - self.values)), self.size
        return error / size if size else float(error > 0)

    def joined(self, other: "Sample") -> "Sample":
        return Sample(*(np.concatenate(pair, axis=-1) for pair in zip(self, other, strict=True)))


def uniform_sample(oracle: Oracle, count: int, rng: np.random.Generator) -> Sample:
    """Evaluate `count` random cells, or all the cells if there are no more than that."""
    cells = _uniform_cells(oracle.shape, count, rng)
    return Sample(cells, oracle(cells), np.ones(cells.shape[1]))


def sample_for(cores: Cores, oracle: Oracle, count: int, rng: np.random.Generator) -> Sample:
    """Evaluate cells on which to judge a train.

    If uniform cells would miss the few places that hold its norm, half are drawn from those.
    """
    cells = _uniform_cells(oracle.shape, count, rng)
    weights = np.ones(cells.shape[1])
    if math.prod(oracle.shape) > count:
        orthogonal, exponent = right_orthogonalize([core / math.sqrt(core.shape[1]) for core in cores])
        size = to_number(frobenius(orthogonal[0]), exponent)
        if size and not _is_representative(np.abs(entries(cores, cells)) / size):
            cells[:, : count // 2] = _cells_by_energy(orthogonal, count // 2, rng)
            weights = math.sqrt(2) / np.hypot(1, np.abs(entries(cores, cells)) / size)
    return Sample(cells, oracle(cells), weights)


def _root_mean_square(values: np.ndarray) -> float:
    return frobenius(values) / math.sqrt(len(values))


def _is_representative(magnitudes: np.ndarray) -> bool:
    """The true root mean square of the `magnitudes` is 1."""
    size = _root_mean_square(magnitudes)
    return 1 / _LIKENESS < size < _LIKENESS and np.mean((magnitudes / size) ** 4) < 1 / _EFFECTIVE_SHARE


def _uniform_cells(shape: tuple[int, ...], count: int, rng: np.random.Generator) -> np.ndarray:
    sizes = np.array(shape, np.intp)[:, None]
    if (total := math.prod(shape)) <= count:
        return np.arange(total) // (total // sizes.cumprod(axis=0)) % sizes
    return (rng.random((len(shape), count)) * sizes).astype(np.intp)


def _cells_by_energy(orthogonal: Cores, count: int, rng: np.random.Generator) -> np.ndarray:
    """Draw cells in proportion to their squares, one index after another, from a right-orthogonal train."""
    cells = np.empty((len(shape_of(orthogonal)), count), np.intp)
    step = max(1, _SCRATCH // max(core[0].size for core in orthogonal))
    for part in (cells[:, start : start + step] for start in range(0, count, step)):
        each, vectors = np.arange(part.shape[1]), np.ones((part.shape[1], 1))
        for indices, core in zip(part, orthogonal, strict=True):
            choices = (vectors @ core.reshape(len(core), -1)).reshape(len(each), *core.shape[1:])
            energies = np.square(np.abs(choices)).sum(axis=2)
            edges = energies.cumsum(axis=1)
            indices[:] = (edges[:, :-1] <= rng.random((len(each), 1)) * edges[:, -1:]).sum(axis=1)
            vectors = choices[each, indices] / np.sqrt(energies[each, indices])[:, None]
    return cells
