"""The train of a residual, A x − b, as seen from either end."""

import math

import numpy as np

from sketchtt import tuning
from sketchtt._support.memory import require_memory
from sketchtt.linalg.products import matmul
from sketchtt.linalg.qr import Householder
from sketchtt.solvers.equations.local import LocalMatrix, MatrixCore
from sketchtt.train.cores import Cores, reverse
from sketchtt.train.environments import Environments
from sketchtt.train.scaling import frobenius

ADVICE = "give a rank, or raise tol"


class Projection(Environments):
    """Products of the residual's cores, with a column for each pair of ranks of A and x, and each rank of b.

    The first rows of a product are its projection on the cores of x, which poses the problem of a core. The
    others are a random sketch of the rest, which shows what those cores lack. An eigenproblem has no b.
    """

    is_two_way = True

    def __init__(
        self, matrix: Cores, target: Cores | None, is_hermitian: bool, rng: np.random.Generator, workers: int
    ) -> None:
        ends = 1 if target is None else 2
        super().__init__(np.array([[1.0, -1.0]])[:, :ends], np.ones((1, ends)))
        target = target or [np.zeros((0, core.shape[1], 0)) for core in matrix]
        # Both are held as read from the left, and as read from the right.
        ways = matrix, [core.swapaxes(0, 3) for core in reversed(matrix)]
        self._matrices = [[MatrixCore(core, is_hermitian, workers) for core in way] for way in ways]
        self._targets = [target, reverse(target)]
        self._forward, self._rng, self._workers = self._matrices[0], rng, workers

    def turn(self) -> None:
        super().turn()
        self._matrices.reverse()
        self._targets.reverse()

    def extend_left(self, product: np.ndarray, core: np.ndarray, k: int) -> np.ndarray:
        return self._extend(product, self._matrices[0][k], core, self._targets[0][k])

    def extend_right(self, product: np.ndarray, core: np.ndarray, k: int) -> np.ndarray:
        return self._extend(product, self._matrices[1][-1 - k], core.T, self._targets[1][-1 - k])

    def problem(self, cores: Cores, k: int, rank: int) -> tuple[LocalMatrix, np.ndarray]:
        """Return the matrix and the flat right-hand side for core `k`, whose left rank is `rank`."""
        matrix, (left, right), next_rank = self._matrices[0][k], self.sides(cores, k), cores[k].shape[2]
        (left, before), (right, after) = (
            _parted(left, matrix.left, rank),
            _parted(right, matrix.right, next_rank),
        )
        target = np.tensordot(before[:rank], self._targets[0][k], 1) @ after[:next_rank].T
        return LocalMatrix(left, matrix, right), -target.ravel()

    def sketched_residual(self, cores: Cores, k: int, core: np.ndarray) -> np.ndarray:
        """Return the residual for `core` at `k`: projected on its left, and sketched on its right."""
        left, right = self.sides(cores, k)
        rows = _advance(left[: len(core)], self._matrices[0][k], core, self._targets[0][k])
        return matmul(rows, right.T, self._workers)

    def residual_norm(self, cores: Cores, target: Cores) -> float:
        """Return ‖A x − b‖ for trains in the user's order. QR keeps the digits that squares would lose."""
        carried = np.array([[1.0, -1.0]])
        for matrix, core, own in zip(self._forward, cores, target, strict=True):
            width = matrix.right * core.shape[2] + own.shape[2]
            require_memory(64 * len(carried) * matrix.size * width, "measuring the residual", ADVICE)
            carried = Householder(_advance(carried, matrix, core, own)).r
        return frobenius(carried.sum(axis=1))

    def _extend(
        self, product: np.ndarray, matrix: MatrixCore, core: np.ndarray, target: np.ndarray
    ) -> np.ndarray:
        rows, basis = _advance(product, matrix, core, target), core.reshape(-1, core.shape[2])
        projected = matmul(basis.conj().T, rows[: len(basis)], self._workers)
        rows[: len(basis)] -= matmul(basis, projected, self._workers)
        width = tuning.Enrichment.least + core.shape[2] // tuning.Enrichment.growing
        mixing = self._rng.standard_normal((width, len(rows))) / math.sqrt(width)
        return np.concatenate([projected, matmul(mixing, rows, self._workers)])


def _advance(product: np.ndarray, matrix: MatrixCore, core: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Take in one more core, with a row for each row of `product` and each index of the mode."""
    own, other = _parted(product, matrix.left, len(core))
    rows = matrix.times(own, core)
    if not target.size:
        return rows
    return np.concatenate([rows, (other @ target.reshape(len(target), -1)).reshape(len(rows), -1)], axis=1)


def _parted(product: np.ndarray, matrix_rank: int, rank: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the part of a product that belongs to A x, and the part that belongs to b."""
    cut = matrix_rank * rank
    return product[:, :cut].reshape(-1, matrix_rank, rank), product[:, cut:]
