"""Sketches in single precision are used only where the error hides their rounding."""

import numpy as np
import pytest
from tensors import assert_honest, best_error, low_rank

import sketchtt as st
from sketchtt.sources.dense.array import ArraySource

SHAPE = (70, 80, 90)


@pytest.fixture
def sketch_types(monkeypatch):
    """A list that receives the type of each sketch that is taken of an array."""
    types, sketch = [], ArraySource.sketch

    def spy(*arguments, **options):
        matrices = sketch(*arguments, **options)
        types.append(matrices[0].dtype.name)
        return matrices

    monkeypatch.setattr(ArraySource, "sketch", spy)
    return types


@pytest.mark.parametrize("scale", [1, 1e-60, 1e60])
@pytest.mark.parametrize(("noise", "dtype"), [(0.1, "float32"), (1e-3, "float32"), (1e-7, "float64")])
def test_two_passes_judge_by_a_sample(sketch_types, noise, dtype, scale):
    x = low_rank(SHAPE, 3, noise)
    fit = st.decompose(scale * x, 3, method="two-pass", rng=0)
    assert sketch_types == [dtype]
    assert assert_honest(fit, scale * x) <= 1.01 * best_error(x, fit.train.ranks)


def test_a_sample_that_misleads_costs_a_second_sketch(sketch_types, monkeypatch):
    monkeypatch.setattr(ArraySource, "sampled_energies", lambda *_: np.full(48, 1 / 48))
    x = low_rank(SHAPE, 3, 1e-10)
    fit = st.decompose(x, 3, method="two-pass", rng=0)
    assert sketch_types == ["float32", "float64"]
    assert assert_honest(fit, x) <= 1.01 * best_error(x, fit.train.ranks)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize(("noise", "bits"), [(0.1, 32), (1e-9, 64)])
def test_sketched_sweeps_follow_the_error(sketch_types, noise, bits, is_complex):
    x = low_rank(SHAPE, 3, noise, is_complex=is_complex)
    fit = st.decompose(x, 3, method="tt-ts", rng=0)
    assert sketch_types[-1] == (f"complex{2 * bits}" if is_complex else f"float{bits}")
    assert assert_honest(fit, x) <= 1.03 * best_error(x, fit.train.ranks)
