"""Cutting a core in two, and the trains that such cuts make of a train, an array or a list of entries."""

import math
from collections.abc import Sequence

import numpy as np

from sketchtt._support.memory import require_memory
from sketchtt.linalg.products import matmul
from sketchtt.linalg.qr import triangular_factor
from sketchtt.linalg.svd import ExactSvd, left_singular_pairs
from sketchtt.linalg.truncation import rank_within
from sketchtt.train.cores import Cores, merge_cores, reverse, shape_of
from sketchtt.train.orthogonal import blas_threads_for, move_center, right_orthogonalize
from sketchtt.train.ranks import NO_CAP
from sketchtt.train.rounding import round_cores
from sketchtt.train.scaling import frobenius, normalize, scale_by_power_of_two

# Singular values that add up to this many roundings of the norm are noise, and a cut always drops them.
_NOISE = 16
# The share of a tolerance that a transposition may spend before its modes are in their last order.
_SWAP_SHARE = 0.25


class _Cutter:
    """Makes a number of `cuts` that together drop at most `allowance` of the squared norm."""

    def __init__(self, tol: float | None, cuts: int) -> None:
        self._allowance, self._cuts = (tol or 0) ** 2, cuts
        # The sum of the relative errors, which bounds the whole error even if they are not orthogonal.
        self.spent = 0.0

    def cut(self, matrix: np.ndarray, cap: int = NO_CAP) -> tuple[np.ndarray, np.ndarray]:
        """Return orthonormal columns and their coefficients. `matrix` holds the tensor's whole norm."""
        size, noise = frobenius(matrix) or 1.0, (_NOISE * float(np.finfo(matrix.dtype).eps)) ** 2
        if is_wide := matrix.shape[1] > 2 * len(matrix):
            spectrum, vectors = left_singular_pairs(triangular_factor(matrix.T).T)
        else:
            spectrum = (svd := ExactSvd(matrix)).spectrum
        energies = np.square(spectrum / size)
        rank = min(cap, rank_within(energies, max(self._allowance / self._cuts - noise, noise)))
        dropped = float(energies[rank:].sum())
        self._allowance, self._cuts = self._allowance - dropped, self._cuts - 1
        self.spent += math.sqrt(dropped)
        if not is_wide:
            return svd.factors(rank)
        basis = vectors[:, :rank].astype(matrix.dtype)
        return basis, matmul(basis.conj().T, matrix)


def reshape(cores: Cores, shape: Sequence[int], tol: float | None, caps: Sequence[int] = ()) -> Cores:
    """Return the train with the same cells in C order, in another `shape`, within the d + 1 `caps`."""
    waiting, exponent = right_orthogonalize(cores)
    cutter, result, carried = _Cutter(tol, len(shape) - 1), [], waiting.pop(0)
    with blas_threads_for(cores):
        for k, size in enumerate(shape[:-1], 1):
            while carried.shape[1] % size:
                carried = _merged([carried, waiting.pop(0)], "reshaping the train")
            left, length, right = carried.shape
            basis, rest = cutter.cut(carried.reshape(left * size, -1), caps[k] if caps else NO_CAP)
            result.append(basis.reshape(left, size, -1))
            carried = rest.reshape(-1, length // size, right)
        return scale_by_power_of_two([*result, _merged([carried, *waiting], "reshaping the train")], exponent)


def transpose(cores: Cores, axes: Sequence[int], tol: float | None) -> Cores:
    """Return the train whose mode k is mode ``axes[k]``, by swapping neighbours."""
    places = np.argsort(axes)
    swaps, pairs = int(np.triu(places[:, None] > places).sum()), len(axes) * (len(axes) - 1) // 2
    if 2 * swaps > pairs:
        # Reversing costs nothing, and leaves the other pairs to swap.
        cores, places, swaps = reverse(cores), places[::-1], pairs - swaps
    spent = 0.0
    if swaps:
        cores, spent = _sorted(cores, places.tolist(), _SWAP_SHARE * (tol or 0) / swaps)
    if tol is None:
        return cores
    return round_cores(cores, [NO_CAP] * (len(cores) + 1), max(tol - spent, tol / 2))


def _sorted(cores: Cores, places: list[int], tol: float) -> tuple[Cores, float]:
    """Sort the modes by `places`, with `tol` for each swap. Return the cores and a bound on the error."""
    (cores, exponent), center, spent = right_orthogonalize(cores), 0, 0.0
    with blas_threads_for(cores):
        for first in range(1, len(cores)):
            for k in reversed(range(first)):
                if places[k] < places[k + 1]:
                    break
                move_center(cores, center, min(max(center, k), k + 1))
                (left, size, _), (_, other, right) = cores[k].shape, cores[k + 1].shape
                pair = _merged(cores[k : k + 2], "transposing the train").reshape(left, size, other, right)
                cutter = _Cutter(tol, 1)
                basis, rest = cutter.cut(pair.transpose(1, 3, 0, 2).reshape(size * right, -1))
                cores[k], cores[k + 1] = rest.T.reshape(left, other, -1), basis.T.reshape(-1, size, right)
                places[k], places[k + 1], center, spent = places[k + 1], places[k], k, spent + cutter.spent
    return scale_by_power_of_two(cores, exponent), spent


def from_entries(
    indices: Sequence[np.ndarray],
    values: np.ndarray,
    shape: Sequence[int],
    tol: float | None,
    caps: Sequence[int],
) -> Cores:
    """Return the TT-SVD of a sparse tensor with one or more entries, at distinct cells.

    Each unfolding is formed only in the rows and columns that hold an entry.
    """
    # From the last mode on, the distinct endings of the cells: their first index, and the rest's number.
    endings, numbers, count = [], np.zeros(len(values), np.int64), 1
    for index in reversed(indices):
        used, index = np.unique(index, return_inverse=True)
        distinct, numbers = np.unique(index * count + numbers, return_inverse=True)
        endings.append((used, *np.divmod(distinct, count), count))
        count = len(distinct)
    carried, exponent = normalize(values[None, np.argsort(numbers)])
    cutter, cores = _Cutter(tol, len(shape) - 1), []
    for k, (used, index, rest, count) in enumerate(reversed(endings)):
        left = len(carried)
        require_memory(3 * left * len(used) * count * carried.itemsize, "decomposing the sparse matrix")
        block = np.zeros((left, len(used), count), carried.dtype)
        block[:, index, rest] = carried
        if k < len(shape) - 1:
            block, carried = cutter.cut(block.reshape(-1, count), caps[k + 1])
        block = block.reshape(left, len(used), -1)
        require_memory(
            2 * left * shape[k] * block.shape[2] * block.itemsize, f"core {k}", "use smaller modes"
        )
        cores.append(np.zeros((left, shape[k], block.shape[2]), block.dtype))
        cores[-1][:, used] = block
    return scale_by_power_of_two(cores, exponent)


def _merged(cores: Cores, purpose: str) -> np.ndarray:
    count = len(cores[0]) * math.prod(shape_of(cores)) * cores[-1].shape[2]
    require_memory(4 * count * cores[0].itemsize, purpose, "round it first, or move fewer modes")
    return merge_cores(cores)
