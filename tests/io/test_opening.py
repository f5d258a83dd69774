"""The one way in."""

import numpy as np

import sketchtt as st
from sketchtt.io import opening


def test_a_plain_array_takes_the_quick_way_though_callers_name_every_option(monkeypatch):
    monkeypatch.setattr(opening, "read_variable", None)
    assert st.decompose(np.ones((2, 3)), 1).train.shape == (2, 3)
