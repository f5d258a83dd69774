"""The two eigensolvers for a few leading vectors: step by step, and in one kernel for small matrices."""

import numpy as np
import pytest
from kernels.conftest import build  # noqa: F401
from numpy.testing import assert_allclose

from sketchtt.linalg.eigen import eigenspectrum

SPECTRA = {
    "falling": lambda n: 0.5 ** np.arange(n),
    "even": lambda n: np.linspace(2, 1, n),
    "all equal": np.ones,
    "in pairs": lambda n: 0.7 ** (np.arange(n) // 2),
    "rank two": lambda n: 1.0 * (np.arange(n) < 2),
    "huge": lambda n: 1e25 / np.arange(1, n + 1),
    "tiny": lambda n: 1e-25 / np.arange(1, n + 1),
    "zero": np.zeros,
}


def problems(name):
    """Yield a matrix, its eigenvalues and a number of vectors; each matrix is first diagonal, then not."""
    rng = np.random.default_rng(0)
    for side, count in [
        (1, 1),
        (2, 1),
        (2, 2),
        (7, 3),
        (8, 8),
        (15, 4),
        (16, 9),
        (61, 5),
        (61, 60),
        (130, 70),
    ]:
        values = SPECTRA[name](side)
        for rotation in (np.eye(side)[::-1], np.linalg.qr(rng.standard_normal((side, side)))[0]):
            yield rotation * values @ rotation.T, values, count


def assert_leading(gram, values, vectors):
    count = vectors.shape[1]
    assert_allclose(vectors.T @ vectors, np.eye(count), rtol=0, atol=1e-12)
    assert_allclose(gram @ vectors, vectors * values[:count], rtol=0, atol=1e-12 * values.sum())


@pytest.mark.parametrize("name", SPECTRA)
def test_all_values_and_then_some_vectors(build, name):  # noqa: F811
    for gram, values, count in problems(name):
        found = eigenspectrum(gram)
        assert_allclose(found.energies, values, rtol=0, atol=1e-14 * values.sum())
        assert_leading(gram, values, found.left_basis(count))


@pytest.mark.parametrize("name", SPECTRA)
def test_in_single_precision_the_vectors_still_have_unit_length(build, name):  # noqa: F811
    for gram, values, count in problems(name):
        found = eigenspectrum(gram, in_single=True, workers=2)
        vectors = found.left_basis(count)
        assert_allclose(found.energies, values, rtol=0, atol=1e-6 * values.sum())
        assert_allclose(gram @ vectors, vectors * values[:count], rtol=0, atol=1e-6 * values.sum())
        assert_allclose(vectors.T @ vectors, np.eye(count), rtol=0, atol=1e-5)
        assert_allclose(np.linalg.norm(vectors, axis=0), 1, rtol=0, atol=1e-14)


def test_inverse_iteration_reports_a_value_that_is_none(build):  # noqa: F811
    bands = np.zeros((2, build.padded_side(2)))
    reduced = build.Tridiagonal(np.diag([3.0, 1.0]), False, bands)
    assert reduced.find_vectors(np.array([0.75]), np.zeros_like(bands[:1])) < 1e-15
    assert reduced.find_vectors(np.array([0.6]), np.zeros_like(bands[:1])) > 0.1


@pytest.mark.parametrize("name", SPECTRA)
def test_the_kernel_finds_the_leading_pairs_and_the_rest(build, name):  # noqa: F811
    for gram, values, count in problems(name):
        vectors, energies = np.empty((len(gram), count)), np.empty(count)
        found = build.leading_eigenpairs(gram, vectors, energies)
        expected = *values[:count], values[count:].sum(), values[count:].max(initial=0), 0
        assert_allclose([*energies, *found], expected, rtol=0, atol=1e-14 * values.sum())
        assert_leading(gram, values, vectors)
