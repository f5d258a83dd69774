"""The matrix as one core sees it, between orthogonal cores."""

import math
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np

from sketchtt import tuning
from sketchtt.linalg.products import matmul


class Axis(NamedTuple):
    """A basis for one axis of a core, its inverse, and the diagonals in it of a stack of matrices."""

    basis: np.ndarray
    inverse: np.ndarray
    diagonals: np.ndarray

    @staticmethod
    def of(stack: np.ndarray, mean: np.ndarray, is_hermitian: bool) -> "Axis":
        """Take the eigenvectors of `mean`, or of a matrix near it."""
        if is_hermitian:
            basis = np.linalg.eigh(mean)[1]
            inverse = basis.conj().T
        else:
            noise = np.abs(mean).max() * np.random.default_rng(0).standard_normal(mean.shape)
            for size in tuning.LocalSolves.noise:
                basis = np.linalg.eig(mean + size * noise)[1]
                inverse = np.linalg.inv(basis)
                if np.abs(inverse).max() < tuning.LocalSolves.too_skew:
                    break
        return Axis(basis, inverse, ((inverse @ stack) * basis.T).sum(axis=-1))


class MatrixCore:
    """A core of the matrix, ready for many products."""

    def __init__(self, core: np.ndarray, is_hermitian: bool, workers: int) -> None:
        self.array, self.is_hermitian, self.workers = core, is_hermitian, workers
        self.left, self.size, _, self.right = core.shape
        self._mixing: Any = core.transpose(1, 3, 0, 2).reshape(self.size * self.right, -1)
        rules = tuning.LocalSolves
        if rules.sparse_entry * np.count_nonzero(core) + rules.sparse_row * len(self._mixing) < core.size:
            from scipy.sparse import csr_array

            self._mixing = csr_array(self._mixing)
        self._known: tuple[np.ndarray, Axis] | None = None

    def times(self, left: np.ndarray, core: np.ndarray) -> np.ndarray:
        """Multiply a `core`, and sum the left ranks of both against the last two axes of `left`.

        The result has a row for each row of `left` and index of the mode, and a column for each rank pair.
        """
        half = matmul(left.reshape(-1, len(core)), core.reshape(len(core), -1), self.workers)
        half = half.reshape(len(left), -1, core.shape[2])
        if isinstance(self._mixing, np.ndarray):
            return (self._mixing @ half).reshape(len(left) * self.size, -1)
        whole = self._mixing @ half.swapaxes(0, 1).reshape(half.shape[1], -1)
        return whole.reshape(len(whole), len(left), -1).swapaxes(0, 1).reshape(len(left) * self.size, -1)

    def axis(self, weights: np.ndarray) -> Axis:
        """Diagonalise a sum of its matrices. That is not done again if only its scale and trace change."""
        stack = self.array.transpose(0, 3, 1, 2)
        mean = np.tensordot(weights, stack, 2)
        mean.flat[:: self.size + 1] -= mean.diagonal().mean()
        direction = mean / (np.linalg.norm(mean) or 1)
        if self._known is None or abs(np.vdot(self._known[0], direction)) < 1 - 1e-13:
            self._known = direction, Axis.of(stack, mean, self.is_hermitian)
        return self._known[1]


