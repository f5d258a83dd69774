"""The distance between a sparse tensor and a train."""

from collections.abc import Sequence

import numpy as np

from sketchtt._kernels.double_double import advance_chains, advance_gram, subtract_squares
from sketchtt._support.magnitude import squared_norm
from sketchtt._support.threads import split_range
from sketchtt.linalg.truncation import CANCELLED_BELOW
from sketchtt.sources.sparse.prefix_tree import PrefixTree
from sketchtt.train.cores import Cores
from sketchtt.train.orthogonal import norm

_BATCH = 1 << 16


def residual_energy(
    tree: PrefixTree, coords: Sequence[np.ndarray], values: np.ndarray, cores: Cores
) -> float:
    """Return the squared distance: that on the entries, plus the train's energy everywhere else."""
    model = tree.evaluate(cores)
    on_entries, whole = squared_norm(values - model), norm(cores) ** 2
    elsewhere = whole - squared_norm(model)
    if on_entries + elsewhere < CANCELLED_BELOW * whole:
        elsewhere = _energy_elsewhere(*_as_real(coords, cores))
    return on_entries + max(elsewhere, 0.0)


def _as_real(coords: Sequence[np.ndarray], cores: Cores) -> tuple[Sequence[np.ndarray], Cores]:
    """Write a complex train as a real one with one more mode, for the real and the imaginary part."""
    if cores[0].dtype.kind != "c":
        return coords, cores
    doubled = [np.block([[[c.real, c.imag]], [[-c.imag, c.real]]]) for c in cores]
    doubled[0] = doubled[0][:1]
    part = np.repeat(np.arange(2, dtype=np.int32), len(coords[0]))
    return [*(np.tile(index, 2) for index in coords), part], [*doubled, np.eye(2)[..., None]]


def _energy_elsewhere(coords: Sequence[np.ndarray], cores: Cores) -> float:
    slices = [np.ascontiguousarray(core.transpose(1, 0, 2)) for core in cores]
    gram = np.array([[[1.0, 0.0]]])
    for matrices in slices:
        _, rank, next_rank = matrices.shape
        gram, before = np.zeros((next_rank, next_rank, 2)), gram
        advance_gram(before, matrices[matrices.any(axis=(1, 2))], np.empty((rank, 2)), gram)
    total = gram[0, 0]
    for batch in split_range(len(coords[0]), -(-len(coords[0]) // _BATCH)):
        chains = np.tile([1.0, 0.0], (batch.stop - batch.start, 1, 1))
        for matrices, index in zip(slices, coords, strict=True):
            chains, before = np.empty((len(chains), matrices.shape[2], 2)), chains
            advance_chains(before, matrices, index[batch], chains)
        subtract_squares(chains[:, 0], total)
    return float(total.sum())
