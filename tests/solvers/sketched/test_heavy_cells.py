"""Finding cells in a sketch."""

from types import SimpleNamespace

import numpy as np
import pytest

from sketchtt.sketching.grouping import each_mode
from sketchtt.sketching.scheme import Sizes
from sketchtt.solvers.sketched.heavy_cells import peel
from sketchtt.sources.dense.array import ArraySource


def peeled(x):
    """Return the cells that are found, as an array in the units of `x`, and the sketches of the rest."""
    source = ArraySource(x)
    scheme = Sizes(each_mode(x.shape), 2048, 512).draw(np.random.default_rng(0), "contiguous")
    sketches = source.sketch(scheme.grouping, scheme.hashings)
    cells, rest = peel(sketches, scheme.hashings, 4, SimpleNamespace(rng=np.random.default_rng(0), workers=1))
    found = cells.to_array() * 2.0**source.units.exponent
    return found, rest


def scattered(shape, count):
    rng, x = np.random.default_rng(1), np.zeros(shape)
    x.flat[rng.choice(x.size, count, replace=False)] = rng.choice([-1, 1], count) * rng.uniform(1, 2, count)
    return x


@pytest.mark.parametrize("shape", [(200, 300), (50, 60, 70), (30, 20, 25, 30), (15, 12, 14, 13, 15)])
def test_cells_are_found_exactly_and_leave_nothing(shape):
    x = scattered(shape, 30)
    found, rest = peeled(x)
    np.testing.assert_allclose(found, x, atol=1e-12)
    assert max(np.abs(sketch).max() for sketch in rest) < 1e-12


def test_cells_are_found_above_noise_and_none_in_noise_alone():
    x = scattered((50, 60, 70), 100)
    noise = 0.01 * np.random.default_rng(2).standard_normal(x.shape)
    found, _ = peeled(x + noise)
    assert np.linalg.norm(found - x) < 0.2 * np.linalg.norm(x) and not found[x == 0].any()
    assert not peeled(noise)[0].any()
