"""A matrix M with few rows, reduced in one read to a square that has the same left singular vectors."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from sketchtt.linalg.eigen import eigenspectrum
from sketchtt.linalg.products import gram_and_energy
from sketchtt.linalg.qr import triangle_and_energy, triangular_factor
from sketchtt.linalg.spectrum import Spectrum, columns_of
from sketchtt.linalg.svd import left_singular_pairs


@dataclass(frozen=True)
class Gram:
    """``M @ Mᴴ``. It is the quicker form, but holds only half the digits of small singular values."""

    square: np.ndarray

    def plus(self, other: Self) -> "Gram":
        """Return the form of the two matrices side by side."""
        return Gram(self.square + other.square)

    def scaled(self, factor: float) -> "Gram":
        """Return the form of ``factor * M``."""
        return Gram(self.square * factor**2) if factor != 1 else self

    def reordered(self, rows: np.ndarray) -> "Gram":
        """Return the form of ``M[rows]``."""
        return Gram(self.square[np.ix_(rows, rows)])

    def projected(self, basis: np.ndarray, is_fastest: bool) -> "Gram":
        """Return the form of M once the slowest or the fastest index of its rows is projected on `basis`."""
        half = _projected_rows(self.square, basis, is_fastest)
        return Gram(_projected_rows(half.conj().T, basis, is_fastest))

    def spectrum(self, rows: int, is_fastest: bool, in_single: bool, workers: int) -> Spectrum:
        """Return the spectrum of the unfolding of M that has only that index as its `rows`."""
        gram, folds = self.square, len(self.square) // rows
        if folds > 1 and is_fastest:
            gram = gram.reshape(folds, rows, folds, rows).trace(axis1=0, axis2=2)
        elif folds > 1:
            gram = gram.reshape(rows, folds, rows, folds).trace(axis1=1, axis2=3)
        return eigenspectrum(gram, in_single, workers)


@dataclass(frozen=True)
class Factor:
    """A matrix F with ``F @ Fᴴ = M @ Mᴴ``, from the QR factorisation of Mᵀ. It is accurate to rounding.

    Its methods are those of `Gram`.
    """

    square: np.ndarray

    def plus(self, other: Self) -> "Factor":
        return Factor(triangular_factor(np.concatenate([self.square.T, other.square.T])).T)

    def scaled(self, factor: float) -> "Factor":
        return Factor(self.square * factor)

    def reordered(self, rows: np.ndarray) -> "Factor":
        return Factor(self.square[rows])

    def projected(self, basis: np.ndarray, is_fastest: bool) -> "Factor":
        return Factor(_projected_rows(self.square, basis, is_fastest))

    def spectrum(self, rows: int, is_fastest: bool, in_single: bool, workers: int) -> Spectrum:
        cube = (
            self.square.reshape(-1, rows, self.square.shape[1]).swapaxes(0, 1) if is_fastest else self.square
        )
        folded = cube.reshape(rows, -1)
        values, vectors = left_singular_pairs(
            triangular_factor(folded.T).T if folded.size > rows**2 else folded
        )
        return Spectrum(values**2, columns_of(vectors))


ShortSide = Gram | Factor


def short_side_of(data: np.ndarray, scale: float, dtype: np.dtype | None, workers: int) -> tuple[Any, float]:
    """Return the `Gram` form of ``scale * data`` in `dtype`, or else its `Factor`; and its squared norm."""
    if dtype is None:
        triangle, energy = triangle_and_energy(data, scale, workers)
        return Factor(triangle.T), energy
    gram, energy = gram_and_energy(data, scale, dtype, workers)
    return Gram(gram), energy


def _projected_rows(matrix: np.ndarray, basis: np.ndarray, is_fastest: bool) -> np.ndarray:
    columns = matrix.shape[1]
    slices = matrix.reshape((-1, len(basis), columns) if is_fastest else (len(basis), -1))
    return (basis.conj().T @ slices).reshape(-1, columns)