class LocalMatrix:
    """The sum over α and β of ``left[:, α] ⊗ core[α, :, :, β] ⊗ right[:, β]``. It acts on flat cores.

    Both sides have more rows than columns. The square at the top is the matrix, and the rest is a sketch of
    what a product has outside the space of the cores.
    """

    def __init__(self, left: np.ndarray, core: MatrixCore, right: np.ndarray) -> None:
        self._tall = np.ascontiguousarray(left), np.ascontiguousarray(right)
        self._left, self._right = (side[: side.shape[2]] for side in self._tall)
        self._core, self.shape = core, (len(self._left), core.size, len(self._right))
        self.size = math.prod(self.shape)

    def times(self, rows: np.ndarray) -> np.ndarray:
        """Multiply a flat core, or each of several."""
        products = [self._product(self._left, self._right, core) for core in rows.reshape(-1, *self.shape)]
        return (products[0] if len(products) == 1 else np.array(products)).reshape(rows.shape)

    def image_norm(self, row: np.ndarray, shift: float) -> float:
        """Estimate ‖(A − shift) x‖ over all cells, for the train x that has this flat core."""
        core = row.reshape(self.shape)
        image = self._product(*self._tall, core)
        image[: len(core) * core.shape[1], : core.shape[2]] -= shift * core.reshape(-1, core.shape[2])
        return float(np.linalg.norm(image))

    def to_array(self) -> np.ndarray:
        """Return the dense matrix."""
        half = np.tensordot(self._left, self._core.array, (1, 0))
        whole = np.tensordot(half, self._right, (4, 1))
        return whole.transpose(0, 2, 4, 1, 3, 5).reshape(self.size, self.size)

    @cached_property
    def diagonal(self) -> np.ndarray:
        """The diagonal in the bases of `divided`."""
        left, middle, right = (axis.diagonals for axis in self._axes)
        if max(np.abs(axis.inverse).max() for axis in self._axes) > tuning.LocalSolves.skew:
            # Skew bases magnify the terms that they do not diagonalise, so only the Kronecker sum is kept.
            before, own, after = (part.mean(axis=-1) for part in (left, middle, right))
            inner = before @ middle.transpose(2, 0, 1) @ after
            parts = own @ after @ left, inner - 2 * inner.mean(), before @ own @ right
            return reduce(np.add.outer, parts).ravel()
        diagonal = (left.T @ middle.transpose(2, 0, 1) @ right).swapaxes(0, 1).ravel()
        return diagonal.real if self._core.is_hermitian else diagonal

    def divided(self, rows: np.ndarray, divisors: np.ndarray) -> np.ndarray:
        """Divide flat cores in a basis for each axis. With `diagonal`, that is Jacobi's preconditioner.

        The bases diagonalise the matrix as averaged over the other two axes. So this inverts a Kronecker sum,
        such as a Laplacian, or a Kronecker product exactly.
        """
        bases, inverses, _ = zip(*self._axes, strict=True)
        result = self._along_axes(bases, self._along_axes(inverses, rows) / divisors)
        return result if rows.dtype.kind == "c" else result.real

    def lowest_products(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the lowest entries of `diagonal`, and the flat cores whose Rayleigh quotients they are."""
        places = np.argpartition(self.diagonal, min(count, self.size) - 1)[:count]
        places = places[self.diagonal[places].argsort()]
        indices = np.unravel_index(places, self.shape)
        factors = [axis.basis[:, index] for axis, index in zip(self._axes, indices, strict=True)]
        return self.diagonal[places], np.einsum("am,im,cm->maic", *factors).reshape(len(places), -1)

    def lowest_columns(self, count: int) -> np.ndarray:
        """Return the distinct factors over the first two axes of the lowest such products, as columns."""
        places = self.diagonal.reshape(-1, self.shape[2]).min(axis=1).argsort()[:count]
        left, middle = (
            axis.basis[:, at] for axis, at in zip(self._axes, divmod(places, self.shape[1]), strict=False)
        )
        return (left[:, None] * middle).reshape(-1, len(places))

    def _product(self, left: np.ndarray, right: np.ndarray, core: np.ndarray) -> np.ndarray:
        return matmul(self._core.times(left, core), right.reshape(len(right), -1).T, self._core.workers)

    def _along_axes(self, matrices: tuple[np.ndarray, ...], rows: np.ndarray) -> np.ndarray:
        left, size, right = self.shape
        half = matrices[1] @ (matrices[0] @ rows.reshape(-1, left, size * right)).reshape(-1, size, right)
        return (half.reshape(-1, right) @ matrices[2].T).reshape(rows.shape)

    @cached_property
    def _axes(self) -> tuple[Axis, Axis, Axis]:
        core, left, right = self._core, self._left.swapaxes(0, 1), self._right.swapaxes(0, 1)
        before, after = (stack.diagonal(0, 1, 2).mean(axis=-1) for stack in (left, right))
        middle = core.array.diagonal(0, 1, 2).mean(axis=-1)
        return (
            Axis.of(left, np.tensordot(middle @ after, left, 1), core.is_hermitian),
            core.axis(np.outer(before, after)),
            Axis.of(right, np.tensordot(before @ middle, right, 1), core.is_hermitian),
        )
