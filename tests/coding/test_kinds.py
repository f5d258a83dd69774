"""Each kind of data gets the kind of tile that suits it, and no more work than that takes."""

from collections import Counter

import numpy as np
import pytest
from stt.samples import field, low_rank
from tensors import random_train

import sketchtt as st
from sketchtt.coding import prediction, train_encoder
from sketchtt.engine import encode

SHAPE = (40, 50, 60)


@pytest.fixture
def calls(monkeypatch):
    """Counts the searches for a train, the predictions of a whole tile, and the encodings of all the data."""
    counts = Counter()

    def count(module, name):
        function = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *a, **k: (counts.update([name]), function(*a, **k))[1])

    count(train_encoder, "fit_train")
    count(prediction, "predict")
    count(encode, "encode_tiles")
    return counts


def edges():
    return np.sign(field(SHAPE, 1.5)) + 0.1 * field(SHAPE, 2, 1)


def noisy_train():
    x = random_train(SHAPE, 4).to_array()
    return x / x.std() + 0.002 * field(SHAPE, 0)


def with_land(x):
    return np.where(field(x.shape[1:], seed=1) > 0.5, np.nan, x)


WITHOUT_RANK = {
    "edges": edges,
    "edges and land": lambda: with_land(edges()),
    "noise": lambda: field(SHAPE, 0),
    "a rough map": lambda: field((200, 300), 0.7),
    "a walk": lambda: field((100_000,), 0).cumsum(),
}
OF_LOW_RANK = {
    "a train": noisy_train,
    "a train and land": lambda: with_land(noisy_train()),
    "a matrix": lambda: low_rank((200, 300), 6),
    "many axes": lambda: random_train((7,) * 6, 3).to_array(),
}


@pytest.mark.parametrize("name", WITHOUT_RANK)
def test_data_without_a_low_rank_is_predicted_once_and_gets_no_train(calls, name):
    x = WITHOUT_RANK[name]()
    st.compress(x, max_error=0.01, missing=np.nan)
    assert calls == {"encode_tiles": 1, "predict": 1}


@pytest.mark.parametrize("goal", ["max_error", "rmse"])
@pytest.mark.parametrize("name", OF_LOW_RANK)
def test_data_of_low_rank_gets_a_train_and_is_not_predicted(calls, name, goal):
    x = OF_LOW_RANK[name]()
    arguments = {goal: 0.01 * np.nanstd(x), "missing": np.nan}
    usual = st.compress(x, **arguments).nbytes
    assert calls["fit_train"] and not calls["predict"]
    calls.clear()
    assert st.compress(x, **arguments, effort="fast").nbytes > 3 * usual
    assert not calls["fit_train"]


@pytest.mark.parametrize("make", [edges, noisy_train])
def test_the_best_effort_tries_both_kinds(calls, make):
    best = st.compress(make(), max_error=0.01, effort="best").nbytes
    assert calls["fit_train"] and calls["predict"]
    assert best <= 1.02 * st.compress(make(), max_error=0.01).nbytes


def test_sharp_edges_cost_far_less_than_their_jumps_would_in_every_cell():
    assert st.compress(edges(), max_error=0.01).nbytes < 1.5 / 8 * np.prod(SHAPE)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_cells_that_were_rounded_beyond_the_bound_come_back_exactly_for_fewer_bytes(dtype):
    x = (280 + 3 * field((150, 200), 1)).astype(dtype)
    rounded = st.compress(np.rint(8 * x) / 8, max_error=0.005)
    assert rounded.max_error == 0 and rounded.nbytes < 0.6 * st.compress(x, max_error=0.005).nbytes


@pytest.mark.parametrize(
    "make",
    [
        lambda: np.where(field(SHAPE, 2) > 1, 3 + field(SHAPE, 1, 1), 1.37),
        lambda: np.maximum(field(SHAPE, 1.2) + 0.3, 0) ** 3,
    ],
    ids=["a plateau", "drizzle"],
)
def test_steering_keeps_the_mean_in_one_prediction(calls, make):
    x = make()
    y = st.compress(x, max_error=0.5, effort="fast").to_array()
    assert calls["predict"] == 1 and abs((y - x).mean()) < 0.005 and not y[x == 0].any()


@pytest.mark.parametrize("effort", ["fast", "default"])
@pytest.mark.parametrize("ratio", [5, 20, 100])
@pytest.mark.parametrize("make", [lambda: field(SHAPE, 1), lambda: with_land(field(SHAPE, 1.2))])
def test_a_ratio_takes_three_encodings_at_most(calls, make, ratio, effort):
    c = st.compress(make().astype("f4"), ratio=ratio, missing=np.nan, effort=effort)
    assert calls["encode_tiles"] <= 3 and ratio <= c.ratio < 1.1 * ratio
