"""TensorSketch of a product of factors: the convolution of their CountSketches, by Fourier transforms."""

from collections.abc import Callable, Sequence

import numpy as np

from sketchtt.sketching.chains import Chains
from sketchtt.sketching.hashes import Tables
from sketchtt.sketching.operators.factors import Scaled, normalize_columns
from sketchtt.sketching.operators.mode_products import sketched_columns

# Applies a ufunc to the pairs of rows that a product combines. A row stands for a column of a factor.
Pairing = Callable[[np.ufunc, np.ndarray, np.ndarray], np.ndarray]


def all_pairs(ufunc: np.ufunc, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Pair each row with every row, as a Kronecker product does."""
    return ufunc(first[:, None], second, order="C").reshape(-1, *second.shape[1:])


def matching_pairs(ufunc: np.ufunc, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Pair the rows of equal number, as a Khatri–Rao product does."""
    return ufunc(first, second, order="C")


def convolve(
    tables: Sequence[Tables], size: int, dtype: np.dtype, pair: Pairing, factors: Sequence[Scaled]
) -> Scaled:
    """Return the sketch of the product of `factors` that `pair` describes."""
    chains = Chains(tables, size, np.promote_types(dtype, float), workers=1)
    ones = product = chains.left([], 0)
    exponents = np.zeros(1, np.int64)
    for mode_tables, (factor, own) in zip(tables, factors, strict=True):
        # Powers of two are kept apart, so that no partial product leaves the range.
        columns, carried = normalize_columns(product.T)
        spectrum = chains.spectrum(sketched_columns(mode_tables, size, factor).T)
        product = pair(np.multiply, columns.T, spectrum)
        exponents = pair(np.add, exponents + carried, own)
    return chains.product(product, ones).T, exponents
