import numpy as np
import pytest
from sketchtt._kernels.entries import evaluate
from train.examples import TYPES, assert_close, dense, random_train


def run(cores, indices):
    out = np.full(indices.shape[1], np.nan, cores[0].dtype)
    evaluate(cores, indices, out)
    return out


@pytest.mark.parametrize("dtype", TYPES)
@pytest.mark.parametrize("count", [0, 1, 64, 131])
@pytest.mark.parametrize("ranks", [[], [1, 2], [4, 8, 3], [47, 16]])
def test_against_numpy(dtype, count, ranks):
    train = random_train((5,) * (len(ranks) + 1), ranks, dtype)
    indices = np.random.default_rng(0).integers(5, size=(train.ndim, count), dtype=np.intp)
    assert_close(run(train.cores, indices), dense(train)[tuple(indices)], train)


@pytest.mark.parametrize("dtype", TYPES)
@pytest.mark.parametrize("sign", [1, -1])
def test_products_that_leave_the_range_and_return(dtype, sign):
    train = random_train((3,) * 4, 3, dtype)
    train.cores[1][0] = 0
    factor = 2.0 ** (sign * (np.finfo(dtype).maxexp - 20))
    cores = [core * factor**power for core, power in zip(train.cores, (1, 1, -1, -1), strict=True)]
    indices = np.indices(train.shape, np.intp).reshape(4, -1)
    assert_close(run(cores, indices), dense(train).ravel(), train)


def test_results_out_of_range():
    cores = [np.reshape([1e300, 1e-300], (1, 2, 1))] * 2
    np.testing.assert_allclose(run(cores, np.array([[0, 0, 1], [0, 1, 1]], np.intp)), [np.inf, 1, 0])
