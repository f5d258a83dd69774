import numpy as np
import pytest
from train.examples import random_train

from sketchtt._kernels import leverage
from sketchtt.train.cores import merge_cores

SHAPE = (3, 1, 5, 4)


@pytest.fixture(params=["float64", "complex128"])
def cores(request):
    train = random_train(SHAPE, [2, 2, 3], request.param, decay=0.5)
    return (train / train.norm()).orthogonalize(0).cores


def leverages(cores, first):
    return np.mean(np.abs(merge_cores(cores[first:])[..., 0]) ** 2, axis=0)


def test_scores(cores):
    cells = np.indices(SHAPE).reshape(4, -1)
    scores = np.zeros((5, cells.shape[1]))
    leverage.score(cores, cells, scores, np.empty((cells.shape[1] + 1, 3), cores[0].dtype))
    for first in range(4):
        plain = leverages(cores, first)
        np.testing.assert_allclose(np.exp(scores[first]), np.resize(plain * len(plain), cells.shape[1]))


@pytest.mark.parametrize("first", range(4))
def test_draws_follow_the_leverages_and_leave_the_other_indices(cores, first):
    count, rng = 40000, np.random.default_rng(0)
    cells, vectors = np.full((4, count), -1, np.intp), np.empty((count + 1, 3), cores[0].dtype)
    leverage.draw(cores, np.full(count, first, np.intp), rng.random((5, count)), cells, vectors)
    expected = count * leverages(cores, first)
    seen = np.bincount(np.ravel_multi_index(cells[first:], SHAPE[first:]), minlength=len(expected))
    assert (np.abs(seen - expected) < 4 * np.sqrt(expected) + 2).all() and (cells[:first] == -1).all()


def test_a_train_of_zeros_gives_cells_in_range():
    cells, vectors = np.empty((2, 9), np.intp), np.empty((10, 1))
    leverage.draw([np.zeros((1, 4, 1))] * 2, np.zeros(9, np.intp), np.full((3, 9), 0.5), cells, vectors)
    assert ((cells >= 0) & (cells < 4)).all()
