"""Random trains, and their expansion by plain NumPy."""

from functools import reduce

import numpy as np
from hypothesis import strategies as st

from sketchtt.train import TensorTrain

TYPES = ["float64", "complex128", "float32", "complex64"]

shapes = st.lists(st.integers(1, 5), min_size=1, max_size=5).map(tuple)


def random_train(shape, rank, dtype="float64", seed=0, decay=1.0):
    rng = np.random.default_rng(seed)
    ranks = [1, *np.broadcast_to(rank, len(shape) - 1), 1]
    cores = []
    for k, size in enumerate(shape):
        real, imaginary = rng.standard_normal((2, ranks[k], size, ranks[k + 1])) * decay ** np.arange(
            ranks[k + 1]
        )
        cores.append((real + 1j * imaginary if np.dtype(dtype).kind == "c" else real).astype(dtype))
    return TensorTrain(cores)


@st.composite
def trains(draw, shape=None, types=TYPES):
    shape = draw(shapes) if shape is None else shape
    ranks = [draw(st.integers(1, 5)) for _ in shape[1:]]
    return random_train(shape, ranks, draw(st.sampled_from(types)), draw(st.integers(0, 999)))


pairs = shapes.flatmap(lambda shape: st.tuples(trains(shape), trains(shape)))


def dense(train):
    return reduce(lambda left, right: np.tensordot(left, right, 1), train.cores)[0, ..., 0]


def assert_close(actual, expected, *operands):
    """Compare with a tolerance that suits the precision and the size of the operands."""
    actual = dense(actual) if isinstance(actual, TensorTrain) else actual
    assert np.shape(actual) == np.shape(expected)
    eps = max(np.finfo(train.dtype).eps for train in operands)
    scale = max(np.abs(values).max(initial=1) for values in [expected, *map(dense, operands)])
    np.testing.assert_allclose(actual, expected, rtol=0, atol=500 * eps * scale)
