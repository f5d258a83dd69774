"""The Fourier identities of the paper. Here the last index runs fastest, so its products are mirrored."""

from functools import reduce
from importlib.util import find_spec

import numpy as np
import pytest
from sketching.definitions import assert_close, gaussian, tables_of

import sketchtt as st
from sketchtt.sketching import transforms
from sketchtt.sketching.chains import Chains

# Short and long modes take different paths.
SHAPE, RANKS = (3, 17, 4, 2), (1, 2, 3, 2, 1)


@pytest.fixture(autouse=True, params=["fftw", "scipy"])
def backend(request, monkeypatch):
    # Importing the package, as importorskip would, takes seconds where Dask is installed.
    if request.param == "fftw" and not find_spec("pyfftw"):
        pytest.skip("pyFFTW is absent")
    monkeypatch.setenv("SKETCHTT_FFT", request.param)
    assert transforms.backend() == request.param


@pytest.fixture(params=[1, 2, 13, 15, 16])
def operator(request):
    return st.TensorSketch(SHAPE, request.param, rng=0, hashes="independent")


@pytest.fixture(params=[float, complex])
def cores(request):
    rng = np.random.default_rng(0)
    return [gaussian(rng, (RANKS[k], n, RANKS[k + 1]), request.param) for k, n in enumerate(SHAPE)]


def explicit(factors):
    return st.TensorSketch.from_factors(factors).to_matrix()


def interfaces(cores, k):
    """Return the matrix of the cores before `k`, and the transposed matrix of those after it."""
    left = reduce(lambda a, b: np.tensordot(a, b, 1), cores[:k], np.ones((1, 1)))
    right = reduce(lambda a, b: np.tensordot(b, a, 1), cores[:k:-1], np.ones((1, 1)))
    return left.reshape(-1, left.shape[-1]), right.reshape(len(right), -1).T


@pytest.mark.parametrize("order", [2, 4], ids=["lemma 1", "corollary 1"])
def test_the_matrix_is_a_face_splitting_product_of_count_sketches(operator, order):
    factors = operator.factors[:order]
    spectra = [np.fft.fft(factor.to_matrix(), axis=0) for factor in factors]
    rows = [reduce(np.kron, rows) for rows in zip(*spectra, strict=True)]
    assert_close(np.fft.ifft(rows, axis=0), explicit(factors))
    identities = [np.eye(length) for length in SHAPE[:order]]
    assert_close(st.TensorSketch.from_factors(factors).apply_kron(identities), explicit(factors))


def test_corollary_2_sketches_kronecker_products(operator, cores):
    matrices = [cores[0][0].real, *(core[0] for core in cores[1:])]
    for factors in (matrices, [matrix[:, 0] for matrix in matrices], [matrices[0][:, 0], *matrices[1:]]):
        product = reduce(np.kron, [factor.reshape(len(factor), -1) for factor in factors])
        expected = operator.to_matrix() @ product
        assert_close(operator.apply_kron(factors), expected[:, 0] if factors[1].ndim == 1 else expected)


def test_theorem_1_sketches_each_design_matrix(operator, cores):
    for k in range(len(cores)):
        others = explicit(operator.factors[:k] + operator.factors[k + 1 :])
        assert_close(operator.apply_design(st.TensorTrain(cores), k), others @ np.kron(*interfaces(cores, k)))


def test_theorem_2_gives_the_chains_from_slicewise_products(operator, cores):
    is_complex = np.iscomplexobj(cores[0])
    chains = Chains(
        tables_of(operator), operator.shape[0], np.dtype(complex if is_complex else float), workers=1
    )
    fourier = np.fft.fft if is_complex else np.fft.rfft
    for k in (2, 1):
        left, right = interfaces(cores, k)
        assert_close(chains.left(cores, k), fourier((explicit(operator.factors[:k]) @ left).T))
        assert_close(chains.right(cores, k), fourier((explicit(operator.factors[k + 1 :]) @ right).T))
    train = st.TensorTrain(cores)
    assert_close(operator @ train, operator.to_matrix() @ train.to_array().ravel())


def test_spectral_coordinates_keep_inner_products(operator, cores):
    chains = Chains(tables_of(operator), operator.shape[0], cores[0].dtype, workers=1)
    sides = chains.left(cores, 2), chains.right(cores, 2)
    design = chains.product(*sides)
    spectral = chains.spectral(design, design.dtype)
    assert_close(spectral @ spectral.conj().T, design @ design.conj().T)


def test_batches_on_several_threads_give_the_same_sketch():
    rng = np.random.default_rng(1)
    cores = [gaussian(rng, shape) for shape in [(1, 20, 9), (9, 20, 8), (8, 20, 1)]]
    operator, train = st.TensorSketch((20, 20, 20), 2048, rng=0), st.TensorTrain(cores)
    chains = Chains(tables_of(operator), 2048, np.dtype(float), workers=3)
    assert_close(chains.whole(cores), operator @ train.to_array())
    expected = st.TensorSketch.from_factors(operator.factors[::2]) @ np.kron(*interfaces(cores, 1))
    assert_close(chains.product(chains.left(cores, 1), chains.right(cores, 1)).T, expected)
