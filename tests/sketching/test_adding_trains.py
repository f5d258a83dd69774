import numpy as np
import pytest
from sketching.definitions import assert_holds, snapshot
from tensors import random_train

import sketchtt as st


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("shape", [(9,), (20, 30), (12, 3, 14, 2, 5), (12, None, 9), (None, 3, 8, 9)])
@pytest.mark.parametrize("size", [{"sketch_size": 50}, {"rank": 2}])
def test_trains_add_as_their_cells_do(shape, size, is_complex):
    sketch, expected = (
        st.Sketch(shape, rng=0, **size),
        np.zeros([n or 41 for n in shape], complex if is_complex else float),
    )
    for seed, corner in enumerate([[1] * len(shape), [0] * len(shape)]):
        train = random_train(np.subtract(expected.shape, 1 + seed).clip(1), 3, seed, is_complex and seed == 1)
        sketch.add(train, offset=corner)
        expected[tuple(map(slice, corner, np.add(corner, train.shape)))] += train.to_array()
    assert_holds(sketch, expected)


@pytest.mark.parametrize("scale", [1e-250, 1.0, 1e250])
def test_trains_and_arrays_mix_at_any_scale_and_follow_one_another(scale):
    train = random_train((8, 9, 5), 2)
    cells = train.to_array()
    sketch = st.Sketch((8, 9, None), 40, rng=0).add(train * scale).add(cells * scale).add(train * 0)
    assert_holds(sketch.add(train * scale), np.concatenate([cells, cells, 0 * cells, cells], axis=2), scale)


def test_a_train_too_large_to_expand_is_recovered():
    train = random_train((3000,) * 3, 2).astype(np.float32)
    fit = st.decompose(st.Sketch(train.shape, rank=2, rng=0).add(train), 2, rng=0)
    assert fit.train.dtype == np.float32
    assert (fit.train - train).norm() < 1e-5 * train.norm()


def test_a_train_that_is_refused_changes_nothing():
    sketch = st.Sketch((8, 9, 5), 40, rng=0).add(np.ones((8, 9, 5)))
    before = snapshot(sketch)
    with pytest.raises(ValueError, match="beyond the size 5"):
        sketch.add(random_train((8, 9, 6), 2))
    with pytest.raises(OverflowError, match="range of float64"):
        sketch.add(st.TensorTrain([core * 1e200 for core in random_train((8, 9, 5), 2).cores]))
    assert snapshot(sketch) == before
