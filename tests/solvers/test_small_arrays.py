"""The route for small arrays at fixed ranks, and the cases that it hands on."""

import numpy as np
import pytest
from kernels.operands import CELL_TYPES, LAYOUTS
from tensors import assert_honest, best_error, field, low_rank

import sketchtt as st
from sketchtt.solvers.svd import small


@pytest.fixture
def handed_on(monkeypatch):
    """A list that receives an entry whenever the general route takes over."""
    calls, general = [], small.meet_target
    monkeypatch.setattr(small, "meet_target", lambda *arguments: calls.append(1) or general(*arguments))
    return calls


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    ("shape", "rank"), [((40, 30), 5), ((300, 6, 5), 4), ((3, 4, 50, 1, 7), 5), ((70, 80, 90), 2)]
)
def test_it_is_tt_svd_in_every_layout(handed_on, shape, rank, layout):
    x = field(shape)
    fit = st.decompose(LAYOUTS[layout](x), rank)
    assert fit.reason.startswith("The array is small") and not handed_on
    assert assert_honest(fit, x) == pytest.approx(best_error(x, fit.train.ranks), rel=1e-5)


@pytest.mark.parametrize("cell", [*CELL_TYPES, "int64", "bool", "float16"])
def test_every_real_type(handed_on, cell):
    x = np.abs(20 * low_rank((12, 13, 14), 2, 0.3)).round().astype(cell)
    fit = st.decompose(x, 3)
    assert not handed_on
    assert fit.train.dtype == (np.float32 if cell in ("float32", "float16") else float)
    assert assert_honest(fit, x) == pytest.approx(best_error(x.astype(float), fit.train.ranks), rel=1e-4)


@pytest.mark.parametrize("noise", [0, 1e-13, 1e-10, 1e-8, 1e-6, 1e-4])
@pytest.mark.parametrize("rank", [3, 5])
def test_errors_below_the_reach_of_gram_matrices(noise, rank):
    shape = (20, 21, 22)
    x = low_rank(shape, 2) + 1e-7 * low_rank(shape, 1, seed=5) + noise * low_rank(shape, 9, 1.0, seed=7)
    fit = st.decompose(x, rank, rng=0)
    assert assert_honest(fit, x) <= 1.02 * best_error(x, fit.train.ranks) + 2e-14


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_data_that_needs_scaling_is_handed_on(handed_on, scale):
    x = field((10, 11, 12))
    assert st.decompose(scale * x, 3, rng=0).error == pytest.approx(best_error(x, (1, 3, 3, 1)), rel=1e-3)
    assert handed_on
