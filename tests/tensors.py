"""Small tensors and plain NumPy references for the tests of decompose."""

import numpy as np

import sketchtt as st

METHODS = ["auto", "tt-svd", "two-pass", "one-pass", "tt-als", "tt-ts", "tt-random"]
SWEEPING = ["tt-als", "tt-ts", "tt-random", "one-pass"]


def normal(rng, shape, is_complex=False):
    return rng.standard_normal(shape) + (1j * rng.standard_normal(shape) if is_complex else 0)


def random_train(shape, rank, seed=0, is_complex=False):
    rng = np.random.default_rng(seed)
    ranks = [1, *[rank] * (len(shape) - 1), 1]
    return st.TensorTrain([normal(rng, (ranks[k], n, ranks[k + 1]), is_complex) for k, n in enumerate(shape)])


def low_rank(shape, rank, noise=0.0, seed=0, is_complex=False):
    """A train of unit mean square, plus `noise` times Gaussian noise."""
    x = random_train(shape, rank, seed, is_complex).to_array()
    x /= np.sqrt(np.mean(np.abs(x) ** 2))
    return x + noise * normal(np.random.default_rng(seed + 1), shape, is_complex)


def field(shape, seed=0, slope=1.2):
    """A random field whose spectrum falls as a power law, like that of a natural scene."""
    frequencies = np.meshgrid(*map(np.fft.fftfreq, shape), indexing="ij", sparse=True)
    weight = (sum(f**2 for f in frequencies) + max(shape) ** -2.0) ** (-slope)
    return np.fft.ifftn(weight * normal(np.random.default_rng(seed), shape, True)).real.copy()


def true_error(x, train):
    x = np.asarray(x, complex)
    return np.linalg.norm(x - train.astype(complex).to_array()) / (np.linalg.norm(x) or 1)


def svd_train(x, ranks=None, tol=None):
    """TT-SVD by its definition."""
    cores, rest, left = [], np.asarray(x), 1
    share = tol and (tol * np.linalg.norm(x)) ** 2 / (x.ndim - 1)
    for k, n in enumerate(x.shape[:-1]):
        u, s, vh = np.linalg.svd(rest.reshape(left * n, -1), full_matrices=False)
        rank = ranks[k + 1] if tol is None else max(1, int(np.sum(np.cumsum(s[::-1] ** 2) > share)))
        cores.append(u[:, :rank].reshape(left, n, -1))
        rest, left = s[:rank, None] * vh[:rank], cores[-1].shape[2]
    return st.TensorTrain([*cores, rest.reshape(left, -1, 1)])


def best_error(x, ranks):
    return true_error(x, svd_train(x, ranks))


def as_sparse(x):
    coords = np.array(np.nonzero(x))
    return st.SparseTensor(coords, x[tuple(coords)], x.shape)


def assert_honest(fit, x):
    """The reported error is within 1% of the truth if it claims to be exact, and within 10% if not."""
    error = true_error(x, fit.train)
    rounding = 50 * np.finfo(fit.train.dtype).eps
    assert abs(fit.error - error) <= (0.1 if fit.error_is_estimate else 0.01) * error + rounding
    return error


class Counted:
    """A lazy array that counts the cells read."""

    def __init__(self, array, chunks=None):
        self._array, self.shape, self.dtype, self.chunks = array, array.shape, array.dtype, chunks
        self.cells = self.largest = 0

    def __getitem__(self, key):
        block = self._array[key].copy()
        self.cells += block.size
        self.largest = max(self.largest, block.nbytes)
        return block
