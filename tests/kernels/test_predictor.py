"""The kernel of a predicted tile against the plain decoder, in every build."""

import math
from functools import cache

import numpy as np
import pytest
from stt import plain_fields, plain_predicted
from stt.samples import field

from sketchtt import tuning
from sketchtt.stt.fields import Reader, Writer
from sketchtt.stt.predicted import Rule, predict, read_prediction

pytestmark = pytest.mark.usefixtures("build")
PRECISIONS = pytest.mark.parametrize("is_double", [False, True])
SHAPES = [
    *[(1,), (2,), (3,), (17,), (255,), (256,), (1000,), (70, 1), (2, 2), (1, 33), (3, 300), (33, 18)],
    *[(2, 3, 4), (5, 1, 16), (9, 7, 31), (2, 2, 2, 2, 2, 2), (3, 2, 5, 17), (2, 3, 2, 3, 16)],
]
RULES = {
    "plain": Rule(-2.0, 2.0, 0.25, 0.1),
    "fine": Rule(-2.0, 2.0, 0.25, 1e-4),
    "zeros": Rule(-2.0, 2.0, 0.0, 0.1, slack=1e-5, keeps_zeros=True),
    "exact": Rule(-2.0, 2.0, 0.25, 1 / 16, quantum=1 / 16),
    "multiples": Rule(-2.0, 2.0, 0.0, 5 / 64, quantum=1 / 64, keeps_zeros=True),
}


@cache
def plainly_decoded(data, shape, marked, rule):
    """All builds write the same bytes, so this runs once for each case."""
    own = plain_predicted.Rule(*rule[:6], rule.precision, rule.keeps_zeros)
    return plain_predicted.prediction(
        plain_fields.Fields(data), np.frombuffer(marked, bool).reshape(shape), own
    )


def checked_values(cells, rule, tolerance=math.inf, workers=1):
    """Return what the encoder, the decoder and the plain decoder all make of `cells`."""
    gaps, data = np.isnan(cells), Writer()
    is_marked = gaps if gaps.any() else np.False_
    prediction = predict(cells, is_marked, rule, tolerance, workers)
    prediction.write(data, workers)
    values = read_prediction(Reader(data), cells.shape, is_marked, rule, workers)
    np.testing.assert_array_equal(values, prediction.values, strict=True)
    assert values.tobytes() == plainly_decoded(bytes(data), cells.shape, gaps.tobytes(), rule).tobytes()
    rounding = 0 if rule.quantum else rule.slack + 24 * np.finfo(rule.precision).eps
    assert np.abs(values - cells)[~gaps].max(initial=0) <= (rule.step - rule.quantum) / 2 + rounding
    assert rule.low <= values.min() and values.max() <= rule.high
    return values


@PRECISIONS
@pytest.mark.parametrize("name", RULES)
def test_odd_and_tiny_shapes(name, is_double):
    rule, rng = RULES[name]._replace(is_double=is_double), np.random.default_rng(0)
    for shape in SHAPES:
        cells = np.clip(field(shape, 0.8), -2, 2).astype(rule.precision)
        cells[np.abs(cells) < 0.4] = 0
        cells = rule.quantum * np.rint(cells / rule.quantum) if rule.quantum else cells
        cells[rng.random(shape) < rng.choice([0, 0.3, 0.95])] = np.nan
        values = checked_values(cells, rule)
        assert not (rule.keeps_zeros and values[cells == 0].any())
        assert not (rule.quantum and (values % rule.quantum).any())


@PRECISIONS
@pytest.mark.parametrize("shape", [(100, 90), (14, 20, 33), (3, 4, 25, 30)])
def test_weights_are_fitted_where_lines_are_alike(shape, is_double):
    cells = sum(field((*shape[:k], 1, *shape[k + 1 :]), 0.4, k) for k in range(len(shape)))
    checked_values(np.clip(cells / 6, -2, 2), Rule(-2.0, 2.0, 0.25, 0.01, is_double=is_double))


def test_numbers_of_many_bits():
    checked_values(
        np.random.default_rng(0).uniform(-2, 2, (20, 30)), Rule(-2.0, 2.0, 0.0, 1e-13, is_double=True)
    )


def test_a_very_long_line_has_more_strands():
    checked_values(np.clip(field((2**17 + 5,)), -2, 2), RULES["plain"])


def test_slabs_are_coded_apart(monkeypatch):
    monkeypatch.setattr(tuning.Prediction, "slab_cells", 100)
    monkeypatch.setattr(tuning.Prediction, "thinnest_slab", 1)
    cells = np.where(field((7, 5, 19), seed=1) > 1, np.nan, np.clip(field((7, 5, 19)), -2, 2))
    np.testing.assert_array_equal(*(checked_values(cells, RULES["plain"], workers=n) for n in (1, 3)))


def test_the_mean_error_is_steered():
    cells, rule = np.random.default_rng(0).uniform(0, 0.03, (100, 200)), Rule(-2.0, 2.0, 0.0, 0.2)
    cells[0, 0] = -0.04
    free, steered = (abs((checked_values(cells, rule, limit) - cells).mean()) for limit in (math.inf, 1e-3))
    assert steered < free / 5
