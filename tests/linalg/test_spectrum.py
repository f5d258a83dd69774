"""Every way to a spectrum gives the leading part of the SVD."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from tensors import normal

from sketchtt.linalg.matrices import as_matrix
from sketchtt.linalg.subspace import find_spectrum, krylov_spectrum
from sketchtt.linalg.truncation import Budget

RANK = 4


def falling(shape, rng):
    """Return a complex matrix whose singular values halve, and those values."""
    left, right = (np.linalg.qr(normal(rng, (side, min(shape)), True))[0] for side in shape)
    values = 0.5 ** np.arange(min(shape))
    return left * values @ right.conj().T, values


def assert_leading(spectrum, array, values):
    basis = spectrum.left_basis(RANK)
    assert_allclose(spectrum.energies[:RANK], values[:RANK] ** 2, rtol=1e-3)
    assert_allclose(np.linalg.norm(basis.conj().T @ array, axis=1), values[:RANK], rtol=1e-3)


# A full eigensolver, iteration on the Gram matrix, and iteration on the data.
@pytest.mark.parametrize("shape", [(20, 50), (50, 20), (90, 120), (120, 90), (150, 150), (200, 150)])
@pytest.mark.parametrize("transposed", [False, True])
def test_the_vectors_of_either_side(shape, transposed):
    rng = np.random.default_rng(0)
    array, values = falling(shape, rng)
    matrix = as_matrix(array, 1)
    spectrum = find_spectrum(matrix, Budget((RANK,), matrix.energy), rng, transposed=transposed)
    assert_leading(spectrum, array.T if transposed else array, values)
    assert spectrum.tail(RANK) == pytest.approx(np.sum(values[RANK:] ** 2), rel=1e-2)


@pytest.mark.parametrize("side", [20, 150])
def test_a_large_negative_value_of_an_estimate_is_passed_over(side):
    rng = np.random.default_rng(0)
    array, values = falling((side, side), rng)
    last = np.linalg.svd(array)[0][:, -1:]
    estimate = array @ array.conj().T - 5 * last @ last.conj().T
    assert_leading(krylov_spectrum(as_matrix(array, 1), estimate.__matmul__, 8, 5, rng), array, values)
