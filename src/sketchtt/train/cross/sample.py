"""Random cells, which guide the growth of a train and estimate its error."""

import math
from typing import NamedTuple

import numpy as np

from sketchtt._kernels.entries import evaluate
from sketchtt._kernels.leverage import draw, score
from sketchtt.train.cores import Cores, ranks_of, reverse
from sketchtt.train.cross.oracle import Oracle
from sketchtt.train.expansion import unravel
from sketchtt.train.orthogonal import right_orthogonalize
from sketchtt.train.scaling import frobenius

_LEVERAGE_SHARE = 0.75
_UNIFORM_MODES = (0, 2)
_LARGEST_EXPONENT = 690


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

    def scales(self, size: float) -> np.ndarray:
        """Return what the error at each cell is relative to, if the function's root mean square is `size`."""
        with np.errstate(over="ignore"):
            return np.maximum(np.abs(self.values), size / self.weights)

    def errors_of(self, cores: Cores, size: float) -> np.ndarray:
        """Return the relative error of a train as each cell alone shows it."""
        return np.abs(values_at(cores, self.cells) - self.values) / self.scales(size)

    def part(self, chosen: np.ndarray) -> "Sample":
        return Sample(*(field.take(chosen, axis=-1) for field in self))

    def joined(self, other: "Sample") -> "Sample":
        return Sample(*(np.concatenate(pair, axis=-1) for pair in zip(self, other, strict=True)))


def values_at(cores: Cores, cells: np.ndarray) -> np.ndarray:
    """Return entries of a train without the checks and threads of indexing. All arrays are C-contiguous."""
    values = np.empty(cells.shape[1], cores[0].dtype)
    evaluate(cores, cells, values)
    return values


def uniform_sample(oracle: Oracle, count: int, rng: np.random.Generator) -> Sample:
    """Evaluate `count` random cells, or all the cells if there are no more than that."""
    cells = uniform_cells(oracle.shape, count, rng)
    return Sample(cells, oracle(cells), np.ones(cells.shape[1]))


def sample_for(cores: Cores, oracle: Oracle, count: int, rng: np.random.Generator) -> Sample:
    """Evaluate cells on which to judge a train.

    Much of its error can lie in rare places, such as corners and peaks, that uniform cells would miss. Those
    stand out in the train's bases. So most cells have their first and their last indices drawn by leverage,
    and only a few uniform ones between them, which reach what the bases do not yet hold.
    """
    order, drawn = len(cores), int(_LEVERAGE_SHARE * count)
    if order == 1 or math.prod(oracle.shape) <= count:
        return uniform_sample(oracle, count, rng)
    # The numbers of first and of last indices that may be drawn together.
    ways = np.array([(k, order - k - gap) for gap in _UNIFORM_MODES for k in range(order - gap + 1)]).T
    cells, lengths = uniform_cells(oracle.shape, count, rng), ways[:, rng.integers(len(ways.T), size=drawn)]
    vectors = np.empty((count + 1, max(ranks_of(cores))), cores[0].dtype)
    sides = [(_right_orthogonal(reverse(cores)), cells[::-1]), (_right_orthogonal(cores), cells)]
    for (side, view), length in zip(sides, lengths, strict=True):
        draw(side, order - length, rng.random((order + 1, drawn)), view, vectors)
    scores, logarithms = np.zeros((order + 1, count)), 0
    for (side, view), length in zip(sides, ways, strict=True):
        score(side, view, scores, vectors)
        logarithms = logarithms + scores[order - length]
    preference = np.exp(np.minimum(logarithms, _LARGEST_EXPONENT)).mean(axis=0)
    return Sample(cells, oracle(cells), np.sqrt(count / (count - drawn + drawn * preference)))


def _right_orthogonal(cores: Cores) -> Cores:
    orthogonal = right_orthogonalize(cores)[0]
    orthogonal[0] /= frobenius(orthogonal[0]) or 1
    return [np.ascontiguousarray(core) for core in orthogonal]


def _root_mean_square(values: np.ndarray) -> float:
    return frobenius(values) / math.sqrt(len(values))


def uniform_cells(shape: tuple[int, ...], count: int, rng: np.random.Generator) -> np.ndarray:
    if (total := math.prod(shape)) <= count:
        return np.array(unravel(np.arange(total), shape))
    return (rng.random((len(shape), count)) * np.array(shape)[:, None]).astype(np.intp)
